"""Scaling the model's variances by how wrong it has really been, node by node."""

import numpy as np

from longline.records import Floats
from longline.recovery.snapshot import Arrays

SIGMAS_95 = 1.96

_MISSES = 0.05
_NODE_RATE = 0.15  # the weight of a node's newest error
_COMMON_SHARE = 0.3  # of each node's factor, so that a quiet node can still be surprised
_WIDTH_RATE = 0.5
_WIDTH_LIMITS = (0.5, 4.0)


class Calibration:
    def __init__(self, count: int) -> None:
        self._spread = np.ones(count)  # running means of the squared errors
        self._width = 1.0  # follows the 95th percentile, whatever the tails are like

    def factors(self) -> Floats:
        relative: Floats = self._spread / self._spread.mean()
        return self._width * (_COMMON_SHARE + (1 - _COMMON_SHARE) * relative)

    def learn(self, errors: Floats) -> None:
        """`errors` are in the model's standard deviations, and NaN at sleeping nodes."""
        heard = np.isfinite(errors)
        squares = errors[heard] ** 2
        misses = np.mean(squares > SIGMAS_95**2 * self.factors()[heard])
        width = self._width * np.exp(_WIDTH_RATE * (misses - _MISSES))
        self._width = float(np.clip(width, *_WIDTH_LIMITS))
        self._spread[heard] += _NODE_RATE * (np.clip(squares, 0.01, 25) - self._spread[heard])

    def save(self) -> Arrays:
        return {"spread": self._spread, "width": np.array(self._width)}

    def load(self, arrays: Arrays) -> None:
        self._spread, self._width = arrays["spread"], float(arrays["width"])
