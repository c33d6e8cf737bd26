"""The simulator's speed, and the whole loop under MicroPython on public measurements."""

import contextlib
import io
import json
import sys
import tempfile
import time
from collections.abc import Iterator

from _common import DATA, Row, show, simulate

from longline.cli.main import main
from longline.simulation.reference import reference_site
from longline.simulation.run import run

SETS = {  # range, M and resolution
    "stream": (120, 6, 0.001),
    "well": (450, 20, 0.01),
    "freeway": (150, 10, 0.01),
    "tunnel": (330, 5, 0.01),
}


def cost(count: int, slots: int) -> tuple[float, float]:
    """CPU seconds for a slot and for a frame, with the sink, its decoder and its database."""
    with simulate(reference_site(count)) as simulation:
        run(simulation, 5)
        start_s, frames = time.process_time(), simulation.world.frames_sent
        run(simulation, slots)
        spent_s = time.process_time() - start_s
        return spent_s / slots, spent_s / (simulation.world.frames_sent - frames)


def speed() -> Iterator[Row]:
    slot_s, frame_s = cost(100, 500)
    times = reference_site().slot_s / slot_s
    yield "The reference site on CPython", f"{times:,.0f}x real time", "5,000x", times >= 5000
    ratio = cost(1000, 30)[1] / frame_s
    yield "Cost of a frame with 10x the nodes", f"{ratio:.2f}x", "1.5x", ratio <= 1.5


def public_sets() -> Iterator[Row]:
    for name, (range_m, min_active, resolution) in SETS.items():
        readings = DATA / f"{name}.readings.csv"
        if not readings.is_file():
            yield f"`{name}`", "skipped: not in $LONGLINE_DATA", "", None
            continue
        words = ["sim", str(DATA / f"{name}.nodes.csv"), "--readings", str(readings), "--json"]
        words += f"--range {range_m} --min-active {min_active} --resolution {resolution}".split()
        with (
            tempfile.TemporaryDirectory() as out,
            contextlib.redirect_stdout(io.StringIO()) as text,
        ):
            main([*words, "--runtime", "micropython", "--out", out])
        summary = json.loads(text.getvalue())
        complete, slots, wrong = (summary[it] for it in ("complete_slots", "slots", "wrong_values"))
        result = f"{complete:,} of {slots:,} slots complete, {wrong} wrong values"
        yield f"`{name}` on MicroPython", result, "all, none", complete == slots and not wrong


if __name__ == "__main__":
    sys.exit(show(speed, public_sets))
