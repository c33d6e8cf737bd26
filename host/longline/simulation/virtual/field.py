"""What `longline sink --virtual` has in place of a line: boards on a pipeline, in a thread."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from longline.hydraulics.pipeline import pipeline_pressures
from longline.records import SlotRecord
from longline.simulation.virtual.outfit import outfit
from longline.site.model import Site

log = logging.getLogger(__name__)

_MOST_FORMING_SLOTS = 300
_STEP_US = 1_000_000
_MOST_LAG_S = 1.0  # more is not made up for


class Field:
    """Time runs as fast as it can until the line has formed, and then at `speed`."""

    def __init__(self, site: Site, speed: float, stack: ExitStack) -> None:
        self._speed, self._slot_us = speed, 10**6 * site.slot_s
        positions_m = [node.position_m for node in site.nodes]
        self._rows = pipeline_pressures(positions_m, site.slot_s, 0, None)
        self._row, self._row_until_us = next(self._rows), self._slot_us
        self._world, self._lockstep, self.description = outfit(site, self._sense, stack)
        self.ports = [cable.port for cable in self._lockstep.cables.values()]
        self._epoch = datetime.now(UTC)
        self._unheard = set(site.ids)
        self._formed = False
        self._failure: Exception | None = None

    @contextmanager
    def running(self, not_before: datetime | None) -> Iterator[None]:
        """Once a daemon has opened the ports. An earlier run may have stamped the future."""
        self._epoch = max(self._epoch, not_before or self._epoch)
        thread = threading.Thread(target=self._run, name="longline-field", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._lockstep.stopping.set()
            thread.join()

    def check(self) -> None:
        """Raises what has stopped the thread, if anything has."""
        if self._failure:
            raise self._failure

    def utc_now(self) -> datetime:
        """Never behind the wall clock, by which the health of a sink is judged."""
        return max(self._epoch + timedelta(microseconds=self._world.now_us), datetime.now(UTC))

    def note_slot(self, record: SlotRecord) -> None:
        self._unheard -= set(record.heard)
        if record.complete and not self._unheard and not self._formed:
            self._formed = True
            log.info("the line has formed; time now runs at %g times its pace", self._speed)

    def _run(self) -> None:
        try:
            for side in self._lockstep.cables:
                self._lockstep.attach(side)
            due_s = time.monotonic()
            while not self._lockstep.stopping.wait(max(0, due_s - time.monotonic())):
                self._world.run_until(self._world.now_us + _STEP_US)
                if self._formed or self._world.now_us > _MOST_FORMING_SLOTS * self._slot_us:
                    due_s = max(due_s, time.monotonic() - _MOST_LAG_S)
                    due_s += _STEP_US / 1e6 / self._speed
        except Exception as failure:
            self._failure = failure

    def _sense(self, index: int) -> float:
        while self._world.now_us >= self._row_until_us:
            self._row, self._row_until_us = next(self._rows), self._row_until_us + self._slot_us
        return float(self._row[index])
