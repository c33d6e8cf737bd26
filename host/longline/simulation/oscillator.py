"""A board's clocks, as unkind as an RC oscillator in a manhole."""

import math
import random

_DAY_US = 86_400e6
_SLEEP_NOISE = 20e-6
_WAKE_NOISE_US = 10_000
_CRYSTAL = 10e-6


class Oscillator:
    """A fixed error, a daily sine, and noise. Positive errors make a sleep too long."""

    def __init__(self, drift_ppm: float, swing_ppm: float, seed: str) -> None:
        self._random = random.Random(seed)
        self._fixed = self._random.uniform(-drift_ppm, drift_ppm) / 1e6
        self._swing = self._random.uniform(0, swing_ppm) / 1e6
        self._phase = self._random.uniform(0, math.tau)
        self.awake_rate = 1 + self._random.uniform(-_CRYSTAL, _CRYSTAL)  # its ticks per true tick

    def sleep_us(self, now_us: int, asked_ms: int, wakes: bool) -> int:
        asked_us = 1000 * asked_ms
        start, end = (self._phase + math.tau * at / _DAY_US for at in (now_us, now_us + asked_us))
        swing_us = self._swing * _DAY_US / math.tau * (math.cos(start) - math.cos(end))
        true_us = asked_us * (1 + self._fixed + self._random.gauss(0, _SLEEP_NOISE)) + swing_us
        return max(0, round(true_us + (self._random.gauss(0, _WAKE_NOISE_US) if wakes else 0)))
