"""What is the same on every chip. Each wait here feeds the watchdog."""

import os
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable  # noqa: UP035

    from longline_node.board import Config
    from longline_node.ports.console import Console
    from longline_node.ports.radio_espnow import EspNow
    from longline_node.ports.radio_lora import Lora

SLICE_MS = 6000  # of the watchdog's 8,000; it counts in an RP2040's sleep, and maybe an ESP32's
LOWEST_BATTERY_MV = 1500  # no board runs below this, so less means that nothing is wired


class Board:
    """A `NodeBoard` and a `BridgeBoard`, once a chip's subclass has filled in the gaps."""

    wake_ms = 0

    def __init__(self, port: "Config", watchdog: "machine.WDT | None") -> None:
        self.port = port
        self._stored_path = "/longline/stored." + port["key_id"]  # a new key starts afresh
        self._watchdog = watchdog
        self._radio_is_on = False
        self._console: Console | None = None
        self.radio: EspNow | Lora
        if port["radio"]["kind"] == "espnow":
            from longline_node.ports import radio_espnow

            self.radio = radio_espnow.EspNow(port["radio"]["channel"])
        else:
            from longline_node.ports import radio_lora

            self.radio = radio_lora.Lora(self, port["radio"])

    def retained(self) -> bytes:
        raise NotImplementedError

    def retain(self, data: bytes) -> None:
        raise NotImplementedError

    def note_wake(self) -> None:
        """Set `wake_ms`, just before the node runs."""
        raise NotImplementedError

    def sleep(self, duration_ms: int) -> None:
        """The chip's deepest useful sleep. On an ESP32 it ends in a reboot."""
        raise NotImplementedError

    def output(self, pin: int, level: int, hold: bool) -> machine.Pin:
        """Drive a pin; with `hold`, through sleep too."""
        raise NotImplementedError

    def pin_mv(self, pin: int) -> float:
        raise NotImplementedError

    def settle(self) -> None:
        """After a reset, a LoRa chip idles at a milliampere and the sensor's switch floats."""
        sensor = self.port["sensor"]
        if sensor and sensor["power_pin"] is not None:
            self.output(sensor["power_pin"], 0, True)
        self.radio.settle()

    def feed(self) -> None:
        if self._watchdog:
            self._watchdog.feed()

    def spin(self, ready: "Callable[[], object]", timeout_ms: int) -> bool:
        """Poll without yielding to the RTOS, whose 10 ms tick is longer than a hop can wait."""
        deadline = ticks_add(ticks_ms(), min(timeout_ms, 1 << 28))
        while True:
            self.feed()
            lap = ticks_add(ticks_ms(), SLICE_MS)
            while ticks_diff(lap, ticks_ms()) > 0:
                if ready():
                    return True
                if ticks_diff(deadline, ticks_ms()) <= 0:
                    return False
                machine.idle()

    def pause(self, duration_ms: int) -> None:
        """Light sleep where that is safe. Any interrupt may end one early, hence the deadline."""
        awake = self._radio_is_on or not self._watchdog
        deadline = ticks_add(ticks_ms(), duration_ms)
        while (left_ms := ticks_diff(deadline, ticks_ms())) > 0:
            self.feed()
            (sleep_ms if awake or left_ms < 3 else machine.lightsleep)(min(left_ms, SLICE_MS))
            if self._console and not self.port["bridge"]:
                self._console.read()  # for the host's knock
        self.feed()

    def ticks_ms(self) -> int:
        return ticks_ms()  # type: ignore[return-value]  # the stubs make ticks opaque

    async def radio_on(self) -> None:
        self.feed()
        self._radio_is_on = True  # first, so that a start that fails halfway is undone too
        self.radio.on()

    def radio_off(self) -> None:
        if self._radio_is_on:
            self._radio_is_on = False
            self.radio.off()

    async def send(self, frame: bytes) -> None:
        self.feed()
        self.radio.send(frame)

    async def listen(self, timeout_ms: int) -> "tuple[bytes, int] | None":
        self.spin(self._frame_or_host if self.port["bridge"] else self.radio.ready, timeout_ms)
        return self.radio.receive()

    def _frame_or_host(self) -> object:
        return self.radio.ready() or self.console().ready()

    async def nap(self, duration_ms: int) -> None:
        self.radio_off()
        self.pause(duration_ms)

    def stored(self) -> bytes:
        try:
            with open(self._stored_path, "rb") as source:
                return bytes(source.read())
        except OSError as error:
            if error.errno != 2:  # only ENOENT: an unreadable counter is not a fresh one
                raise
            return b""

    def store(self, data: bytes) -> None:
        with open(self._stored_path + ".new", "wb") as target:
            target.write(data)
        os.rename(self._stored_path + ".new", self._stored_path)

    def battery_mv(self) -> int:
        battery = self.port["battery"]
        if not battery:
            return 0
        try:
            voltage_mv = int(self.pin_mv(battery["pin"]) * battery["ratio"])
        except OSError:
            return 0
        return voltage_mv if voltage_mv >= LOWEST_BATTERY_MV else 0

    async def sense(self) -> "float | None":
        from longline_node.ports.sensors import read

        try:
            return read(self, self.port["sensor"])
        except Exception:  # a node with a broken sensor still relays; `longline doctor` says why
            return None

    def console(self) -> "Console":
        if not self._console:
            from longline_node.ports import console

            self._console = console.Console()
        return self._console

    def read_serial(self) -> bytes:
        return self.console().read()

    def write_serial(self, data: bytes) -> None:
        self.feed()  # USB blocks for up to 500 ms when the host stalls
        self.console().write(data)
