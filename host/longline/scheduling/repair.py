"""Lemma 3: gaining slots from a finished schedule along a backward arc."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product

from longline.errors import LonglineError
from longline.scheduling.line import Ints, Line

# For each node, a path to it from a sink for each number of live nodes on the way.
Paths = dict[int, dict[int, list[int]]]


def repair(
    line: Line, budgets: Ints, min_active: int, sets: Iterable[Iterable[int]]
) -> list[list[int]]:
    """The schedule, one slot longer for every backward arc that can be used.

    A past slot hops from u to v. If live nodes lead from the left sink to v, and from u to the
    right sink, then that slot can be cut between u and v and each half completed: two slots.
    """
    schedule, left = list[list[int]](), budgets.copy()
    for slot, nodes in enumerate(sets):
        chain = sorted(nodes)
        if len(chain) < min_active or not line.is_chain(chain) or not left[chain].all():
            raise LonglineError(
                f"slot {slot} is not a chain of at least {min_active} nodes within their budgets"
            )
        left[chain] -= 1
        schedule.append(chain)
    while found := next(_splits(line, left, min_active, schedule), None):
        slot, first, second = found
        left[schedule[slot]] += 1
        left[first] -= 1
        left[second] -= 1
        schedule[slot] = first
        schedule.append(second)
    return schedule


def _splits(
    line: Line, left: Ints, min_active: int, schedule: list[list[int]]
) -> Iterator[tuple[int, list[int], list[int]]]:
    """Slots, each with two chains that can replace it."""
    nodes = list(range(line.size))
    heads, tails = _paths(line, left, -1, nodes), _paths(line, left, line.size, nodes[::-1])
    for chain, slot in {tuple(chain): slot for slot, chain in enumerate(schedule)}.items():
        for cut, (u, v) in enumerate(pairwise(chain), start=1):
            firsts = _long_enough(tails[u], min_active - cut)
            seconds = _long_enough(heads[v], min_active - len(chain) + cut)
            for tail, head in product(firsts, seconds):
                if all(left[node] > 1 for node in set(tail) & set(head)):
                    yield slot, [*chain[:cut], *reversed(tail)], [*head, *chain[cut:]]


def _long_enough(paths: dict[int, list[int]], count: int) -> list[list[int]]:
    return [paths[size] for size in sorted(paths) if size >= count]


def _paths(line: Line, left: Ints, sink: int, nodes: list[int]) -> Paths:
    paths: Paths = {}
    width = len(line.hops)
    for place, node in enumerate(nodes):
        paths[node] = {0: []} if line.in_reach(sink, node) else {}
        for before in nodes[max(0, place - width) : place]:
            if left[before] and line.in_reach(before, node):
                for size, path in paths[before].items():
                    if size + 1 not in paths[node]:
                        paths[node][size + 1] = [*path, before]
    return paths
