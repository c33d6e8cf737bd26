"""A serial cable: the host's end is a pseudo-terminal, under a name that outlasts unplugging."""

import contextlib
import os
import select
import tty
from pathlib import Path

_MOST_BYTES = 1 << 16


class Cable:
    def __init__(self, link: Path) -> None:
        self.port = str(link)
        self._terminal: tuple[int, int] | None = None
        self._arrived = b""
        self.plug()

    def plug(self) -> None:
        self.unplug()
        master, slave = self._terminal = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        Path(self.port).symlink_to(os.ttyname(slave))

    def unplug(self) -> None:
        Path(self.port).unlink(missing_ok=True)
        for descriptor in self._terminal or ():
            os.close(descriptor)
        self._terminal, self._arrived = None, b""

    def descriptor(self) -> int | None:
        """Readable when the host has written."""
        return self._terminal[0] if self._terminal else None

    def write(self, data: bytes) -> None:
        if self._terminal:
            with contextlib.suppress(BlockingIOError):  # what nobody reads is lost
                os.write(self._terminal[0], data)

    def waiting(self) -> bool:
        return bool(self._arrived or (self._terminal and readable(self._terminal[0], 0)))

    def read(self, most: int = _MOST_BYTES) -> bytes:
        if not self._arrived:
            self.receive(0, most)
        data, self._arrived = self._arrived[:most], self._arrived[most:]
        return data

    def receive(self, timeout_s: float, most: int = _MOST_BYTES) -> bytes:
        """What the host writes within that time. It is also kept, for `read`."""
        if not self._terminal or not readable(self._terminal[0], timeout_s):
            return b""
        data = os.read(self._terminal[0], most)
        self._arrived = (self._arrived + data)[:_MOST_BYTES]
        return data


def readable(descriptor: int, timeout_s: float) -> bool:
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(1000 * timeout_s))
