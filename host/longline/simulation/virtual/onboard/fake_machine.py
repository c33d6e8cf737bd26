"""`machine`, as an ESP32 or an RP2040 has it."""

import core
import lora_chip
import pins
from pins import Pin as Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PWRON_RESET, WDT_RESET = core.POWER_ON, core.WATCHDOG
ADC = pins.Esp32Adc if core.is_esp32 else pins.Rp2Adc
SPI = lora_chip.Spi
sleep_for_ms = 0  # of the deep sleep that is beginning


def unique_id() -> bytes:
    return bytes.fromhex(core.hardware["unique_id"])


def reset_cause() -> int:
    return core.cause if core.is_esp32 or core.cause == core.POWER_ON else core.WATCHDOG


def reset() -> None:
    core.reboot(core.HARD)


def bootloader() -> None:
    """As if the new image were copied at once."""
    reset()


def idle() -> None:
    duration_ms, core.horizon_ms = core.horizon_ms or 1, 0
    core.wait(duration_ms)


def lightsleep(duration_ms: int) -> None:
    core.horizon_ms = 0
    if duration_ms < 0:
        duration_ms += 1 << 32  # the ports do not check
    if core.is_esp32 and core.receiver and core.hardware["radio"]["kind"] == "espnow":
        raise AssertionError("Wi-Fi must be off before sleep")
    if not core.is_esp32 and duration_ms > 4_294_966:
        raise ValueError("sleep too long")
    core.wait(min(duration_ms, 700) if "interrupts" in core.faults else duration_ms, asleep=True)


def deepsleep(duration_ms: int) -> None:
    global sleep_for_ms
    core.alive()
    if not core.is_esp32:
        lightsleep(duration_ms)
        reset()
    sleep_for_ms = duration_ms % (1 << 32)
    core.reboot(core.DEEP_SLEEP)


class WDT:
    def __init__(self, timeout: int) -> None:
        if not core.is_esp32 and timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        core.watchdog = [1000 * timeout, core.clock_us + 1000 * timeout]

    def feed(self) -> None:
        core.alive()
        core.watchdog[1] = core.clock_us + core.watchdog[0]


class Timer:
    ONE_SHOT = 0

    def __init__(self, number: int) -> None:
        if (number >= 0) != core.is_esp32:
            raise ValueError("Timer doesn't exist")

    def init(self, *, mode: int, period: int, callback: "Any") -> None:
        core.timer = [core.clock_us + 1000 * period, callback]

    def deinit(self) -> None:
        core.timer = []


class _Esp32Rtc:
    _memory = b""

    def memory(self, data: "bytes | None" = None) -> "bytes | None":
        core.alive()
        if data is None:
            return _Esp32Rtc._memory
        if len(data) > 2048:
            raise ValueError("buffer too long")
        _Esp32Rtc._memory = bytes(data)
        return None


if core.is_esp32:
    DEEPSLEEP_RESET = core.DEEP_SLEEP
    RTC = _Esp32Rtc
else:
    mem32 = {0x4005800C: 0}  # the watchdog's first scratch word
