import contextlib
import csv
import shlex
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from longline.errors import LonglineError
from longline.site import Node, Site, load_site, schedules
from longline.site.batteries import BatterySample, read_battery_log
from longline.site.links import read_link_trace, read_links, write_links
from longline.site.nodes import write_nodes
from longline.site.readings import read_readings, write_readings
from longline.site.schedules import join_ids, read_schedule, write_schedule

reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
IDS = st.text("=+-@'\"\\ ,;#|a1é", min_size=1, max_size=5).map(str.strip).filter(bool)


@reusing_files
@given(st.lists(IDS, min_size=1, max_size=4, unique=True))
@example(["=1+1", "'=1+1", "-a b", "<b>x", "a/#", "it's"])
def test_any_id_survives_every_file_and_is_never_a_formula(tmp_path, ids):
    nodes = tuple(Node(name, at, at + 1) for at, name in enumerate(ids))
    paths = [tmp_path / f"{name}.csv" for name in ("nodes", "readings", "schedule", "links")]
    links = {("left", name): 0.5 for name in ids}
    write_nodes(paths[0], nodes)
    write_readings(paths[1], ids, [0], [range(len(ids))], 1)
    write_schedule(paths[2], [ids, ids[-1:]])
    write_links(paths[3], links)

    site = load_site(paths[0], range_m=9, min_active=1)
    assert site.nodes == nodes
    assert read_readings(paths[1], site).values.tolist() == [list(range(len(ids)))]
    assert list(read_schedule(paths[2], site)) == [tuple(ids), tuple(ids[-1:])]
    assert read_links(paths[3], ids) == links
    assert shlex.split(join_ids(ids)) == ids
    for path in paths:
        rows = csv.reader(path.read_text("utf-8").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]


PIECES = st.sampled_from(
    [*",,,;\t\n\n\"'-.+ =", "n1", "left", "0", "1", "1,234", "1e400", "inf", "nan", "é", "9" * 30]
)
PHRASES = st.sampled_from(
    ["2026-01-02", "1/2/26", "0001-01-01T00:00+02:00", "10:00+99:00", " km", "[lora]", "slot"]
)
HEADERS = ("id,position_m", "time,n1", "time,id,value", "slot,nodes", "time,voltage_v")


@reusing_files
@given(st.lists(PIECES | PHRASES, max_size=14).map("".join), st.binary(max_size=3))
@example("0001-01-01T00:00+02:00,3", b"")
def test_no_file_crashes_a_reader(save, text, junk):
    site = Site("s", (Node("n1", 0, 1),), 0, 0, 1, 1)
    readers = (
        lambda path: load_site(path, range_m=1, min_active=1),
        lambda path: read_readings(path, site),
        lambda path: read_readings(path, site),
        lambda path: list(read_schedule(path, site)),
        read_battery_log,
        read_link_trace,
        load_site,
    )
    for header, read in zip((*HEADERS, "from,to,delivery", ""), readers, strict=True):
        for tail in (b"", junk):
            path = save(f"{header}\n{text}".encode() + tail, "f.csv" if header else "f.toml")
            with contextlib.suppress(LonglineError):
                read(path)


def test_a_shuffled_schedule_comes_in_order(save, site):
    path = save("Nodes;Slot\n'pump house' n1;1\n;2\nBrücke;0\n")
    assert list(read_schedule(path, site)) == [("Brücke",), ("n1", "pump house"), ()]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,n1\n", "has no slot 0"),
        ("0,n1\n2,n1\n", "has no slot 1"),
        ("0,n1\n0,n1\n", "line 3: slot 0 stands twice"),
        ("0,pump house\n", "no node 'pump', 'house'"),
        ("0,'pump house\n", "left open"),
        ("0,n1 n1\n", "twice in one slot"),
        ("1,n1\n2,n1\n3,n1\n", "line 4: slot 0 has still not come"),
    ],
)
def test_schedule_refusals(save, site, monkeypatch, rows, message):
    monkeypatch.setattr(schedules, "MAX_WAITING_IDS", 5)
    with pytest.raises(LonglineError, match=message):
        list(read_schedule(save("slot,nodes\n" + rows), site))


@pytest.mark.parametrize(
    "text",
    [
        "time,voltage_v\n2026-03-14T12:00:00,3.3\n2026-03-01T06:00:00,4.125\n2026-03-15,\n",
        "Date;Time;Battery (mV)\n1.3.26;6:00;4125\n14.3.26;12:00;3300\n",
        "time,volts\n3/1/2026 6:00 AM,4.125 V\n3/14/2026 12:00 PM,3300 mV\n",
        "time,voltage\n1 Mar 2026 08:00 GMT+2,4.125\n2026-03-14T07:00-05:00,3.3\n",
        "time_s,voltage_v\n1772344800,4.125\n1773489600,3.3\n",
        "time,voltage_v\n1772344800000,4.125\n1773489600000,3.3\n",
        "time,voltage_v\n46082.25,4.125\n46095.5,3.3\n",
    ],
)
def test_battery_logs(save, text):
    assert read_battery_log(save(text)) == [
        BatterySample(datetime(2026, 3, 1, 6, tzinfo=UTC), "", 4.125),
        BatterySample(datetime(2026, 3, 14, 12, tzinfo=UTC), "", 3.3),
    ]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("time,voltage_v", "01/02/2026,3.3", "the day or the month"),
        ("time_s,voltage_v", "46082,3.3", "not a date and time"),
        ("time,voltage_v", "2026-03-01 10:00 IST,3.3", "not a date and time"),
        ("time,voltage_v", "2026-03-01T10:00Z,3.3\n2026-03-01T11:00,3.3", "line 3.*no time zone"),
        ("time,voltage_v", "2026-03-01,3300", "from 0 to 60"),
        ("time,battery (%)", "2026-03-01,33", "an unknown unit"),
    ],
)
def test_battery_log_refusals(save, header, rows, message):
    with pytest.raises(LonglineError, match=message):
        read_battery_log(save(f"{header}\n{rows}\n"))


def test_links_are_averaged_and_outlive_a_removed_node(save, caplog):
    path = save("From,To,Delivery (%)\nLeft,a,90\nleft,a,70\na,gone,5\na,right,45%\n")
    assert read_links(path, ["a"]) == pytest.approx({("left", "a"): 0.8, ("a", "right"): 0.45})
    assert "'gone' on line 4" in caplog.text
    with pytest.raises(LonglineError, match="both a node and a sink"):
        read_links(path, ["a", "right"])
    with pytest.raises(LonglineError, match="from 0 to 1"):
        read_links(save("from,to,delivery\nleft,a,90\n"), ["a"])


def test_a_trace_pairs_directions_by_channel(save):
    path = save("src,dst,channel,pdr\n1,2,11,1\n1,2,11,0.5\n2,1,11,0.25\n2,1,26,0.5\n")
    assert read_link_trace(path) == [(0.75, 0.25), (0, 0.5)]
