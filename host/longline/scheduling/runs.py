"""How schedules stream: as runs of sets, so that counting slots need not list them."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate

from longline.scheduling.dealing import golden_stride


@dataclass(frozen=True)
class Run:
    """Consecutive slots. `set_at` gives the nodes of each, counted from the run's first."""

    slots: int
    set_at: Callable[[int], list[int]]

    @classmethod
    def of(cls, chain: list[int], slots: int = 1) -> "Run":
        return cls(slots, lambda _: list(chain))

    @classmethod
    def mixed(cls, uses: Iterable[tuple[tuple[int, ...], int]]) -> "Run":
        """Each chain for its number of slots, taking turns."""
        pairs = sorted(uses)
        ends = list(accumulate(slots for _, slots in pairs))
        run = cls(ends[-1] if ends else 0, lambda k: list(pairs[bisect_right(ends, k)][0]))
        return run.shuffled()

    def shuffled(self) -> "Run":
        """The same sets in golden steps, so that neighbours in this run end up far apart."""
        stride = golden_stride(self.slots) if self.slots else 0
        return Run(self.slots, lambda slot: self.set_at(slot * stride % self.slots))

    def __iter__(self) -> Iterator[list[int]]:
        return map(self.set_at, range(self.slots))
