"""The smallest MicroPython heap in which a node of a 1,000-node line runs 10,000 slots.

The line runs once on CPython, which takes over an hour. All that one node was given is then played
to the compiled firmware in ever larger heaps, until it answers exactly as it did there.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from _common import Row, show, simulate

from longline.errors import LonglineError
from longline.flashing.bundle import compiled
from longline.interpreter import find_micropython
from longline.simulation.reference import reference_site
from longline.simulation.run import run
from longline.simulation.runtimes import MicroPython, Runtime, Step

SLOTS = 10_000
TARGET_KB = 64
WEAR_BUDGET = 10_000  # writes in ten years


class Recording(Runtime):
    def __init__(self) -> None:
        super().__init__()
        self.config: dict[str, Any] = {}
        self.steps: list[tuple[tuple[Any, ...], Step]] = []

    def create(self, config: dict[str, Any]) -> None:
        self.config = config
        super().create(config)

    def step(self, *given: Any) -> Step:
        self.steps.append((given, super().step(*given)))
        return self.steps[-1][1]


def ask(expression: str) -> int:
    command = [str(find_micropython()), "-c", f"import sys; print(int({expression}))"]
    return int(subprocess.check_output(command, timeout=60))


def compile_as_flashed(folder: Path) -> None:
    sources = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.py")}
    texts = {name: path.read_bytes() for name, path in sources.items()}
    for name, code in compiled(texts, ask("sys.implementation._mpy")).items():
        (folder / name).write_bytes(code)
    for path in sources.values():
        path.unlink()


def fits(recording: Recording, heap_kb: int) -> bool:
    with suppress(LonglineError), closing(MicroPython(f"{heap_kb}K", compile_as_flashed)) as board:
        board.create(recording.config)
        return all(board.step(*given) == answer for given, answer in recording.steps)
    return False


def heaps() -> Iterator[Row]:
    # Boards have 32 bits, and the packaged interpreter 64, which makes every object larger.
    folders = [*filter(None, [os.environ.get("LONGLINE_MICROPYTHON_32")]), os.environ["PATH"]]
    for count in (100, 1000):
        recording = Recording()
        site = reference_site(count, decoder="hold")
        with simulate(site, runtime_for={count // 2: recording}) as simulation:
            complete = run(simulation, SLOTS).complete.sum()
        yield f"{count:,} nodes: slots complete", f"{complete:,} of {SLOTS:,}", "", None
        for folder in folders:
            with patch.dict(os.environ, PATH=folder):
                bits = 64 if ask("sys.maxsize > 2**32") else 32
                heap_kb = next(kb for kb in range(48, 1024, 2) if fits(recording, kb))
                # Gaps fall differently in each heap, so a larger one is not sure to do.
                met = heap_kb <= TARGET_KB and fits(recording, TARGET_KB)
            target = (f"{TARGET_KB} KB", met) if count == 1000 else ("", None)
            yield f"{count:,} nodes: heap on {bits} bits", f"{heap_kb} KB", *target
    writes = round(recording.flash_writes(count // 2) * 3652.5 * 86_400 / (SLOTS * site.slot_s))
    yield (
        "Flash writes, scaled to ten years",
        f"{writes:,}",
        f"{WEAR_BUDGET:,}",
        writes <= WEAR_BUDGET,
    )


if __name__ == "__main__":
    sys.exit(show(heaps))
