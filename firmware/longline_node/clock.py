"""Learns how the sleep clock runs: a Kalman filter on its rate and that rate's slope.

Rates are in ppm and times in ks, so that their product is in ms. Only the basic operations are
used, which every port rounds alike.
"""

from math import sqrt
from struct import pack, unpack

CLOCK_FORMAT = "<8f"

_UNKNOWN_PPM = 15_000  # 3.5 of these cover the 5 % that an RC oscillator may be off
_UNKNOWN_SLOPE = 80  # ppm per ks; a daily swing of 2,000 ppm peaks at 145
_SLEEP_NOISE = 20 * 20  # ppm squared
_WAKE_NOISE = 12 * 12  # ms squared
_JUMP = 300 * 300  # ppm squared: a sudden change of the rate
_SLOPE_LASTS_KS = 7  # temperature turns within hours, so a slope fades
_SIGMAS = 3.5


class Clock:
    def __init__(self) -> None:
        self._slept_ks = 0.0  # since the last correction
        self._rate = self._slope = self._cross = 0.0
        self._rate_variance = float(_UNKNOWN_PPM**2)
        self._slope_variance = float(_UNKNOWN_SLOPE**2)
        self._unrest = 4.0  # what the slope's variance gains per ks; learnt as well
        self._marked_ks = 0.0

    def pack(self) -> bytes:
        spread = (self._rate_variance, self._cross, self._slope_variance, self._unrest)
        return pack(CLOCK_FORMAT, self._slept_ks, self._marked_ks, self._rate, self._slope, *spread)

    def load(self, data: bytes) -> None:
        values = unpack(CLOCK_FORMAT, data)
        self._slept_ks, self._marked_ks, self._rate, self._slope = values[:4]
        self._rate_variance, self._cross, self._slope_variance, self._unrest = values[4:]

    def knows_rate(self) -> bool:
        return self._rate_variance < _UNKNOWN_PPM**2 / 4

    def sleep(self, duration_ms: int) -> int:
        """What to ask of the sleep clock for this true duration."""
        ks = duration_ms / 1_000_000
        kept, end_ks, _ = _levers(self._slept_ks)
        rate = self._rate + self._slope * (end_ks + kept * _levers(ks)[2])
        self._slept_ks += ks
        return duration_ms - int(duration_ms * rate / (1_000_000 + rate))

    def doubt_ms(self, ahead_ms: int = 0) -> int:
        """How far off the time may be, after this much more sleep."""
        ks = self._slept_ks + ahead_ms / 1_000_000
        return int(_SIGMAS * sqrt(ks * ks * self._variance(ks) + _WAKE_NOISE))

    def mark(self) -> None:
        """The time was set just now."""
        self._marked_ks = self._slept_ks

    def correct(self, error_ms: int, adrift: bool = False) -> None:
        """At the mark it was this much later than predicted.

        `adrift`: the time came from another sleep clock, now or at the last correction.
        """
        ks = self._marked_ks
        if ks < 0.005:
            return
        error = error_ms / ks
        variance = self._variance(ks) + _WAKE_NOISE / (ks * ks)
        if adrift:
            variance += 2 * (_SLEEP_NOISE + _WAKE_NOISE / (ks * ks))
        surprise = error * error / variance
        unrest, cross, slope_variance = self._unrest, self._cross, self._slope_variance
        kept, end_ks, mean_ks = _levers(ks)
        with_slope = kept * (cross + mean_ks * slope_variance) + unrest * end_ks * mean_ks / 3
        with_rate = self._rate_variance + (end_ks + mean_ks) * cross
        with_rate += end_ks * mean_ks * (slope_variance + unrest * ks / 4)
        self._advance(ks)
        self._rate_variance += end_ks * (2 * cross + end_ks * (slope_variance + unrest * ks / 3))
        self._cross = kept * (cross + end_ks * slope_variance) + unrest * end_ks * end_ks / 2
        self._slope_variance = kept * kept * slope_variance + unrest * end_ks
        if surprise > 25:
            # More likely the line's time has stepped than our rate. The next wake will tell.
            jump = _JUMP * (1 if adrift else max(unrest / 4, 1))
            self._rate_variance += min(error * error, max(jump, 16 * self._rate_variance))
        else:
            self._rate += with_rate / variance * error
            self._slope += with_slope / variance * error
            self._rate_variance -= with_rate * with_rate / variance
            self._cross -= with_rate * with_slope / variance
            self._slope_variance -= with_slope * with_slope / variance
        # In float32 those differences can round below zero.
        self._rate_variance = max(self._rate_variance, 25.0)
        self._slope_variance = max(self._slope_variance, 0.25)
        self._unrest = min(max(unrest * (0.875 + min(surprise, 12) / 8), 0.5), 2000.0)

    def lead(self) -> None:
        """Others took their time from this clock at the mark, so it was right by definition."""
        if self.knows_rate():
            self.correct(0)
        self._advance(self._marked_ks)
        self._slope *= 0.75

    def widen(self) -> None:
        """Nobody was heard, perhaps because the rate has jumped."""
        self._rate_variance += _JUMP

    def _advance(self, ks: float) -> None:
        kept, end_ks, _ = _levers(ks)
        self._rate += self._slope * end_ks
        self._slope *= kept
        self._slept_ks -= ks
        self._marked_ks = 0.0

    def _variance(self, ks: float) -> float:
        """Of the mean rate over a sleep."""
        mean_ks = _levers(ks)[2]
        wander = 2 * self._cross + mean_ks * (self._slope_variance + self._unrest * ks / 5)
        return max(self._rate_variance + mean_ks * wander, 0.0) + _SLEEP_NOISE


def _levers(ks: float) -> "tuple[float, float, float]":
    """The share of a slope that outlasts a sleep, and what it adds to the last and the mean rate.

    For a short sleep they are those of a straight line: 1, ks and ks / 2.
    """
    bend = ks * ks / (_SLOPE_LASTS_KS * _SLOPE_LASTS_KS)
    return 1 / (1 + bend / 2), ks / (1 + bend / 6), ks / 2 / (1 + bend / 12)
