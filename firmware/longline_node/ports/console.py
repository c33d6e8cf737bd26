"""The USB serial line, as bytes and without waiting."""

import select
import sys

import machine

# Ctrl-C is off while the firmware runs. This line restarts the board into its maintenance window.
KNOCK = b"!longline maintenance!"
MOST_BYTES = 512  # per call: the larger of the two chips' input buffers


class Console:
    def __init__(self) -> None:
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._tail = b""

    def ready(self) -> bool:
        for _ in self._poll.ipoll(0):  # unlike `poll`, it allocates nothing
            return True
        return False

    def read(self) -> bytes:
        data = bytearray()
        while len(data) < MOST_BYTES and self.ready():
            data.extend(sys.stdin.buffer.read(1))  # a longer read would block until it is full
        recent = self._tail + data
        if KNOCK in recent:
            machine.reset()
        self._tail = recent[-len(KNOCK) :]
        return bytes(data)

    def write(self, data: bytes) -> None:
        sys.stdout.buffer.write(data)
