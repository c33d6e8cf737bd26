import json
import time
from datetime import timedelta

import pytest

from longline.energy import chemistry
from longline.errors import LonglineError
from longline.reports.batteries import logged_trends
from longline.site.batteries import BatterySample, read_battery_log
from longline.storage import BATTERY_REPLACED, Store
from storage_helpers import START, fill, make_site

SITE = make_site(["$x^$", "_a", "=1+1", *"defgh"])
LIPO = chemistry("lipo")
UNPLUGGED = LonglineError("the board stopped answering")


@pytest.fixture
def path(tmp_path):
    return fill(tmp_path / "sink.db", SITE, range(40), dead=["h"])


@pytest.fixture
def board(monkeypatch):
    """A list of what the board will answer: millivolts, or a failure."""
    answers = []

    def read(port):
        if isinstance(answer := answers.pop(0), BaseException):
            raise answer
        return answer

    monkeypatch.setattr("longline.flashing.battery.read_battery_mv", read)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    return answers


def days_left(millivolts, cell=LIPO):
    """For a reading a day."""
    samples = [
        BatterySample(START + timedelta(i), "a", mv / 1000) for i, mv in enumerate(millivolts)
    ]
    return [point.days_left for point in logged_trends(samples, cell)["a"]]


def drain(days, life_days=100):
    return [LIPO.voltage_mv(1 - day / life_days) for day in range(days)]


def test_a_database_is_tabulated_by_urgency_logged_and_plotted(longline, path, tmp_path):
    plot, log = tmp_path / "b.svg", tmp_path / "b.csv"
    out, messages = longline("battery", path, "--plot", plot)
    assert [line.split()[0] for line in out.splitlines()[:4]] == ["node", "h", "f", "=1+1"]
    assert "simulated" in messages
    assert all(f"<!-- {name} -->" in plot.read_text() for name in ("h", "_a", "2 more"))
    out, _ = longline("battery", path, "--node", "$x^$", "--json", "--out", log, "--plot", plot)
    (row,) = json.loads(out)["nodes"]
    assert (row["node"], row["voltage_v"], row["days_left"]) == ("$x^$", 3.3, 2999.9)
    assert [sample.node for sample in read_battery_log(log)] == ["$x^$"] * 8


def test_a_sink_without_reports_has_a_table_and_no_plot(longline, tmp_path):
    Store(tmp_path / "sink.db", SITE).close()
    assert longline("battery", tmp_path / "sink.db")[0].count("unseen") == 8
    _, messages = longline("battery", tmp_path / "sink.db", "--plot", tmp_path / "b.png", code=2)
    assert "no battery has been reported" in messages


def test_replaced_batteries_reach_the_sink_all_or_none(longline, path):
    longline("battery", path, "--replaced", "d", "--replaced", "typo", code=2)
    longline("battery", path, "--replaced", "e", "--node", "typo", code=2)
    longline("battery", path, "--replaced", "=1+1", "--replaced", "f")
    with Store(path, SITE) as store:
        assert store.take_requests() == [(BATTERY_REPLACED, "=1+1"), (BATTERY_REPLACED, "f")]


def test_days_left_follow_the_drain_through_glitches_and_a_new_battery():
    first = drain(60)
    first[20], first[30], first[40] = 5000, 4200, 3400  # USB power, and two glitches
    days = days_left(first + drain(30, life_days=50))
    assert days[0] is days[20] is days[62] is None
    assert days[59] == pytest.approx(41, abs=3)
    assert days[-1] == pytest.approx(21, abs=3)


def test_a_flat_voltage_or_the_wrong_chemistry_gives_no_days():
    assert set(days_left([3600, 3610, 3590, 3580] * 9, chemistry("lisocl2"))) == {None}
    assert set(days_left(drain(101), chemistry("lifepo4"))) == {None}


def test_a_real_lipo_is_never_promised_more_than_it_had(public_data):
    samples = read_battery_log(public_data / "battery_esp32_lipo.csv")
    points = logged_trends(samples, LIPO)["board"]
    for point in points[24:]:
        assert 0 <= point.days_left <= (points[-1].time - point.time) / timedelta(1) + 0.1


def test_a_board_is_logged_through_a_miss_until_interrupted(longline, board, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time,id,voltage_v\n2020-01-01T00:00:00Z,=1+1,4.2")
    board += [3900, UNPLUGGED, 3890, KeyboardInterrupt()]
    options = ("--node", "=1+1", "--chemistry", "lipo", "--json")
    out, messages = longline("battery", "--port", "fake", "--every", "1m", "--out", log, *options)
    assert read_battery_log(log)[0].voltage_v == 4.2
    assert [line[21:] for line in log.read_text().splitlines()[2:]] == ["'=1+1,3.9", "'=1+1,3.89"]
    assert "this reading is skipped" in messages
    assert json.loads(out)["nodes"][0]["days_left"] > 0
    assert json.loads(longline("battery", log, *options)[0]) == json.loads(out)


def test_a_board_is_read_once_by_default_and_given_up_when_gone(longline, board, tmp_path):
    board += [3300, 3310, 3320, UNPLUGGED, 3300, *[UNPLUGGED] * 10]
    assert "3.300" in longline("battery", "--port", "fake", "--plot", tmp_path / "b.png")[0]
    assert "3.320" in longline("battery", "--port", "fake", "--every", "1s", "--count", "2")[0]
    longline("battery", "--port", "fake", "--every", "1s", code=2)
    longline("battery", "--port", "fake", "--every", "1s", "--out", tmp_path / "log.csv", code=2)
    assert not board
    assert len(read_battery_log(tmp_path / "log.csv")) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("{db}.absent", "no such file"),
        ("{db} --node zz", "has no node 'zz'"),
        ("{db} --plot {db}.gif", ".png"),
        ("{db} --out {db}", "is a database"),
        ("{db} --chemistry lipo", "does not go with a database"),
        ("{csv} --replaced d", "does not go with a log"),
        ("--port fake --out {csv}", "log to a new file"),
        ("--port fake --every soon", "--every 'soon'"),
        ("--port fake --count 3", "add --every"),
        ("--port fake --chemistry lipoo", "did you mean 'lipo'"),
    ],
)
def test_mistakes_are_explained_before_a_board_is_touched(longline, board, path, options, cause):
    other = path.with_name("nodes.csv")
    other.write_text("id,position_m\n")
    words = [word.format(db=path, csv=other) for word in options.split()]
    assert cause in longline("battery", *words, code=2)[1]
    assert other.read_text() == "id,position_m\n"
