"""How readings vary together over distance and time: a learnt mix of simple shapes.

Distances are in mean node spacings and lags in slots. The scales are geometric ladders that span
what a line can resolve; which of them matter is learnt.
"""

import numpy as np

from longline.records import Floats

MAX_LAG = 64

_ROUGH_SPACINGS = (2, 8, 32)
_SMOOTH_SPACINGS = (1.5, 4, 12, 40)
_ROUGH_SLOTS = (2, 8, 60)
_SMOOTH_SLOTS = (3, 10, 40)
_RADIANS_PER_SLOT = (0.3, 0.6, 1, 1.5, 2, 2.6)  # of oscillations
_RINGING_SLOTS = 12
_SPACINGS_PER_SLOT = np.geomspace(0.5, 12, 10)  # of travelling waves, either way
_WAVE_SPACINGS = 2.5
_WAVE_SLOTS = 20  # by then a wave has lost its shape

_MAX_GROWTH = 10  # in one step
_LEAST_SHARE = 1e-3  # of one reading; a shape kept this strong can come back quickly


class Covariance:
    """Shapes are each pair of a time shape and a space shape, then the travelling waves.

    A table holds a value for each lag from 0 and each of `distances`, flattened.
    """

    def __init__(self, distances: Floats, least_variance: float) -> None:
        self._least_variance = least_variance
        lags = np.arange(MAX_LAG + 1.0)
        self._space = np.array(
            [
                distances == 0,
                *(np.exp(-np.abs(distances) / scale) for scale in _ROUGH_SPACINGS),
                *(_matern(distances / scale) for scale in _SMOOTH_SPACINGS),
                np.ones_like(distances),
            ]
        )
        self._time = np.array(
            [
                np.ones_like(lags),
                lags == 0,
                *(np.exp(-lags / scale) for scale in _ROUGH_SLOTS),
                *(_matern(lags / scale) for scale in _SMOOTH_SLOTS),
                *(np.exp(-lags / _RINGING_SLOTS) * np.cos(w * lags) for w in _RADIANS_PER_SLOT),
            ]
        )
        early = lags[:_WAVE_SLOTS, None]
        fading = (1 - early / _WAVE_SLOTS) ** 2
        self._waves = np.array(
            [
                (fading * _matern((distances - speed * early) / _WAVE_SPACINGS)).ravel()
                for speed in (*_SPACINGS_PER_SLOT, *-_SPACINGS_PER_SLOT)
            ]
        )
        self.weights = np.zeros(len(self._time) * len(self._space) + len(self._waves))

    def start(self, variance: float) -> None:
        """Until slots can be compared, put most of the variance down to a fixed profile."""
        self.weights[:] = 0.1
        self._pairs[:] = 1
        self._pairs[0] = 30
        self.weights *= (variance + self._least_variance) / self.weights.sum()

    @property
    def fixed(self) -> Floats:
        """The part that time does not change, by distance."""
        covariance: Floats = self._pairs[0] @ self._space
        return covariance

    def table(self, lags: int) -> Floats:
        table: Floats = (self._time[:, :lags].T @ self._pairs @ self._space).ravel()
        waves = self._waves[:, : len(table)]
        table[: waves.shape[1]] += self.weights[-len(waves) :] @ waves
        return table

    def learn(self, seen: Floats, expected: Floats, rate: float) -> float:
        """One step up the likelihood. Returns how much more variance was seen than expected.

        The gradient with respect to the table is `seen - expected`. Each weight moves by `rate`
        toward itself times the ratio of the two along its shape, so it stays positive.
        """
        seen, expected = (np.maximum(self._along_shapes(x), 1e-100) for x in (seen, expected))
        surprise = float(self.weights @ seen / (self.weights @ expected))
        # The second term bounds a shape that no equation sees.
        least = _LEAST_SHARE / (expected + 1 / (self.weights.sum() + self._least_variance))
        self.weights *= np.minimum(1 + rate * (seen / expected - 1), _MAX_GROWTH)
        self.weights = np.maximum(self.weights, least * max(1.0, surprise))
        return surprise

    @property
    def _pairs(self) -> Floats:
        return self.weights[: -len(self._waves)].reshape(len(self._time), len(self._space))

    def _along_shapes(self, table: Floats) -> Floats:
        rows = table.reshape(-1, self._space.shape[1])
        pairs = self._time[:, : len(rows)] @ rows @ self._space.T
        waves = self._waves[:, : len(table)]
        return np.concatenate([pairs.ravel(), waves @ table[: waves.shape[1]]])


def _matern(scaled: Floats) -> Floats:
    shape: Floats = (1 + np.abs(scaled)) * np.exp(-np.abs(scaled))
    return shape
