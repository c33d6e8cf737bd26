"""Logging one board's battery to a file that survives any interruption."""

import itertools
import logging
import os
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from longline.errors import LonglineError
from longline.reports.export import csv_text
from longline.reports.status import iso
from longline.site.batteries import BatterySample

log = logging.getLogger(__name__)

_HEADER = b"time,id,voltage_v"
_MISSES = 10  # in a row


def sample_battery(
    read_mv: Callable[[], int], node: str, every_s: float, count: int | None
) -> Iterator[BatterySample]:
    """A board that has answered once may miss a few readings: a cable gets knocked."""
    misses, due = 0, time.monotonic()
    for turn in itertools.islice(itertools.count(), count):
        time.sleep(max(due - time.monotonic(), 0))
        due = time.monotonic() + every_s
        try:
            voltage_v = read_mv() / 1000
        except LonglineError as error:
            misses += 1
            if turn == 0 or misses == _MISSES:
                raise
            log.warning("%s; this reading is skipped", error)
        else:
            misses = 0
            yield BatterySample(datetime.now(UTC), node, voltage_v)


def check_log(path: Path) -> None:
    """Rows may be added only below our own header."""
    if path.is_file():
        with path.open("rb") as file:
            if file.readline(100).rstrip(b"\r\n") not in (b"", _HEADER):
                raise LonglineError(
                    f"{path} does not begin with {_HEADER.decode()}; log to a new file"
                )
    elif path.exists():
        raise LonglineError(f"{path} is not a plain file; log to a new file")


def append_sample(path: Path, sample: BatterySample) -> None:
    with path.open("a+b") as file:
        if size := file.tell():
            file.seek(size - 1)
            lead = b"" if file.read(1) == b"\n" else b"\r\n"
        else:
            lead = _HEADER + b"\r\n"
        file.write(lead + csv_text([(iso(sample.time), sample.node, sample.voltage_v)]).encode())
        file.flush()
        os.fsync(file.fileno())
