"""Virtual time stands still while a real daemon answers a beat, however slow its machine is."""

import threading
import time
from collections.abc import Mapping

from longline.simulation.virtual.cable import Cable
from longline_protocol.serial import Beat, Lines, read_beat, to_line

_POLL_S = 0.1


class Lockstep:
    """`cables` lead to the bridges, by side. A daemon is waited for only while it is attached."""

    def __init__(self, cables: Mapping[int, Cable], patience_s: float) -> None:
        self.cables, self.patience_s = cables, patience_s
        self.attached: set[int] = set()
        self.unanswered = 0  # beats, while attached
        self.stopping = threading.Event()  # ends every wait
        self._from_bridges = {side: Lines() for side in cables}
        self._from_host = {side: Lines() for side in cables}

    def attach(self, side: int) -> bool:
        """Wait for the newline with which a daemon opens a port."""
        if self._await_line(side, b""):
            self.attached.add(side)
        return side in self.attached

    def carry(self, side: int, output: bytes) -> None:
        """Pass on what a bridge wrote. After a beat, return once its answer is in the cables."""
        beats = any(map(read_beat, self._from_bridges[side].feed(output)))
        awaited = beats and side in self.attached
        if awaited:
            self.cables[side].receive(0)  # which is no answer to this beat
        self.cables[side].write(output)
        if awaited and not self._await_line(side, b"~"):
            self.unanswered += 1

    def on_beat(self, beat: Beat) -> list[tuple[int, bytes]]:
        """As the host of a `Rig`, whose bridges have no cables of their own."""
        self.carry(beat.address, to_line(beat.pack()))
        return [
            (side, command)
            for side, cable in self.cables.items()
            for command in self._from_host[side].feed(cable.read())
        ]

    def _await_line(self, side: int, start: bytes) -> bool:
        deadline, text = time.monotonic() + self.patience_s, b""
        while not (start in text and text.endswith(b"\n")):
            if self.stopping.is_set() or time.monotonic() > deadline:
                return False
            text += self.cables[side].receive(_POLL_S)
        return True
