"""The pins of a virtual board, and the analogue voltages on them."""

import core

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ADC1 = {"esp32": range(32, 40), "esp32s3": range(1, 11), "esp32c3": range(5), "rp2": range(26, 30)}
ESP32_FLOOR_MV, ESP32_CEILING_MV = 142, 3100

levels: "dict[int, int]" = {}  # of the pins that are driven, by the board or by a chip
raised_us: "dict[int, int]" = {}
held: "set[int]" = set()
hold_in_deep_sleep = False
handlers: "dict[int, Any]" = {}
watchers: "dict[int, Any]" = {}  # what is soldered on, and is told of each change


def drive(pin: int, level: int) -> None:
    if levels.get(pin) == level:
        return
    levels[pin] = level
    if level:
        raised_us[pin] = core.clock_us
    if pin in watchers:
        watchers[pin](level)
    if level and pin in handlers:
        handlers[pin](None)


def release(deep_sleep: bool) -> None:
    """What a reset does. A pin that nobody holds sags."""
    handlers.clear()
    if not (deep_sleep and hold_in_deep_sleep):
        held.clear()
    for pin in list(levels):
        if pin not in held:
            drive(pin, 0)


def sensor_value() -> "float | None":
    """Nothing, until the sensor has had power for its warm-up time."""
    sensor = core.hardware["sensor"]
    pin = sensor["power_pin"]
    if pin is not None and (
        not levels.get(pin) or core.clock_us - raised_us[pin] < 1000 * sensor["warm_up_ms"]
    ):
        return None
    value = core.call("sense")
    return None if value is None else float(value)


class Pin:
    IN, OUT, OPEN_DRAIN, PULL_UP, IRQ_RISING = 1, 3, 7, 2, 1

    def __init__(self, pin: int, mode: "int | None" = None, **settings: "Any") -> None:
        self.id = pin
        self.init(mode, **settings)

    def init(
        self, mode: "int | None" = None, value: "int | None" = None, hold: "bool | None" = None
    ) -> None:
        core.alive()
        if hold is not None:
            if not core.is_esp32:
                raise TypeError("extra keyword arguments given")
            held.discard(self.id)
        if mode == Pin.OUT and core.hardware["chip"] == "esp32" and self.id >= 34:
            raise ValueError("pin can only be input")
        if value is not None:
            self.value(value)
        if hold:
            held.add(self.id)

    def value(self, level: "int | None" = None) -> "int | None":
        if level is None:
            return levels.get(self.id, 0)
        core.alive()
        if self.id not in held:
            drive(self.id, int(level))
        return None

    __call__ = value

    def irq(self, handler: "Any", trigger: int = 1) -> None:
        handlers[self.id] = handler


class _Adc:
    ATTN_11DB = 3

    def __init__(self, pin: Pin, atten: int = 0) -> None:
        self._pin = pin.id
        self._ceiling_mv = ESP32_CEILING_MV if atten == self.ATTN_11DB else 950
        self._samples = 0
        self._pin_mv = self._measure_mv()

    def _measure_mv(self) -> float:
        sensor, battery = core.hardware["sensor"], core.hardware["battery"]
        if battery and self._pin == battery["pin"]:
            if "Pico W" in core.hardware["machine"] and not levels.get(25):
                return 30
            return float(core.call("battery") / battery["ratio"])
        value = sensor_value() if self._pin == sensor["pin"] else None
        if value is None:
            return 0
        share = (value - sensor["low"]) / (sensor["high"] - sensor["low"])
        return float(sensor["low_mv"] + share * (sensor["high_mv"] - sensor["low_mv"]))


class Esp32Adc(_Adc):
    def read_uv(self) -> int:
        wifi_is_on = core.receiver and core.hardware["radio"]["kind"] == "espnow"
        if wifi_is_on and self._pin not in ADC1[core.hardware["chip"]]:
            raise OSError(116)
        return 1000 * round(min(max(self._pin_mv, ESP32_FLOOR_MV), self._ceiling_mv))


class Rp2Adc(_Adc):
    def read_u16(self) -> int:
        self._samples += 1
        pin_mv = self._pin_mv / 2 if self._samples <= 2 else self._pin_mv
        counts = round(min(max(pin_mv, 0), 3300) * 4095 / 3300)
        return counts << 4 | counts >> 8
