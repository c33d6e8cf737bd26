"""Random lines, and an account of their chains that shares no code with the schedulers."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations, pairwise

from hypothesis import strategies as st

from longline.scheduling import Line, Planner
from longline.site.model import Node, Site


def make_site(positions, range_m, min_active, sinks=(None, None), ranges=None, **settings):
    ranges = ranges or [None] * len(positions)
    nodes = tuple(
        Node(f"n{i}", position, i + 1, range_m=own)
        for i, (position, own) in enumerate(zip(positions, ranges, strict=True))
    )
    return Site("test", nodes, *sinks, range_m, min_active, **settings)


@dataclass(frozen=True)
class Case:
    site: Site
    budgets: list[int]

    @property
    def line(self):
        return Line.from_site(self.site)

    @property
    def planner(self):
        return Planner(self.line, self.budgets, self.site.min_active)

    def is_chain(self, nodes):
        site = self.site
        stops = [
            _sink("left", site.left_m, site.nodes[0]),
            *(site.nodes[node] for node in nodes),
            _sink("right", site.right_m, site.nodes[-1]),
        ]
        return list(nodes) == sorted(set(nodes)) and all(
            self._linked(a, b) for a, b in pairwise(stops)
        )

    def _linked(self, a, b):
        site = self.site
        limit = min(a.range_m or site.range_m, b.range_m or site.range_m, site.max_gap_m or 1e9)
        poor = (a.id, b.id) in site.links or (b.id, a.id) in site.links
        return b.position_m - a.position_m <= limit and not poor

    def chains(self, also_alive=()):
        """Every set of live nodes that may serve a slot, smallest first."""
        alive = [i for i, budget in enumerate(self.budgets) if budget or i in also_alive]
        sizes = range(self.site.min_active, len(alive) + 1)
        return [list(c) for size in sizes for c in combinations(alive, size) if self.is_chain(c)]

    def check(self, sets):
        """The length of a schedule, which must be of chains of at least M nodes within budget."""
        sets = list(sets)
        for nodes in set(map(tuple, sets)):
            assert len(nodes) >= self.site.min_active
            assert self.is_chain(nodes)
        for node, duties in Counter(node for nodes in sets for node in nodes).items():
            assert duties <= self.budgets[node]
        return len(sets)


def _sink(name, position_m, outermost):
    return (
        Node("none", outermost.position_m, 0) if position_m is None else Node(name, position_m, 0)
    )


@st.composite
def cases(draw, plain=False, most_nodes=9, most_budget=9):
    """Small lines on whole metres, so that shared positions and hops of just the range are common.

    Unless `plain`, nodes may have ranges of their own, and links may have been found poor.
    """
    random = draw(st.randoms(use_true_random=True))
    size = random.randint(1, most_nodes)
    positions = [random.randint(0, 2)]
    while len(positions) < size:
        positions.append(positions[-1] + random.choice([0, 1, 1, 2, 3]))
    left, right = 0, positions[-1] + random.randint(0, 2)
    sinks = random.choice([(left, right), (left, right), (left, None), (None, right)])
    ranges, links = None, {}
    if not plain:
        ranges = random.choice([None, [random.randint(3, 9) for _ in positions]])
        names = ["left", *(f"n{i}" for i in range(size)), "right"]
        for _ in range(random.choice([0, 1, 2, size])):
            first = random.randrange(size + 1)
            pair = names[first], names[min(first + random.randint(1, 3), size + 1)]
            links[random.choice([pair, pair[::-1]])] = 0.1
    site = make_site(
        positions,
        random.choice([2, 3, 4, 5, 6, 8, 99]),
        random.randint(1, max(1, size * 2 // 3)),
        sinks,
        ranges,
        max_gap_m=random.choice([None, None, 3, 5]),
        links=links,
    )
    budgets = [random.randint(1, most_budget) * (random.random() > 0.1) for _ in positions]
    return Case(site, budgets)
