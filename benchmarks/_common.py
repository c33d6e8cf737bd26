"""What several benchmarks need."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from longline.hydraulics.pipeline import pipeline_pressures
from longline.simulation.conditions import Conditions
from longline.simulation.runtimes import Runtime
from longline.simulation.simulation import Simulation
from longline.site import Site

Row = tuple[str, str, str, bool | None]  # what, measured, target, met

DATA = Path(os.environ.get("LONGLINE_DATA", ""))
USUAL = Conditions(loss=0.01)


def show(*parts: Callable[[], Iterable[Row]]) -> int:
    """Print their rows as they come. Returns the exit status."""
    print("| Measure | Result | Target | |\n|---|---|---|---|")
    missed = False
    for part in parts:
        for what, measured, target, met in part():
            verdict = "" if met is None else "met" if met else "MISSED"
            print(f"| {what} | {measured} | {target} | {verdict} |", flush=True)
            missed |= verdict == "MISSED"
    return int(missed)


@contextmanager
def simulate(
    site: Site,
    conditions: Conditions = USUAL,
    seed: int = 0,
    runtime_for: Mapping[int, Runtime] | None = None,
) -> Iterator[Simulation]:
    """The built-in pipeline, with the firmware on CPython."""
    readings = pipeline_pressures([node.position_m for node in site.nodes], site.slot_s, seed, None)
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder, "sink.db")
        made = Simulation(site, readings, database, Runtime(), conditions, seed, runtime_for)
        with closing(made):
            yield made
