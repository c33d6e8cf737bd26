"""The exact lifetime where reach is monotone, and a bound on it elsewhere.

docs/scheduling.md has the proof.
"""

from collections.abc import Callable

import numpy as np

from longline.records import Floats
from longline.scheduling.line import Ints, Line

Budgets = Floats | Ints
Drain = float | Floats


def spendable(budgets: Budgets, slots: int, drain: Drain) -> Ints:
    """The activations left to each node once it has set aside the drain of `slots` slots."""
    return np.maximum(budgets - drain * slots, 0).astype(np.int64)


def capacities(budgets: Budgets, slots: int, drain: Drain = 0.0) -> Ints:
    """How many of `slots` slots each node can serve."""
    return np.minimum(spendable(budgets, slots, drain), slots)


def running_total(duties: Ints) -> Ints:
    """Entry i is the sum of the first i."""
    totals = np.zeros(duties.size + 1, dtype=np.int64)
    np.add.accumulate(duties, out=totals[1:])
    return totals


def window_sums(line: Line, totals: Ints) -> Ints:
    starts, stops = line.windows
    return totals[stops] - totals[starts]


def covers(line: Line, totals: Ints, min_active: int, slots: int) -> bool:
    """Whether duties with this running total fill every window, and M places, in every slot."""
    if totals[-1] < min_active * slots:
        return False
    return bool(window_sums(line, totals).min(initial=slots) >= slots)


def window_bound(line: Line, budgets: Budgets, min_active: int, drain: Drain = 0.0) -> int:
    """The most slots that the windows and the total allow."""

    def possible(slots: int) -> bool:
        return covers(line, running_total(capacities(budgets, slots, drain)), min_active, slots)

    totals = running_total(np.maximum(budgets, 0).astype(np.int64))
    high = int(window_sums(line, totals).min(initial=totals[-1] // min_active))
    return last_possible(possible, 0, high)


def last_possible(possible: Callable[[int], bool], low: int, high: int) -> int:
    """The largest possible number from `low`, which is possible, to `high`."""
    if possible(high):  # the usual case without drain: no node has more than it can spend
        return high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if possible(middle) else (low, middle)
    return low
