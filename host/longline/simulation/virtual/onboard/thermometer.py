"""`onewire` and `ds18x20`, with one probe on the sensor's pin."""

import struct

import core
import pins

CONVERSION_US = 750_000


class OneWire:
    def __init__(self, pin: pins.Pin) -> None:
        self.wired = pin.id == core.hardware["sensor"]["pin"]


class DS18X20:
    def __init__(self, bus: OneWire) -> None:
        self._celsius = pins.sensor_value() if bus.wired else None
        self._started_us: int | None = None

    def scan(self) -> "list[bytes]":
        return [] if self._celsius is None else [b"\x28virtual"]

    def convert_temp(self) -> None:
        self._started_us = None if "sensor browns out" in core.faults else core.clock_us

    def read_scratch(self, rom: bytes) -> bytes:
        if "bad crc" in core.faults or self._celsius is None:
            raise Exception("CRC error")  # what the real driver raises
        if self._started_us is None or core.clock_us - self._started_us < CONVERSION_US:
            return b"\x50\x05\x4b\x46\x7f\xff\x0c\x10\x1c"
        sixteenths = round(16 * self._celsius)
        return struct.pack(
            "<h4sB2s", sixteenths, b"\x4b\x46\x7f\xff", 16 - sixteenths % 16, b"\x10"
        )

    def read_temp(self, rom: bytes) -> float:
        return float(struct.unpack_from("<h", self.read_scratch(rom))[0] / 16)
