"""From a lifetime to its sets: share out the duties, then deal them to the slots like cards."""

import math
from collections import deque

import numpy as np

from longline.scheduling.closed_form import covers, running_total, window_sums
from longline.scheduling.line import Ints, Line

GOLDEN = (math.sqrt(5) - 1) / 2


def hand(totals: Ints, slots: int, index: int) -> list[int]:
    """The nodes that own entries index, index + slots, ... of the row with this running total."""
    entries = np.arange(index, totals[-1], slots)
    nodes: list[int] = (totals.searchsorted(entries, side="right") - 1).tolist()
    return nodes


def golden_stride(slots: int) -> int:
    """A step that meets each of `slots` hands once, and returns to any run of them regularly."""
    ideal = round(slots * GOLDEN)
    nearby = (ideal + sign * offset for offset in range(slots + 1) for sign in (1, -1))
    return next(stride for stride in nearby if math.gcd(stride, slots) == 1)


def share_duties(line: Line, capacity: Ints, min_active: int, slots: int) -> Ints:
    """The running total of each node's duties: the fewest that fill `slots`, fairly shared.

    The capacities must cover the line for that long.
    """
    fair = _fair_totals(line, capacity, min_active, slots)
    if fair[-1] == min_active * slots and _is_valid(line, fair, capacity, min_active, slots):
        return fair

    # Valid running totals are those that obey a set of difference constraints. So the nearest
    # above `fair` is valid, the nearest below it too, and so is their mean, rounded down.
    starts, stops = line.windows
    forward = _Cover(starts, stops, capacity, slots)
    backward = _Cover(line.size - stops[::-1], line.size - starts[::-1], capacity[::-1], slots)
    nothing = np.zeros_like(fair)
    earliest = forward.lift(nothing)
    total = max(min_active * slots, int(earliest[-1]))
    nothing[-1] = total
    lowest, highest = forward.lift(nothing), total - backward.lift(nothing)[::-1]
    target = np.clip((fair * (total / fair[-1])).astype(np.int64), lowest, highest)
    above, below = forward.lift(target), total - backward.lift(total - target[::-1])[::-1]
    return (above + below) // 2


def _is_valid(line: Line, totals: Ints, capacity: Ints, min_active: int, slots: int) -> bool:
    return bool((np.diff(totals) <= capacity).all()) and covers(line, totals, min_active, slots)


def _fair_totals(line: Line, capacity: Ints, min_active: int, slots: int) -> Ints:
    """Each node spends the share that its neediest window asks, and more if M calls for it."""
    starts, stops = line.windows
    needs = np.append(slots / window_sums(line, running_total(capacity)), 0.0)
    nodes = np.arange(line.size)
    first, last = stops.searchsorted(nodes, side="right"), starts.searchsorted(nodes, side="right")
    neediest = np.maximum.reduceat(needs, np.column_stack((first, last)).ravel())[::2]
    shares = np.where(first < last, neediest, 0.0)

    # What is spent in all is piecewise linear in a floor under the shares; solve for the floor.
    order = shares.argsort()
    floors, weights = np.append(shares[order], 1.0), np.append(capacity[order], 0)
    spent = floors * weights.cumsum() + (floors @ weights - (floors * weights).cumsum())
    shares = np.maximum(shares, np.interp(min_active * slots, spent, floors))
    totals: Ints = np.rint(np.append(0.0, shares * capacity).cumsum()).astype(np.int64)
    return totals


class _Cover:
    """The constraints on a running total: it never falls, keeps within capacity, fills windows."""

    def __init__(self, starts: Ints, stops: Ints, capacity: Ints, slots: int) -> None:
        self._room = running_total(capacity)
        self._slots = slots
        # Of the windows with one start, the shortest implies the others.
        stop_from = np.full(self._room.size, self._room.size)
        np.minimum.at(stop_from, starts, stops)
        self._stop_from: list[int] = stop_from.tolist()

    def lift(self, totals: Ints) -> Ints:
        """The least running total that obeys the constraints and is nowhere below `totals`."""
        totals = np.maximum.accumulate(totals)
        totals = self._room + np.maximum.accumulate((totals - self._room)[::-1])[::-1]
        lifted, room = totals.tolist(), self._room.tolist()
        # Windows still open, as (stop, what they owe there less the room there), dearest first.
        owed: deque[tuple[int, int]] = deque()
        level = 0
        for index, stop in enumerate(self._stop_from):
            level = max(level, lifted[index])
            if owed:
                level = max(level, owed[0][1] + room[index])
                while owed and owed[0][0] == index:
                    owed.popleft()
            lifted[index] = level
            if stop < len(room):
                debt = level + self._slots - room[stop]
                while owed and owed[-1][1] <= debt:
                    owed.pop()
                owed.append((stop, debt))
        return np.array(lifted, dtype=np.int64)
