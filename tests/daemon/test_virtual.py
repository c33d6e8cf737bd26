"""`longline sink --virtual`, on nothing but a list of nodes."""

import os
import signal
import sys
import time

import pytest

from longline.cli.main import main
from longline.storage import Reader

WITHOUT_MICROPYTHON = (
    sys.executable,
    "-c",
    "import sys, longline.interpreter; longline.interpreter.find_micropython = lambda: None\n"
    "from longline.cli.main import main; sys.exit(main(['sink', *sys.argv[1:]]))",
)


@pytest.fixture
def virtual(sink, tmp_path):
    def start(count, speed, *flags, **options):
        rows = "".join(f"n{k},{30 * k}\n" for k in range(count))
        (tmp_path / "nodes.csv").write_text(f"id,position_m\n{rows}")
        words = ["nodes.csv", "--range", 100, "--min-active", 2, "--db", "sink.db", "--virtual"]
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        return sink(*words, "--speed", speed, *flags, cwd=tmp_path, env=environment, **options)

    return start


def slots_of(folder):
    with Reader(folder / "sink.db") as reader:
        assert reader.overview().simulated
        return list(reader.slots())


def check_run(daemon, folder, description):
    daemon.expect("has formed")
    daemon.expect("nodes heard", daemon.log.count("nodes heard") + 3)
    assert daemon.end(signal.SIGINT) == 0
    assert description in daemon.log
    slots = slots_of(folder)
    measured = {it.node: it.value for slot in slots for it in slot.readings() if it.measured}
    assert measured.keys() == set(slots[0].site.ids)
    assert all(3 < bar < 7 for bar in measured.values())
    assert {path.name for path in folder.iterdir()} == {"nodes.csv", "sink.db", "sink.db.lock"}
    assert main(["replay", str(folder / "sink.db"), "--runtime", "cpython"]) == 0


@pytest.mark.parametrize(
    ("count", "flags", "description"),
    [
        (4, [], "a whole virtual board each"),
        (4, ["--board", "pico", "--radio", "lora", "--sinks=0,"], "a whole virtual board each"),
        (14, [], "micropython, all in one interpreter"),
    ],
)
def test_with_micropython(virtual, tmp_path, micropython, count, flags, description):
    check_run(virtual(count, 1e6, *flags), tmp_path, description)


def test_without_micropython_and_again_on_the_same_database(virtual, tmp_path):
    counts = []
    for _ in range(2):
        check_run(virtual(4, 1e6, program=WITHOUT_MICROPYTHON), tmp_path, "cpython")
        counts.append(len(slots_of(tmp_path)))
    times = [slot.time for slot in slots_of(tmp_path)]
    assert counts[1] > counts[0]
    assert times == sorted(times)


def test_time_runs_no_faster_than_the_speed(virtual, tmp_path):
    start_s = time.monotonic()
    daemon = virtual(4, 300, program=WITHOUT_MICROPYTHON).expect("has formed")
    formed = daemon.log.partition("has formed")[0].count("nodes heard")
    daemon.expect("nodes heard", formed + 2)
    assert daemon.end(signal.SIGTERM) == 0
    # A slot a second; the start and a lag that is made up for may each add one.
    assert len(slots_of(tmp_path)) - formed <= time.monotonic() - start_s + 2
