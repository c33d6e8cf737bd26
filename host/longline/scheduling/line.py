"""Who can hand a frame to whom."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from longline.errors import LonglineError
from longline.records import Floats
from longline.site.model import Site

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MIN_DELIVERY = 0.5  # a surveyed link below this, either way, is not used
SLACK_M = 1e-7  # so that rounding cannot break a hop of exactly the range
MAX_HOPS = 20_000_000  # cells in the table of hops: 160 MB as floats


@dataclass(frozen=True, eq=False)
class Line:
    """Nodes 0..N-1 in order of position, between the sinks -1 and N. Immutable.

    The arrays count *stations*: 0 is the left sink, i + 1 is node i, N + 1 is the right sink.
    """

    stations_m: Floats
    ranges_m: Floats
    range_m: float  # of the sinks, and of a node that is added
    banned: frozenset[tuple[int, int]] = frozenset()  # node indices, the lower first

    @classmethod
    def from_positions(
        cls,
        positions_m: ArrayLike,
        range_m: float,
        sinks_m: tuple[float | None, float | None] = (None, None),
        node_ranges_m: ArrayLike | None = None,
        max_gap_m: float | None = None,
    ) -> "Line":
        """A line of nodes at ascending positions. A sink of None stands at the outermost node."""
        positions = np.asarray(positions_m, dtype=float)
        if positions.ndim != 1 or not positions.size:
            raise LonglineError("a line needs a list of at least one position")
        left, right = sinks_m
        ends = positions[0] if left is None else left, positions[-1] if right is None else right
        stations = np.concatenate(([ends[0]], positions, [ends[1]]))
        if not np.isfinite(stations).all() or (np.diff(stations) < 0).any():
            raise LonglineError(
                "positions must be finite, ascending and between the sinks; "
                "sort the nodes, or move the sinks to the ends"
            )
        ranges = np.full(stations.size, float(range_m))
        if node_ranges_m is not None:
            if np.shape(node_ranges_m) != positions.shape:
                raise LonglineError(f"give one range for each of the {positions.size} nodes")
            ranges[1:-1] = node_ranges_m
        if max_gap_m is not None:
            ranges = np.minimum(ranges, max_gap_m)
        if not (ranges > 0).all():
            raise LonglineError("ranges and the largest gap must be above 0 m")
        return cls(stations, ranges, float(ranges[0]))

    @classmethod
    def from_site(cls, site: Site) -> "Line":
        """The site's geometry, without the links that its survey found poor."""
        line = cls.from_positions(
            [node.position_m for node in site.nodes],
            site.range_m,
            (site.left_m, site.right_m),
            [site.range_m if node.range_m is None else node.range_m for node in site.nodes],
            site.max_gap_m,
        )
        sinks = (("left", -1, site.left_m), ("right", line.size, site.right_m))
        index = {name: i for name, i, position_m in sinks if position_m is not None}
        index |= {name: i for i, name in enumerate(site.ids)}
        return line.without_links(
            (index[a], index[b])
            for (a, b), delivery in site.links.items()
            if delivery < MIN_DELIVERY and a in index and b in index
        )

    @property
    def size(self) -> int:
        """N, the number of nodes."""
        return self.stations_m.size - 2

    @property
    def positions_m(self) -> Floats:
        return self.stations_m[1:-1]

    def in_reach(self, i: int, j: int) -> bool:
        """Whether each of the two hears the other. The sinks are -1 and N."""
        i, j = min(i, j), max(i, j)
        limit_m = min(self.ranges_m[i + 1], self.ranges_m[j + 1]) + SLACK_M
        near = self.stations_m[j + 1] <= self.stations_m[i + 1] + limit_m
        return bool(near) and (i, j) not in self.banned

    def is_chain(self, indices: Iterable[int]) -> bool:
        """Whether a frame gets from sink to sink through every one of these nodes in order."""
        path = [-1, *sorted(indices), self.size]
        return all(i < j for i, j in pairwise(path)) and all(
            self.in_reach(i, j) for i, j in pairwise(path)
        )

    def without_links(self, pairs: Iterable[tuple[int, int]]) -> "Line":
        """The same line, with these hops banned in both directions."""
        more = {(min(i, j), max(i, j)) for i, j in pairs if i != j and self.in_reach(i, j)}
        return replace(self, banned=self.banned | more) if more else self

    def part(
        self, indices: Iterable[int], open_left: bool = False, open_right: bool = False
    ) -> "Line":
        """The line of these nodes alone, numbered afresh.

        At an open end the sink stands at the outermost of them, and is linked to it.
        """
        kept = [-1, *sorted(set(indices)), self.size]
        chosen = np.array(kept) + 1
        stations, ranges = self.stations_m[chosen], self.ranges_m[chosen]
        index = {old: new for new, old in enumerate(kept, start=-1)}
        if open_left:
            stations[0] = stations[1]
            del index[-1]
        if open_right:
            stations[-1] = stations[-2]
            del index[self.size]
        banned = {(index[i], index[j]) for i, j in self.banned if i in index and j in index}
        return Line(stations, ranges, self.range_m, frozenset(banned))

    @cached_property
    def uniform(self) -> bool:
        """Whether distance alone decides who is in reach."""
        return not self.banned and bool((self.ranges_m == self.range_m).all())

    @cached_property
    def hops(self) -> Bools:
        """`hops[d, s]`: station s reaches station s + 1 + d."""
        starts = np.arange(self.size + 1)
        width = max(1, int((self._own_reach - starts).max()))
        if width * starts.size > MAX_HOPS:
            raise LonglineError(
                f"{self.size:,} nodes with up to {width:,} in range are too many to search hop "
                "by hop; use equal ranges with `--scheduler optimal`, or plan the line in parts"
            )
        ends = starts + np.arange(1, width + 1)[:, None]
        hops: Bools = ends <= self._own_reach
        ends = np.minimum(ends, self.size + 1)
        hops &= self.stations_m[ends] <= self.stations_m[starts] + (self.ranges_m[ends] + SLACK_M)
        for i, j in self.banned:
            if j - i <= width:
                hops[j - i - 1, i + 1] = False
        return hops

    @cached_property
    def unevenness(self) -> Floats:
        """The square of each hop's length, laid out like `hops`. It sums to at most 1 on a chain.

        Among chains of one size the sum is least when the nodes are evenly spaced.
        """
        starts = np.arange(self.size + 1)
        ends = np.minimum(starts + np.arange(1, len(self.hops) + 1)[:, None], self.size + 1)
        length_m = float(self.stations_m[-1] - self.stations_m[0]) or 1.0
        shares: Floats = (self.stations_m[ends] - self.stations_m[starts]) / length_m
        return shares * shares

    @cached_property
    def reach(self) -> Ints:
        """For stations 0..N, the last station that it or any before it reaches. Never falls."""
        if self.uniform:
            return self._own_reach
        farthest = (self.hops * np.arange(1, len(self.hops) + 1)[:, None]).max(axis=0)
        return np.maximum.accumulate(np.arange(self.size + 1) + farthest)

    @cached_property
    def monotone(self) -> bool:
        """Whether every station reaches all stations up to its `reach`: the closed form's case."""
        if self.uniform:
            return True
        return bool((self.hops.sum(axis=0) == self.reach - np.arange(self.size + 1)).all())

    @cached_property
    def windows(self) -> tuple[Ints, Ints]:
        """The slices of nodes, `start[w]:stop[w]`, that no chain can jump."""
        starts = np.flatnonzero(self.reach <= self.size)
        return starts, self.reach[starts]

    @cached_property
    def _own_reach(self) -> Ints:
        limits_m = self.stations_m[:-1] + (self.ranges_m[:-1] + SLACK_M)
        return np.searchsorted(self.stations_m, limits_m, side="right") - 1
