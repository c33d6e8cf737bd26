"""The firmware on a board that is only an interface. Runs on CPython and on MicroPython.

As a script it serves many boards to the host, over its standard input and output.
"""

import json
import sys
from struct import calcsize, pack, unpack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Coroutine, Generator
    from typing import Any

KINDS = ("wait", "listen", "send", "radio_on", "nap", "deep_sleep", "reset", "sense")
_WAIT, _LISTEN, _SEND, _RADIO_ON, _NAP, _DEEP_SLEEP, _RESET, _SENSE = range(8)

# Address, action, elapsed us, age ms, value, and the sizes of the frame and of the serial input.
TO_BOARD = "<HBqidHH"
CREATE, POWER_ON, RESUME = range(3)  # CREATE has the configuration as its frame
# Kind, duration ms, flash writes so far, and the sizes of the frame and of the serial output.
FROM_BOARD = "<BqIHH"

_MAINTENANCE_MS = 5000  # as in main.py
_RETAINED_BYTES = 2000
_SERIAL_INPUT_BYTES = 260
_TICKS = 1 << 30


class _Ask:
    def __init__(self, kind: int, duration_ms: int = 0, frame: bytes = b"") -> None:
        self._request = (kind, duration_ms, frame)

    def __await__(self) -> "Generator[tuple[int, int, bytes], None, None]":
        yield self._request

    __iter__ = __await__  # what MicroPython's `await` calls


class SimBoard:
    def __init__(self, config: "dict[str, Any]") -> None:
        self._config = config
        self.wake_ms: int = config["sim"]["wake_ms"]
        self.flash_writes = 0
        self._flash = self._retained = self._input = self._output = self._frame = b""
        self._clock_us = self._age_ms = 0
        self._value = 0.0
        self._battery_mv = 0
        self._radio_is_on = False
        self._program: Coroutine[Any, None, None] | None = None

    def power_on(self) -> None:
        self._retained, self._input = b"\xa5\x01 left over from no program", b""
        self._program = self._main()

    def step(
        self, elapsed_us: int, age_ms: int, value: float, frame: bytes, serial: bytes
    ) -> "tuple[int, int, bytes, bytes]":
        """Run until the next request: its kind, duration and frame, and the serial output."""
        self._clock_us += elapsed_us
        self._age_ms, self._value, self._frame = age_ms, value, frame
        self._input = (self._input + serial)[:_SERIAL_INPUT_BYTES]
        assert self._program
        kind, duration_ms, frame = self._program.send(None)
        output, self._output = self._output, b""
        return kind, duration_ms, frame, output

    async def _main(self) -> None:
        await self._boot(_RESET, 0)
        await _Ask(_WAIT, _MAINTENANCE_MS)
        if self._config["sim"]["bridge"]:
            from longline_node.bridge import serve

            await serve(self, self._config)
        from longline_node.node import wake

        while True:
            await self._boot(_DEEP_SLEEP, await wake(self, self._config))

    async def _boot(self, kind: int, duration_ms: int) -> None:
        self._radio_is_on = False
        await _Ask(kind, duration_ms)
        self._battery_mv = int(self._value)
        # The ticks wrap within most wakes, instead of once in 12 days.
        self._clock_us = 1000 * (_TICKS - duration_ms % 200 - (0 if duration_ms else 20_000))

    def ticks_ms(self) -> int:
        return self._clock_us // 1000 % _TICKS

    async def radio_on(self) -> None:
        await _Ask(_RADIO_ON)
        self._radio_is_on, self._battery_mv = True, int(self._value)

    def radio_off(self) -> None:
        self._radio_is_on = False  # the world takes the sleep that follows for it

    async def send(self, frame: bytes) -> None:
        if not self._radio_is_on or not 0 < len(frame) <= 250:
            raise OSError("the radio is off, or cannot send this")
        await _Ask(_SEND, 0, frame)

    async def listen(self, timeout_ms: int) -> "tuple[bytes, int] | None":
        if not self._radio_is_on:
            raise OSError("the radio is off")
        await _Ask(_LISTEN, 0 if self._input else timeout_ms)
        return (self._frame, (self.ticks_ms() - self._age_ms) % _TICKS) if self._frame else None

    async def nap(self, duration_ms: int) -> None:
        self._radio_is_on = False
        await _Ask(_NAP, duration_ms)

    async def sense(self) -> "float | None":
        await _Ask(_SENSE, self._config["sim"]["sensor_ms"])
        return self._value if self._value == self._value else None

    def battery_mv(self) -> int:
        return self._battery_mv

    def stored(self) -> bytes:
        return self._flash

    def store(self, data: bytes) -> None:
        self._flash = data
        self.flash_writes += 1

    def retained(self) -> bytes:
        return self._retained

    def retain(self, data: bytes) -> None:
        if len(data) > _RETAINED_BYTES:
            raise ValueError("buffer too long")
        self._retained = data

    def read_serial(self) -> bytes:
        data, self._input = self._input, b""
        return data

    def write_serial(self, data: bytes) -> None:
        self._output += data


def _serve() -> None:
    read, write = sys.stdin.buffer.read, sys.stdout.buffer.write
    boards = {}
    while header := read(calcsize(TO_BOARD)):
        address, action, elapsed_us, age_ms, value, size, serial_size = unpack(TO_BOARD, header)
        frame = read(size) if size else b""
        serial = read(serial_size) if serial_size else b""
        if action == CREATE:
            boards[address] = SimBoard(json.loads(frame))
            continue
        board = boards[address]
        if action == POWER_ON:
            board.power_on()
        kind, duration_ms, frame, output = board.step(elapsed_us, age_ms, value, frame, serial)
        sizes = (len(frame), len(output))
        write(pack(FROM_BOARD, kind, duration_ms, board.flash_writes, *sizes) + frame + output)


if __name__ == "__main__":
    _serve()
