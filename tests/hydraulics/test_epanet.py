import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from longline.cli.main import main
from longline.recovery import AlarmMonitor
from longline.site import load_site
from longline.site.readings import read_readings
from longline.studies.trial import recover

wntr = pytest.importorskip("wntr")

# A reservoir feeds 20 L/s through A, B and C. The pipe from B to C is entered backwards.
MODEL = """[TITLE]
Hauptstraße
[JUNCTIONS]
A 10 0
B 14 0
C 20 20
D 0 0
[RESERVOIRS]
R 70
[PIPES]
feed R A 1 1000 100 0 Open
ab A B 400 200 100 0 Open
cb C B 600 200 100 0 Open
short A C 5 200 100 0 Closed
other R D 10 200 100 0 Open
[OPTIONS]
Units LPS
Headloss H-W
[END]
"""
BAR_PER_M = 0.0980665


@pytest.fixture
def epanet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("m.inp").write_bytes(MODEL.encode())

    def run(*flags, path=("m.inp", "A", "C")):
        usual = ["--spacing", "100m", "--duration", "1h", "--noise", "0", "--out", "out"]
        return main(["epanet", *path, *usual, *flags]), *capsys.readouterr()

    return run


def written():
    site = load_site(Path("out/site.toml"))
    return site, read_readings(Path("out/readings.csv"), site).values


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_pressures_follow_hazen_williams(epanet, encoding):
    Path("m.inp").write_bytes(MODEL.encode(encoding))
    code, out, _ = epanet()
    site, bar = written()
    at_m = np.array([node.position_m for node in site.nodes])
    loss_per_m = 10.667 * (0.02 / 100) ** 1.852 / 0.2**4.871
    heads_m = 70 - loss_per_m * at_m - np.interp(at_m, [0, 400, 1000], [10, 14, 20])
    assert (code, site.unit, at_m.tolist()) == (0, "bar", list(range(0, 1001, 100)))
    assert bar == pytest.approx(np.tile(heads_m * BAR_PER_M, (13, 1)), abs=0.002)
    assert "simulated" in out
    assert sorted(path.name for path in Path().iterdir()) == ["m.inp", "out"]


def test_a_leak_opens_where_and_when_it_is_asked_to(epanet):
    _, out, _ = epanet("--leak", "500", "--leak-start", "20m", "--leak-diameter", "20", "--json")
    leak, (_, bar) = json.loads(out)["leak"], written()
    assert leak["slot"] == 4
    assert bar[3] == pytest.approx(bar[0], abs=0.001)
    drop = bar[0] - bar[4]
    assert (np.diff(drop[:6]) > 0.01).all()
    assert drop[5:] == pytest.approx(drop[5], abs=0.002)
    torricelli = 0.75 * math.pi * 0.01**2 * math.sqrt(2 * 9.81 * bar[4, 5] / BAR_PER_M)
    assert leak["flow_m3_s"] == pytest.approx(torricelli, rel=0.01)


@pytest.mark.parametrize("position", ["0", "400", "1000"])
def test_a_leak_may_be_at_a_junction(epanet, position):
    _, out, _ = epanet("--leak", position, "--json")
    assert json.loads(out)["leak"]["flow_m3_s"] > 0.01


def test_us_units_describe_the_same_main(epanet):
    epanet("--spacing", "152.4", "--leak", "304.8", "--leak-diameter", "25.4")
    metric, bar = written()
    _, out, _ = epanet("--units=us", "--spacing", "500", "--leak", "1000", "--leak-diameter", "1")
    us, psi = written()
    assert (us.nodes, us.unit) == (metric.nodes, "psi")
    assert psi == pytest.approx(14.5038 * bar, abs=0.02)
    assert "gpm" in out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--spacing", "2km"], "makes 1 nodes"),
        (["--spacing", "wide"], "--spacing"),
        (["--range", "50"], "at least 100 m"),
        (["--leak", "1001"], "beyond the path"),
        (["--leak", "5", "--leak-start", "2h"], "after the end"),
        (["--leak-start", "5m"], "where the leak is"),
        (["--duration", "24"], "needs a unit"),
        (["--duration", "9999d", "--slot", "1m"], "shorten"),
        (["--noise", "-1"], "0 or more"),
    ],
)
def test_bad_flags_are_explained_and_write_nothing(epanet, flags, cause):
    code, _, err = epanet(*flags)
    assert (code, Path("out").exists()) == (2, False)
    assert cause in err


@pytest.mark.parametrize(
    ("text", "end", "cause"),
    [
        (MODEL, "X", "no junction 'X'"),
        (MODEL, "D", "no open pipes"),
        (MODEL, "A", "no pipe lies"),
        (MODEL.replace("400", "long"), "C", "cannot be read"),
        (MODEL.replace("D 0 0", "D 0 0\nE 0 5"), "C", "cannot solve"),
        ("", "C", "export it from EPANET"),
    ],
    ids=["junction", "apart", "same", "garbled", "unconnected", "empty"],
)
def test_bad_models_are_explained(epanet, text, end, cause):
    Path("m.inp").write_bytes(text.encode())
    code, _, err = epanet(path=("m.inp", "A", end))
    assert code == 2
    assert cause in err


def test_a_users_own_site_is_not_overwritten(epanet):
    Path("out").mkdir()
    Path("out/nodes.csv").write_text("mine")
    assert (epanet()[0], Path("out/nodes.csv").read_text()) == (2, "mine")


def test_without_wntr_it_names_the_extra(epanet, monkeypatch):
    monkeypatch.setitem(sys.modules, "wntr", None)
    monkeypatch.delitem(sys.modules, "longline.hydraulics.epanet", raising=False)
    code, _, err = epanet()
    assert code == 2
    assert "longline[epanet]" in err


def test_a_burst_in_net3_is_located(epanet):
    net3 = Path(wntr.__file__).parent / "library" / "networks" / "Net3.inp"
    flags = "--spacing 73 --noise 0.002 --duration 12h --leak 2200 --leak-start 605m"
    epanet(*flags.split(), "--leak-diameter", "100", path=(str(net3), "101", "213"))
    site, bar = written()
    monitor = AlarmMonitor(site)
    (slot, event), *_ = (
        (slot, event)
        for slot, estimate in enumerate(recover(site, bar))
        for event in monitor.step(estimate)
    )
    assert (slot, event.position_m) == (121, pytest.approx(2200, abs=365))
