"""ESP32, S3 and C3: real deep sleep, with RTC memory and the RTC clock running through it."""

import struct
import time

import esp32
import machine

from longline_node.ports.common import Board

# RTC memory starts with the RTC time at which the sleep ends, or 0 while the node is running.
HEADER = "<q"
HEADER_BYTES = 8
DAY_MS = 86_400_000
SAMPLES = 16


def _rtc_ms() -> int:
    return time.time_ns() // 1_000_000


class Esp32(Board):
    def retained(self) -> bytes:
        return machine.RTC().memory()[HEADER_BYTES:]

    def retain(self, data: bytes) -> None:
        machine.RTC().memory(bytes(HEADER_BYTES) + data)

    def note_wake(self) -> None:
        memory = machine.RTC().memory()
        due_ms = struct.unpack_from(HEADER, memory)[0] if len(memory) >= HEADER_BYTES else 0
        late_ms = _rtc_ms() - due_ms
        # The ticks leave out the bootloader, so they only stand in when there was no timer.
        self.wake_ms = late_ms if due_ms and 0 <= late_ms < DAY_MS else self.ticks_ms()

    def sleep(self, duration_ms: int) -> None:
        due_ms = _rtc_ms() + max(duration_ms, 0)
        self.radio_off()
        machine.RTC().memory(struct.pack(HEADER, due_ms) + self.retained())
        machine.deepsleep(max(due_ms - _rtc_ms(), 1))

    def output(self, pin: int, level: int, hold: bool) -> machine.Pin:
        # Both are in the port's quick reference, but not in its stubs.
        if hold:
            esp32.gpio_deep_sleep_hold(True)  # type: ignore[attr-defined]
        return machine.Pin(pin, machine.Pin.OUT, value=level, hold=hold)  # type: ignore[call-arg]

    def pin_mv(self, pin: int) -> float:
        adc = machine.ADC(machine.Pin(pin), atten=machine.ADC.ATTN_11DB)
        return sum(adc.read_uv() for _ in range(SAMPLES)) / (SAMPLES * 1000)
