"""One line with its budgets: its schedules, their bounds and what limits them."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from random import Random
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from longline.errors import LonglineError
from longline.scheduling import advice, baselines
from longline.scheduling.advice import Addition, Stretch
from longline.scheduling.balance import balance
from longline.scheduling.closed_form import capacities, window_bound
from longline.scheduling.dealing import hand, share_duties
from longline.scheduling.line import Ints, Line
from longline.scheduling.longevity import checked_budgets
from longline.scheduling.repair import repair
from longline.scheduling.runs import Run

if TYPE_CHECKING:
    from longline.scheduling.columns import ColumnSolver

MAX_ADDED = 1000

_BASELINES = {
    "gbs+m": baselines.gbs_most,
    "gbs+r": baselines.gbs_random,
    "cdc": baselines.cdc,
    "mecda": baselines.mecda,
    "csf": baselines.everyone,
    "cdg": baselines.everyone,
}
SCHEDULERS = ("optimal", "knapsack", "balance", *_BASELINES)


class Planner:
    """Schedules in the paper's model: an active slot costs a node 1 of its budget, sleep nothing.

    `on_step` is called now and then during a long search for the bound or the optimum.
    """

    def __init__(
        self,
        line: Line,
        budgets: ArrayLike,
        min_active: int,
        on_step: Callable[[], object] = lambda: None,
    ) -> None:
        self.line = line
        self.budgets: Ints = checked_budgets(line, budgets, min_active).astype(np.int64)
        self.min_active = min_active
        self._on_step = on_step

    def sets(self, scheduler: str = "optimal", seed: int = 0) -> Iterator[list[int]]:
        """The active nodes of every slot, as ascending indices, until the line dies. It streams."""
        runs = self._runs(scheduler, seed)
        return (nodes for run in runs for nodes in run)

    def slots(
        self,
        scheduler: str = "optimal",
        seed: int = 0,
        on_slots: Callable[[int], object] = lambda _: None,
    ) -> int:
        """How many sets `sets` gives, often without making them. `on_slots` hears of progress."""
        if scheduler.lower() == "optimal" and self.line.monotone:
            return self.upper_bound
        total = 0
        for run in self._runs(scheduler, seed):
            total += run.slots
            on_slots(run.slots)
        return total

    @cached_property
    def upper_bound(self) -> int:
        """No schedule lasts more slots. Where reach is monotone, `optimal` lasts exactly so many."""
        if self.line.monotone:
            return window_bound(self.line, self.budgets, self.min_active)
        return self._columns.bound

    @property
    def simple_bound(self) -> float:
        """All budgets together, over M."""
        return int(self.budgets.sum()) / self.min_active

    def flow_bound(self) -> float:
        """The paper's Theorem 1, as a linear program."""
        from longline.scheduling.programs import flow_bound

        return flow_bound(self.line, self.budgets, self.min_active)

    def repair(self, sets: Iterable[Iterable[int]]) -> list[list[int]]:
        """A finished schedule, lengthened along backward arcs as in the paper's Lemma 3."""
        return repair(self.line, self.budgets, self.min_active, sets)

    def bottlenecks(self) -> list[Stretch]:
        """The stretches that end the line's life; none if it is the budgets' total that does."""
        line, slots = self.line, self.upper_bound
        if window_bound(line, self.budgets, self.min_active) == slots:
            return advice.short_windows(line, self.budgets, slots)
        # The bound came from prices, which are high where charge is scarce.
        prices = self._columns.certificate.prices
        dear = np.flatnonzero(prices > max(prices.max() / 2, 1.5 * np.median(prices))).tolist()
        return advice.stretches(line, [(node, node + 1) for node in dear])

    def best_addition(self, count: int = 1, budget: int | None = None) -> Addition:
        """Where `count` more nodes add most to the optimum. Their budget defaults to the median."""
        if budget is None:
            budget = max(1, int(np.median(self.budgets)))
        if not 1 <= count <= MAX_ADDED or budget < 1:
            raise LonglineError(f"add 1 to {MAX_ADDED} nodes, each with a budget of 1 or more")
        now_slots = self.upper_bound
        return advice.best_addition(
            self.line, self.budgets, self.min_active, count, budget, now_slots
        )

    def _runs(self, scheduler: str, seed: int) -> Iterable[Run]:
        name, problem = scheduler.lower(), (self.line, self.budgets, self.min_active)
        if name == "optimal":
            return [self._optimum]
        if name == "balance":
            return balance(*problem)
        if name == "knapsack":
            from longline.scheduling.programs import knapsack

            return [knapsack(*problem)]
        if name in _BASELINES:
            return _BASELINES[name](*problem, Random(seed))
        raise LonglineError(f"there is no scheduler {scheduler!r}; choose {', '.join(SCHEDULERS)}")

    @cached_property
    def _optimum(self) -> Run:
        if not self.line.monotone:
            return self._columns.schedule()
        slots = self.upper_bound
        if not slots:
            return Run.mixed([])
        totals = share_duties(self.line, capacities(self.budgets, slots), self.min_active, slots)
        return Run(slots, lambda index: hand(totals, slots, index)).shuffled()

    @cached_property
    def _columns(self) -> "ColumnSolver":
        from longline.scheduling.columns import ColumnSolver

        return ColumnSolver(self.line, self.budgets, self.min_active, self._on_step)
