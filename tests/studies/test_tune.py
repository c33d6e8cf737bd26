import json
from pathlib import Path

import numpy as np
import pytest

from longline.cli.main import main
from longline.site.nodes import write_nodes
from longline.site.readings import write_readings
from longline.studies.tuning import assess
from recovery.fields import POSITIONS_M, make_site, memoryless

SITE = make_site(POSITIONS_M[:16], range_m=50)
TRUTH = memoryless()[:40, :16].round(2)


@pytest.fixture
def tune(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_nodes(Path("nodes.csv"), SITE.nodes)

    def run(*flags, truth=TRUTH):
        write_readings(Path("r.csv"), SITE.ids, map(str, range(len(truth))), truth, 0.01)
        code = main(["tune", "nodes.csv", "--range", "50", "--readings", "r.csv", *flags])
        return code, *capsys.readouterr()

    return run


def test_it_finds_the_smallest_m_and_plots(tune):
    code, out, _ = tune("--max-error", "0.7", "--json")
    facts = json.loads(out)
    errors = [
        assess(make_site(POSITIONS_M[:16], range_m=50, min_active=count), TRUTH).rmse
        for count in range(2, facts["min_active"] + 1)
    ]
    assert code == 0
    assert min(errors[:-1]) > 0.7 >= errors[-1] == pytest.approx(facts["rmse"])
    days = [choice["lifetime_days"] for choice in facts["tried"]]
    assert days == sorted(days, reverse=True)
    assert days[0] > 2 * days[-1]
    assert Path("tune.png").read_bytes().startswith(b"\x89PNG")


def test_it_says_when_the_range_is_the_limit(tune):
    code, out, _ = tune("--max-error", "99", "--decoder", "linear", "--plot", "t.svg")
    assert code == 0
    assert "M = 2 of 16 nodes" in out
    assert "the range sets that limit" in out


def test_an_error_out_of_reach_names_the_least(tune):
    code, out, err = tune("--max-error", "0.01", "--resolution", "1", "--decoder", "hold", "--json")
    assert (code, json.loads(out)["min_active"]) == (2, None)
    assert "at M = 16" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--max-error", "0"], "above 0"),
        (["--max-error", "nan"], "above 0"),
        (["--slots", "0"], "above 0"),
        (["--plot", "r.csv"], ".png"),
        (["--plot", "absent/t.png"], "absent"),
        (["--scheduler", "mecda"], "cannot run"),
        (["--decoder", "papr"], "paper"),
        (["--readings", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_flags_are_explained(tune, flags, cause):
    code, _, err = tune("--max-error", "1", *flags)
    assert code == 2
    assert cause in err


def test_a_file_without_readings_is_refused(tune):
    truth = TRUTH.copy()
    truth[5:] = np.nan
    code, _, err = tune("--max-error", "1", truth=truth)
    assert code == 2
    assert "no readings to score" in err
