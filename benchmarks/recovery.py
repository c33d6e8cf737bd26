"""The decoders on four public sets of measurements, and what a slot costs them."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, product
from statistics import geometric_mean
from typing import Any

import numpy as np
from _common import DATA

from longline.hydraulics.pipeline import pipeline_pressures
from longline.records import Floats
from longline.recovery import DECODERS, make_decoder
from longline.scheduling import Planner
from longline.site import Node, Site, load_site
from longline.site.readings import read_readings
from longline.studies.trial import WARM_UP_SLOTS, Score, active_sets, observe, recover, score
from longline.studies.tuning import assess

SETS = {  # range, M, resolution
    "stream": (120, 6, 0.001),
    "well": (450, 20, 0.01),
    "freeway": (150, 10, 0.01),
    "tunnel": (330, 5, 0.01),
}
SLOTS = 400
TARGETS = {"optimal": (0.28, 1.0), "balance": (0.33, 1.2)}  # the geometric mean, the worst set
COVERAGE = (0.90, 0.99)
TIMED_SLOTS = 60

Row = tuple[list[str], bool | None]  # cells, and whether the target is met
Scores = list[list[Score]]  # by set and start


@dataclass(frozen=True)
class Case:
    site: Site
    truth: Floats

    @property
    def yardstick(self) -> float:
        """The RMSE of linear interpolation, if slot t samples every k-th node from t mod k."""
        positions_m = np.array([node.position_m for node in self.site.nodes])
        stride = len(positions_m) // self.site.min_active
        errors = []
        for slot, row in list(enumerate(self.truth))[WARM_UP_SLOTS:]:
            nodes = np.arange(slot % stride, len(row), stride)
            nodes = nodes[np.isfinite(row[nodes])]
            errors.append(np.interp(positions_m, positions_m[nodes], row[nodes]) - row)
        return math.sqrt(np.nanmean(np.square(errors)))

    @property
    def unequal_nodes(self) -> tuple[Node, ...]:
        sizes_mah = np.random.default_rng(0).normal(2500, 250, len(self.site.nodes))
        pairs = zip(self.site.nodes, sizes_mah, strict=True)
        return tuple(replace(node, battery_mah=mah) for node, mah in pairs)

    def trials(self, **settings: Any) -> list[Score]:
        """One for each slot that the rotation can start at: it is luck who sees a sudden event."""
        site = replace(self.site, **settings)
        starts = range(len(site.nodes) // site.min_active)
        sets = list(islice(active_sets(site), SLOTS + len(starts)))
        return [score(self.truth, recover(site, self.truth, sets[start:])) for start in starts]


def load(name: str) -> Case:
    range_m, min_active, resolution = SETS[name]
    nodes = DATA / f"{name}.nodes.csv"
    site = load_site(nodes, range_m=range_m, min_active=min_active, resolution=resolution)
    return Case(site, read_readings(DATA / f"{name}.readings.csv", site).values[:SLOTS])


def ratios(cases: list[Case], scores: Scores, pool: Callable[[Floats], float]) -> list[float]:
    """For each set, then their geometric mean."""
    pairs = zip(cases, scores, strict=True)
    each = [pool(np.array([s.rmse for s in starts])) / case.yardstick for case, starts in pairs]
    return [*each, geometric_mean(each)]


def rms(errors: Floats) -> float:
    return math.sqrt(np.mean(errors**2))


def ratio_row(label: str, figures: list[float], target: str = "", met: bool | None = None) -> Row:
    return [label, *(f"{figure:.3f}" for figure in figures), target], met


def accuracy(cases: list[Case]) -> Iterator[Row]:
    yield ["Yardstick, RMSE", *(f"{case.yardstick:.3g}" for case in cases), "", ""], None
    for (scheduler, (mean, worst)), decoder in product(TARGETS.items(), DECODERS):
        scores = [case.trials(scheduler=scheduler, decoder=decoder) for case in cases]
        label, pooled = f"`{scheduler}`, `{decoder}`", ratios(cases, scores, rms)
        if decoder != "adaptive":
            yield ratio_row(label, pooled)
            continue
        met = pooled[-1] <= mean and max(pooled) <= worst
        yield ratio_row(label, pooled, f"mean {mean}, each {worst}", met)
        yield ratio_row("each set's best start", ratios(cases, scores, min))
        yield ratio_row("each set's worst start", ratios(cases, scores, max))
        shares = [np.mean([s.coverage for s in starts]) for starts in scores]
        cells = ["its 95 % intervals hold", *(f"{share:.1%}" for share in shares), "", "90 to 99 %"]
        yield cells, all(COVERAGE[0] <= share <= COVERAGE[1] for share in shares)


def harder(cases: list[Case]) -> Iterator[Row]:
    scores = [case.trials(nodes=case.unequal_nodes) for case in cases]
    yield ratio_row("`balance`, `adaptive`, unequal batteries", ratios(cases, scores, rms))
    for decoder in ("adaptive", "paper"):
        scores = [
            case.trials(decoder=decoder, sums=math.ceil(case.site.min_active / 2)) for case in cases
        ]
        yield ratio_row(f"`balance`, `{decoder}`, M/2 sums", ratios(cases, scores, rms))


def savings(cases: list[Case]) -> Iterator[Row]:
    """The fewest nodes with which `optimal` and `adaptive` match `balance` and `paper`."""
    counts, gains, floors = [], [], []
    for case in cases:
        paper = assess(replace(case.site, scheduler="balance", decoder="paper"), case.truth)
        site = replace(case.site, scheduler="optimal")
        shortest = len(next(active_sets(replace(case.site, min_active=1))))
        sizes = range(shortest, len(site.nodes) + 1)
        choices = (assess(replace(site, min_active=size), case.truth) for size in sizes)
        ours = next(choice for choice in choices if choice.rmse <= paper.rmse)
        counts.append(f"{ours.min_active} for {paper.min_active}")
        floors.append(str(shortest))
        gains.append(ours.lifetime_slots / Planner.from_site(case.site).estimate("balance").slots)
    yield ["M that matches `balance`, `paper`", *counts, "", ""], None
    yield ["the shortest chain", *floors, "", ""], None
    cells = [f"{gain:.2f}x" for gain in (*gains, geometric_mean(gains))]
    yield ["the lifetime that this buys", *cells, ""], None


def slot_cost(name: str, count: int, sums: int | None = None) -> tuple[float, int]:
    """Mean CPU milliseconds a slot, once the decoder is warm, and the bytes of its state."""
    nodes = tuple(Node(f"n{k}", 15.0 * k, k) for k in range(1, count + 1))
    site = Site("line", nodes, 0, 15.0 * (count + 1), 150, count // 5, sums=sums)
    positions_m = [node.position_m for node in nodes]
    decoder = make_decoder(name, positions_m, site.resolution)
    rows = pipeline_pressures(positions_m, site.slot_s, 0, None)
    slots = zip(range(WARM_UP_SLOTS + TIMED_SLOTS), active_sets(site), rows, strict=False)
    times_s = []
    for observation in [observe(site, *slot) for slot in slots]:
        start_s = time.process_time()
        decoder.step(observation)
        times_s.append(time.process_time() - start_s)
    return 1000 * float(np.mean(times_s[WARM_UP_SLOTS:])), len(decoder.state())


def costs() -> Iterator[Row]:
    for count, sums in ((100, None), (100, 10), (1000, None), (1000, 100)):
        ours_ms, size = slot_cost("adaptive", count, sums)
        if count == 100:
            limit_ms = slot_cost("paper", count, sums)[0]
            target = f"`paper`: {limit_ms:.1f} ms"
        else:
            limit_ms, target = 3000, "1 % of 5 minutes: 3,000 ms"
        line = f"N = {count:,}, M = {count // 5}, {sums or count // 5} sums"
        yield [line, f"{size / 1000:.1f} kB", f"{ours_ms:.1f} ms", target], ours_ms <= limit_ms


def show(header: list[str], rows: Iterator[Row]) -> bool:
    """Print a table, and tell whether all of its targets are met."""
    print("| " + " | ".join([*header, ""]) + "|\n" + "|---" * (len(header) + 1) + "|")
    verdicts = []
    for cells, met in rows:
        verdicts.append("" if met is None else "met" if met else "missed")
        print("| " + " | ".join([*cells, verdicts[-1]]) + " |", flush=True)
    print()
    return "missed" not in verdicts


def main() -> int:
    met = True
    if all((DATA / f"{name}.readings.csv").is_file() for name in SETS):
        cases = [load(name) for name in SETS]
        rows = (row for part in (accuracy, harder, savings) for row in part(cases))
        met = show(["RMSE over the yardstick", *SETS, "Geometric mean", "Target"], rows)
    else:
        print(f"Skipped the accuracy: $LONGLINE_DATA lacks the sets {', '.join(SETS)}.\n")
    met &= show(["`adaptive`, simulated pipeline", "State", "CPU time a slot", "Target"], costs())
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
