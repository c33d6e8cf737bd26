"""Schedulers for the sink: one slot at a time, from measured batteries, with no memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from longline.errors import LonglineError
from longline.records import Floats
from longline.scheduling.chains import TIE, ChainSearch
from longline.scheduling.closed_form import Drain, capacities, running_total, window_bound
from longline.scheduling.dealing import GOLDEN, golden_stride, hand, share_duties
from longline.scheduling.line import Ints, Line
from longline.scheduling.longevity import scarcity

# `balance` takes batteries as tied within this share of what is left. No gauge is better, and
# chasing the difference would wake the same few nodes in every slot.
NOISE_SHARE = 0.02


@dataclass(frozen=True)
class Request:
    """What is known in one slot. Nodes that are due count as having at least one activation."""

    line: Line
    residual: Ints
    initial: Ints
    min_active: int
    slot: int
    due: list[int]
    drain: Drain

    @property
    def phase(self) -> float:
        """Where in 0..1 this slot cuts the row of duties.

        Golden steps return to a stretch of any length regularly. When equal batteries divide into
        whole shifts, the shifts take strict turns and the golden step moves within a shift.
        """
        shifts, spare = divmod(self.line.size, self.min_active)
        if spare or self.initial.max() > 1.01 * self.initial.min():
            shifts = 1
        lap, turn = divmod(self.slot, shifts)
        return (turn * golden_stride(shifts) % shifts + (0.5 + lap * GOLDEN) % 1) / shifts

    def search(self, weights: Floats, spacing: float) -> list[int]:
        """The best smallest chain through `due`, or through as much of it as the links allow.

        `spacing` is the weight that a hop of the ideal length costs; it grows as the square.
        """
        spacing = max(TIE, spacing * (self.min_active + 1) ** 2)

        def through(due: list[int]) -> list[int]:
            return ChainSearch(self.line, spacing, due).fewest(weights, self.min_active)

        chain = through(self.due)
        if chain or not self.due:
            return chain
        chain, kept = through([]), list[int]()
        for node in self.due if chain else ():
            if wider := chain if node in chain else through([*kept, node]):
                chain = wider
                kept.append(node)
        return chain


@dataclass(frozen=True)
class LiveScheduler:
    name: str
    _rule: Callable[[Request], list[int]]

    def pick(
        self,
        line: Line,
        residual: ArrayLike,
        initial: ArrayLike,
        min_active: int,
        slot: int,
        due: Sequence[int] = (),
        drain: Drain = 0.0,
    ) -> list[int]:
        """The nodes to wake in `slot`, ascending; empty if no chain of `min_active` is left.

        A pure function. `residual` and `initial` are whole activations. The set holds every node
        of `due`, spent or not, unless banned links leave no chain through that node.
        """
        forced = sorted({int(node) for node in due})
        left = np.maximum(np.asarray(residual, dtype=np.int64), 0)
        left[forced] = np.maximum(left[forced], 1)
        min_active = max(1, min_active)
        if np.count_nonzero(left) < min_active:
            return []
        full = np.maximum(np.asarray(initial, dtype=np.int64), 1)
        return self._rule(Request(line, left, full, min_active, slot, forced, drain))


def _balance(request: Request) -> list[int]:
    """The paper's rule, with near ties going to an even rotation."""
    residual, initial = request.residual, request.initial
    tie = NOISE_SHARE * residual.mean() / initial.mean()
    weights = np.where(residual > 0, residual / initial, -np.inf)
    totals = running_total(initial) * request.min_active
    row = int(initial.sum())
    weights[hand(totals, row, int(request.phase * row))] += tie
    return request.search(weights, tie / 4)


def _optimal(request: Request) -> list[int]:
    """One hand of the longest schedule that the batteries still allow."""
    line, residual, min_active = request.line, request.residual, request.min_active
    drain = request.drain
    slots = window_bound(line, residual, min_active, drain)
    if not slots:  # the last slot may be paid for out of what sleep would have taken
        drain = 0.0
        slots = window_bound(line, residual, min_active)
    if not slots:
        return []
    capacity = capacities(residual, slots, drain)
    # Sleep alone empties a weak battery before the end, so it may as well work while it lasts.
    least = capacities(residual * (capacity.sum() / residual.sum() / 4), slots)
    totals = share_duties(line, np.maximum(capacity, least), min_active, slots)
    dealt = hand(totals, slots, int(request.phase * slots))
    wanted = sorted({*dealt, *request.due})
    if line.monotone and wanted == dealt:
        return dealt

    weights = np.full(line.size, -np.inf)
    weights[wanted] = 0.0
    if chain := ChainSearch(line, 1.0, request.due).fewest(weights, min_active):
        return chain
    # The hand needs a hop that this line lacks. Mend it with the nodes that can best afford it.
    weights = -scarcity(residual)
    weights[dealt] /= 2
    return request.search(weights, 0.1)


def _everyone(request: Request) -> list[int]:
    """CDG. Unlike the paper's baseline it carries on without the nodes that it cannot have."""
    alive = np.flatnonzero(request.residual).tolist()
    if request.line.is_chain(alive):
        return list(alive)
    weights = np.where(request.residual > 0, 0.0, -np.inf)
    for search in (ChainSearch(request.line, due=request.due), ChainSearch(request.line)):
        if chain := search.longest(weights, request.min_active):
            return chain
    return []


_RULES = {"balance": _balance, "optimal": _optimal, "cdg": _everyone}
LIVE_SCHEDULERS = tuple(_RULES)


def live_scheduler(name: str) -> LiveScheduler:
    """The scheduler of that name, for a sink to call in every slot."""
    if name not in _RULES:
        raise LonglineError(
            f"a sink cannot run the scheduler {name!r}; choose {', '.join(LIVE_SCHEDULERS)} "
            "(`plan` and `compare` have the others)"
        )
    return LiveScheduler(name, _RULES[name])
