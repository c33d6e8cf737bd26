"""A board in the world: it carries out the board's requests, and meters what they draw."""

import random
from collections import deque
from typing import TYPE_CHECKING

from longline.simulation.air import Transmission
from longline.simulation.device import Device, Outcome, Request
from longline.simulation.oscillator import Oscillator
from longline_protocol.airtime import airtime_us

if TYPE_CHECKING:
    from longline.simulation.world import World

STATES = ("sleep", "wake", "cpu", "listen", "send", "sensor")
_SLEEP, _WAKE, _CPU, _LISTEN, _SEND, _SENSOR = range(6)
_ADC_NOISE_MV = 10
_NEVER = 1 << 62


class Station:
    def __init__(
        self, world: "World", index: int, device: Device, clock: Oscillator, capacity_mc: float
    ) -> None:
        self._world, self._hardware = world, world.hardware
        self.index, self.device, self._clock = index, device, clock
        self._random = random.Random(f"adc {world.seed} {index}")
        self._capacity_mc = capacity_mc
        self._empty_at_mc = capacity_mc
        self._charge_mc = [0.0] * len(STATES)
        self._state, self._current_ma, self._metered_us = _SLEEP, 0.0, 0
        self._handling_us = round(1000 * self._hardware.handling_ms)
        # ESP-NOW queues frames, and a LoRa chip holds one.
        self._queue: deque[tuple[bytes, int]] = deque()
        self._queue_size = 1 if self._hardware.lora else 8
        self.request: Request | None = None  # None: no power
        self.hears_from_us = _NEVER
        self.browned_out = False  # its battery failed under load
        self._since_us = 0
        self._turn = 0  # an event of an earlier turn is void
        self._waits = False  # for a frame, or for serial input

    def power_on(self, new_battery: bool = False) -> None:
        """Also a power cycle."""
        self.power_off()
        if new_battery:
            self._empty_at_mc = sum(self.charge_mc()) + self._capacity_mc
        self._begin(self.device.power_on())

    def power_off(self) -> None:
        self.device.power_off()
        self._draw(_SLEEP, 0.0)
        self._radio_off()
        self.request, self._waits = None, False
        self._turn += 1

    def charge_mc(self) -> list[float]:
        """Drawn so far, in the order of STATES."""
        self._draw(self._state, self._current_ma)
        return self._charge_mc

    def residual_mc(self) -> float:
        return max(0.0, self._empty_at_mc - sum(self.charge_mc()))

    def deliver(self, frame: bytes) -> None:
        if len(self._queue) < self._queue_size:
            self._queue.append((frame, self._world.now_us))
            if self._waits and self.request and self.request.kind == "listen":
                self._end_in(self._handling_us)

    def notice_serial(self) -> None:
        heeds = self._waits and self.request and self.request.ends_on_serial
        if heeds and self.device.serial_waiting():
            self._end_in(0)

    def _begin(self, request: Request) -> None:
        world, hardware = self._world, self._hardware
        self.request, self._since_us = request, world.now_us
        kind, duration_us = request.kind, 1000 * request.duration_ms
        if kind in ("listen", "wait"):
            self._draw_awake()
            if kind == "listen" and self._queue:
                return self._end_in(self._handling_us)
            self._end_in(-int(-duration_us // self._clock.awake_rate))
            self._waits = True
            return self.notice_serial()
        if kind == "send":
            air_us = airtime_us(len(request.frame), hardware.lora)
            start_us = world.now_us + self._handling_us
            world.transmit(Transmission(start_us, start_us + air_us, self.index, request.frame))
            self._draw(_LISTEN, hardware.listen_ma)
            self._charge_mc[_LISTEN] -= hardware.listen_ma * air_us / 1e6
            self._charge_mc[_SEND] += hardware.send_ma * air_us / 1e6
            duration_us = self._handling_us + air_us
        elif kind == "radio_on":
            duration_us = round(1000 * hardware.radio_start_ms)
            self._spend(hardware.radio_start_mc)
            self.hears_from_us = world.now_us + duration_us
        elif kind == "radio_off":
            self._radio_off()
        elif kind == "sense":
            self._charge_mc[_SENSOR] += hardware.sensor_ma * hardware.sensor_ms / 1000
            if self.hears_from_us == _NEVER:
                self._draw(_SENSOR, hardware.nap_ma)
        elif kind in ("nap", "deep_sleep", "reset"):
            return self._sleep(request)
        self._end_in(duration_us)

    def _sleep(self, request: Request) -> None:
        hardware = self._hardware
        self._radio_off()
        self._draw(_SLEEP, hardware.nap_ma if request.kind == "nap" else hardware.sleep_ma)
        wakes = request.kind == "deep_sleep"
        duration_us = self._clock.sleep_us(self._world.now_us, request.duration_ms, wakes)
        self._end_in(duration_us + round(1000 * hardware.wake_ms) * (request.kind != "nap"))
        self._waits = request.ends_on_serial

    def _end_in(self, duration_us: int) -> None:
        self._turn += 1
        self._waits = False
        self._world.schedule(duration_us, self._end, self._turn)

    def _end(self, turn: int) -> None:
        if turn != self._turn or self.request is None:
            return
        now_us, (kind, duration_ms, _, _) = self._world.now_us, self.request
        elapsed_us = round((now_us - self._since_us) * self._clock.awake_rate)
        frame, age_ms, value = None, 0, None
        if kind == "listen" and self._queue:
            frame, ended_us = self._queue.popleft()
            age_ms = (now_us - ended_us) // 1000
        elif kind == "sense":
            value = self._world.sense(self.index)
        elif kind == "nap" and (self._waits or not self.request.ends_on_serial):
            elapsed_us = 1000 * duration_ms  # the sleep clock cannot see its own error
        elif kind in ("deep_sleep", "reset"):
            self._spend(self._hardware.wake_mc)
            elapsed_us = 1000 * duration_ms + round(1000 * self._hardware.wake_ms)
        if kind in ("deep_sleep", "reset", "battery", "radio_on", "send"):
            residual_mc = self.residual_mc()
            if not residual_mc:
                self.browned_out = self.hears_from_us != _NEVER
                return self.power_off()
            if kind != "send":
                share = min(residual_mc / self._capacity_mc, 1.0) if residual_mc < 1e18 else 1.0
                value = self._world.cell.voltage_mv(share) + self._random.gauss(0, _ADC_NOISE_MV)
        self._waits = False
        self._begin(self.device.resume(Outcome(elapsed_us, frame, age_ms, value)))

    def _radio_off(self) -> None:
        self.hears_from_us = _NEVER
        self._queue.clear()

    def _draw_awake(self) -> None:
        if self.hears_from_us == _NEVER:
            self._draw(_CPU, self._hardware.cpu_ma)
        else:
            self._draw(_LISTEN, self._hardware.listen_ma)

    def _spend(self, wake_mc: float) -> None:
        """A figure that covers all that is drawn until the next request."""
        self._draw(_WAKE, 0.0)
        self._charge_mc[_WAKE] += wake_mc

    def _draw(self, state: int, current_ma: float) -> None:
        now_us = self._world.now_us
        self._charge_mc[self._state] += self._current_ma * (now_us - self._metered_us) / 1e6
        self._state, self._current_ma, self._metered_us = state, current_ma, now_us
