"""Pin presets, and the `port` section of a board's configuration."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from longline.errors import LonglineError
from longline.site.model import Site


@dataclass(frozen=True)
class Chip:
    pins: Collection[int]  # without those of the flash and the serial line
    analog: Collection[int]  # ADC1 only: ADC2 fails while Wi-Fi is on
    linear_mv: int
    clip_mv: int  # a reading from here up is off the scale
    sensor_pin: int
    battery_pin: int  # suggested; a pin with no divider on it would read at random
    input_only: Collection[int] = ()


CHIPS = {
    "esp32": Chip(
        {0, 2, 4, 5, *range(12, 20), 21, 22, 23, 25, 26, 27, *range(32, 40)},
        range(32, 40),
        linear_mv=2500,
        clip_mv=3050,
        sensor_pin=36,
        battery_pin=35,
        input_only=range(34, 40),
    ),
    "esp32s3": Chip(
        {*range(19), 21, *range(33, 43), *range(45, 49)}, range(1, 11), 3000, 3050, 2, 1
    ),
    "esp32c3": Chip({*range(11), 20, 21}, range(5), 2500, 2750, sensor_pin=3, battery_pin=4),
    "rp2": Chip({*range(23), 26, 27, 28, 29}, range(26, 30), 3300, 3295, 27, 29),
}
DS18B20_PINS = {"esp32": 4}  # its analogue preset is an input only

_BUSES = {
    "esp32": {"spi": 1, "sck": 5, "mosi": 27, "miso": 19, "cs": 18, "reset": 23},  # TTGO LoRa32
    "esp32s3": {"spi": 1, "sck": 9, "mosi": 10, "miso": 11, "cs": 8, "reset": 12},  # Heltec V3
    "esp32c3": {"spi": 1, "sck": 10, "mosi": 7, "miso": 6, "cs": 8, "reset": 5},  # Heltec HT-CT62
    "rp2": {"spi": 1, "sck": 10, "mosi": 11, "miso": 12, "cs": 3, "reset": 15},  # Waveshare
}
_SIGNALS = {
    ("esp32", "sx1262"): {"busy": 32, "dio1": 33, "tcxo_mv": 1800},
    ("esp32s3", "sx1262"): {"busy": 13, "dio1": 14, "tcxo_mv": 1800},
    ("esp32c3", "sx1262"): {"busy": 4, "dio1": 3, "tcxo_mv": 1800, "sensor": 1},
    ("rp2", "sx1262"): {"busy": 2, "dio1": 20, "tcxo_mv": 1700},
    ("esp32", "sx1276"): {"dio0": 26},
    ("esp32s3", "sx1276"): {"dio0": 14},
    ("esp32c3", "sx1276"): {"dio0": 3, "sensor": 1},
    ("rp2", "sx1276"): {"dio0": 20},
}
_OUTPUTS = {"sck", "mosi", "cs", "reset", "sensor_power"}
_RADIO_NAMES = {*_BUSES["rp2"], "busy", "dio0", "dio1", "tcxo_mv"}
_NUMBERS = {"spi", "tcxo_mv", "divider_percent"}  # the entries of [pins] that are not pins
PIN_NAMES = _RADIO_NAMES | _NUMBERS | {"sensor", "battery"}


def chip_of(board: str) -> str:
    chip = {"devkit": "esp32", "pico": "rp2"}.get(board, board)
    if chip not in CHIPS:
        raise LonglineError(f"no firmware for board {board!r}; use esp32, esp32s3, esp32c3 or pico")
    return chip


def port_section(site: Site, chip: str, *, bridge: bool) -> dict[str, Any]:
    """The hardware of one board. A chip other than the site's gets its own preset."""
    try:
        pins = _pins(site, chip, bridge)
        _check_pins(site, chip, pins)
        return {
            "chip": chip,
            "bridge": bridge,
            "radio": _radio(site, pins),
            "sensor": None if bridge else _sensor(site, CHIPS[chip], pins),
            "battery": _battery(chip, pins) if "battery" in pins else None,
        }
    except ValueError as error:
        raise LonglineError(f"{site.path or site.name}: {error}") from None


def _pins(site: Site, chip: str, bridge: bool) -> dict[str, int]:
    if unknown := sorted(set(site.pins) - PIN_NAMES):
        raise ValueError(f"[pins] has no {unknown[0]!r}; use {', '.join(sorted(PIN_NAMES))}")
    pins = {"sensor": CHIPS[chip].sensor_pin}
    if site.sensor.kind == "ds18b20":
        pins["sensor"] = DS18B20_PINS.get(chip, pins["sensor"])
    if chip == "rp2":
        pins["battery"] = CHIPS[chip].battery_pin
    if site.radio != "espnow":
        pins |= _BUSES[chip] | _SIGNALS[chip, site.radio]
    elif chip == "rp2":
        raise ValueError("an RP2040 has no ESP-NOW; use an ESP32, or the radio sx1262 or sx1276")
    own = {**site.pins, "sensor_power": site.sensor.power_pin}
    if site.sensor.pin is not None:
        own["sensor"] = site.sensor.pin
    chosen = {name: pin for name, pin in own.items() if pin is not None}
    if chip == chip_of(site.board):
        pins |= chosen
    elif chosen and not bridge:
        raise ValueError(
            f"its pins are for {site.board}, but this board is an {chip}; "
            "flash it from a copy of the site file with its own board and pins"
        )
    if site.sensor.kind == "module":
        del pins["sensor"]
    unused = {"sensor", "sensor_power", "battery"} if bridge else set()
    if site.radio == "espnow":
        unused |= _RADIO_NAMES
    return {name: pin for name, pin in pins.items() if name not in unused}


def _check_pins(site: Site, chip_name: str, pins: dict[str, int]) -> None:
    chip = CHIPS[chip_name]
    users = defaultdict(list)
    for name in sorted(pins.keys() - _NUMBERS):
        pin = pins[name]
        users[pin].append(name)
        analog = name == "battery" or (name == "sensor" and site.sensor.kind == "analog")
        if pin not in chip.pins:
            raise ValueError(
                f"pin {pin} ({name}) is absent or taken on an {chip_name}; use another"
            )
        if analog and pin not in chip.analog:
            raise ValueError(
                f"pin {pin} ({name}) cannot measure a voltage on an {chip_name}, or not with the "
                f"radio on; use {min(chip.analog)} to {max(chip.analog)}"
            )
        if pin in chip.input_only and not analog and name in _OUTPUTS | {"sensor"}:
            raise ValueError(f"pin {pin} ({name}) is an input only; use one below 34")
        if len(users[pin]) > 1:
            raise ValueError(f"pin {pin} serves both {' and '.join(users[pin])}; move one")


def _radio(site: Site, pins: dict[str, int]) -> dict[str, Any]:
    if site.radio == "espnow":
        return {"kind": "espnow", "channel": site.channel}
    settings: dict[str, Any] = {
        "freq_khz": site.lora.freq_khz,
        "sf": site.lora.sf,
        "bw": site.lora.bw_khz,
        "coding_rate": 5,
        "preamble_len": 12,
        "crc_en": True,  # an SX127x starts without, whatever its driver assumes
        "output_power": site.lora.power_dbm,
    }
    if site.radio == "sx1276":
        settings["tx_ant"] = "PA_BOOST"  # common modules leave the default output unconnected
    wires = {name: pin for name, pin in pins.items() if name in _RADIO_NAMES}
    return {"kind": site.radio, "settings": settings, **wires}


def _sensor(site: Site, chip: Chip, pins: dict[str, int]) -> dict[str, Any]:
    sensor = site.sensor
    if sensor.kind == "analog" and not 0 <= sensor.low_mv < sensor.high_mv <= chip.linear_mv:
        raise ValueError(
            f"the sensor's low_mv and high_mv must rise within 0 to {chip.linear_mv}, where this "
            "chip measures well; add a divider, and give the voltages at the pin"
        )
    return {
        "kind": sensor.kind,
        "pin": pins.get("sensor"),
        "power_pin": pins.get("sensor_power"),
        "warm_up_ms": sensor.warm_up_ms,
        "low_mv": sensor.low_mv,
        "high_mv": sensor.high_mv,
        "low": sensor.low,
        "high": sensor.high,
        "clip_mv": chip.clip_mv,
    }


def _battery(chip: str, pins: dict[str, int]) -> dict[str, Any]:
    on_vsys = (chip, pins["battery"]) == ("rp2", 29)
    percent = pins.get("divider_percent", 300 if on_vsys else 200)
    if percent < 100:
        raise ValueError("divider_percent is battery over pin voltage: 200 for two equal resistors")
    return {"pin": pins["battery"], "ratio": percent / 100}
