"""What the sink cannot notice, since it acts only on beats: silence, and the host's clock."""

import time
from collections.abc import Iterator
from datetime import timedelta

from longline.daemon.port import SILENCE_S
from longline.records import Event
from longline.storage import Overview

_SILENT = "no_bridge"
_LEAST_JUMP_S = 5.0  # NTP slews away what is smaller


class Lookout:
    def __init__(self, stored: Overview | None) -> None:
        self._heard_at = time.monotonic()
        self._heard = False
        self._silent = any(it.event.kind == _SILENT for it in (stored.alarms if stored else ()))
        self._epoch_s = _epoch_s()
        # A Raspberry Pi starts at some time in the past, until it reaches a time server.
        last = stored.last if stored and not stored.simulated else None
        self._behind_s = last.time.timestamp() - last.slot_s - time.time() if last else 0.0

    def note_beat(self) -> None:
        self._heard_at, self._heard = time.monotonic(), True

    def events(self) -> Iterator[Event]:
        """Each is given once."""
        if self._behind_s > _LEAST_JUMP_S:
            text = f"The host's clock is at least {_span(self._behind_s)} behind the newest slot"
            self._behind_s = 0
            yield Event("clock", f"{text}; slots go on, and bear its time")
        before_s, self._epoch_s = self._epoch_s, _epoch_s()
        if abs(jump_s := self._epoch_s - before_s) > _LEAST_JUMP_S:
            text = f"jumped {'forward' if jump_s > 0 else 'back'} by {_span(jump_s)}"
            yield Event("clock", f"The host's clock {text}; earlier slots keep their old times")
        silent = time.monotonic() > self._heard_at + SILENCE_S
        if silent != self._silent and (silent or self._heard):
            self._silent = silent
            text = "No bridge answers" if silent else "A bridge answers again"
            yield Event(_SILENT, text, alarm=True, cleared=not silent)


def _epoch_s() -> float:
    """Constant, unless the clock is set."""
    return time.time() - time.monotonic()


def _span(seconds: float) -> timedelta:
    return timedelta(seconds=round(abs(seconds)))
