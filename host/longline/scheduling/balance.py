"""The paper's scheduler, Algorithms 1 and 2."""

from collections.abc import Iterator

import numpy as np

from longline.scheduling.chains import ChainSearch
from longline.scheduling.line import Ints, Line
from longline.scheduling.runs import Run

MAX_PERIOD = 4096  # slots remembered while looking for a repeat


def balance(line: Line, budgets: Ints, min_active: int) -> Iterator[Run]:
    """In each slot, the smallest chain whose nodes have the largest shares of their budgets left.

    When some slots have cost every live node the same share, the choice stands as it did before
    them. They then repeat until a node is nearly spent, and need not be searched for again.
    """
    search = ChainSearch(line)
    left, full = budgets.copy(), np.maximum(budgets, 1)
    mark, recent, period = left.copy(), list[list[int]](), 16
    while chain := search.fewest(np.where(left > 0, left / full, -np.inf), min_active):
        yield Run.of(chain)
        left[chain] -= 1
        recent.append(chain)
        spent, alive = mark - left, mark > 0
        if (spent * full[chain[0]] == spent[chain[0]] * full)[alive].all():
            repeats = int((left[alive] // spent[alive]).min())
            yield _repeat(recent, repeats)
            left -= repeats * spent
        elif len(recent) < period:
            continue
        mark, recent, period = left.copy(), [], min(2 * period, MAX_PERIOD)


def _repeat(chains: list[list[int]], times: int) -> Run:
    return Run(times * len(chains), lambda slot: list(chains[slot % len(chains)]))
