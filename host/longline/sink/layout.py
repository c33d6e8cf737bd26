"""The stretches of the line that the sinks can reach, and the chains that serve them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from longline.records import Floats
from longline.scheduling import Line, LiveScheduler
from longline_protocol.chain import Chain
from longline_protocol.frame import LEFT, RIGHT

_MOST_SHIFTS = 12  # up to here a set takes one digit a node
_WITNESSES = 3  # a bridge whose links to this many nearest nodes are poor has a poor radio


@dataclass(frozen=True)
class Stretch:
    indices: list[int]  # in the whole line, ascending
    line: Line  # of these nodes alone
    backward: bool
    through: bool

    @property
    def frontier(self) -> int:
        """The node that is farthest from the stretch's sink."""
        return self.indices[0 if self.backward else -1]


@dataclass(frozen=True)
class Layout:
    """One stretch from sink to sink, or one from each sink as far as it goes."""

    addresses: Sequence[int]
    stretches: list[Stretch]
    deaf_side: int | None = None  # a bridge that is left out, since its nearest nodes fail it

    @property
    def size(self) -> int:
        return sum(len(stretch.indices) for stretch in self.stretches)

    def pick(
        self,
        scheduler: LiveScheduler,
        residual: Floats,
        initial: Floats,
        min_active: int,
        slot: int,
        due: Collection[int],
        drain: float,
    ) -> list[Chain]:
        chains = []
        for stretch in self.stretches:
            own = stretch.indices
            # A gauge can be wrong. A node that is really spent stops by itself.
            left = np.maximum(residual[own], 1)
            forced = [at for at, index in enumerate(own) if index in due]
            wanted = min(math.ceil(min_active * len(own) / self.size), len(own))
            picked: list[int] = []
            while wanted and not picked:
                picked = scheduler.pick(
                    stretch.line, left, initial[own], wanted, slot, forced, drain
                )
                wanted //= 2
            chains.append(self._chain(stretch, [own[at] for at in picked]))
        return chains

    def rotation(self, min_active: int) -> list[list[Chain]]:
        """Sets for nodes to follow on their own. No node wakes more often than it usually does.

        Every k-th node is a chain, if no chain can jump k nodes. Where the line is too sparse for
        N/M such shifts, some slots stay empty.
        """
        period = min(max(1, self.size // min_active), 999)
        sets: list[list[Chain]] = [[] for _ in range(period)]
        for stretch in self.stretches:
            starts, stops = stretch.line.windows
            shifts = min(period, _MOST_SHIFTS, len(stretch.indices), *(stops - starts))
            for shift in range(shifts):
                chain = self._chain(stretch, stretch.indices[shift::shifts])
                sets[shift * period // shifts].append(chain)
        return sets

    def _chain(self, stretch: Stretch, indices: list[int]) -> Chain:
        members = [self.addresses[index] for index in indices]
        return Chain(
            members[::-1] if stretch.backward else members, stretch.backward, stretch.through
        )


def lay_out(
    line: Line,
    addresses: Sequence[int],
    trusted: Collection[int],
    sides: Collection[int],
    poor_links: Collection[tuple[int, int]],
) -> Layout:
    """Poor links are avoided, unless that would cost the line a node or break it in two."""
    index = {address: at for at, address in enumerate(addresses)} | {LEFT: -1, RIGHT: line.size}
    alive = [at for at, address in enumerate(addresses) if address in trusted]
    poor = [(index[a], index[b]) for a, b in poor_links if a in index and b in index]

    def avoiding(links: list[tuple[int, int]]) -> Layout:
        return Layout(addresses, _stretches(line.without_links(links), alive, sides))

    layouts = [avoiding(poor)]
    if poor:
        cut_off = set(alive).difference(*(it.indices for it in layouts[0].stretches))
        layouts += [avoiding([link for link in poor if cut_off.isdisjoint(link)]), avoiding([])]
    best = max(layouts, key=lambda it: (it.size, any(s.through for s in it.stretches)))
    for side in sides if len(sides) > 1 else ():
        near = [at for at in alive if line.in_reach(index[side], at)]
        near = near[:_WITNESSES] if side == LEFT else near[-_WITNESSES:]
        if near and all(tuple(sorted((side, addresses[at]))) in poor_links for at in near):
            without = lay_out(line, addresses, trusted, set(sides) - {side}, poor_links)
            if without.size >= best.size:
                return replace(without, deaf_side=side)
    return best


def _stretches(line: Line, alive: list[int], sides: Collection[int]) -> list[Stretch]:
    from_left = _reached(line, -1, alive) if LEFT in sides else []
    from_right = _reached(line, line.size, alive[::-1])[::-1] if RIGHT in sides else []
    if both := sorted(set(from_left) & set(from_right)):
        return [Stretch(both, line.part(both), False, True)]
    ends = [(from_left, False), (from_right, True)]
    return [
        Stretch(nodes, line.part(nodes, backward, not backward), backward, False)
        for nodes, backward in ends
        if nodes
    ]


def _reached(line: Line, sink: int, nodes: list[int]) -> list[int]:
    """Those of `nodes`, in their order, that a frame from that sink can get to."""
    width = len(line.hops)
    reached = [sink]
    for node in nodes:
        if any(line.in_reach(other, node) for other in reversed(reached[-width:])):
            reached.append(node)
    return reached[1:]
