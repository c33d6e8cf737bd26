"""The paper's experiments again: writes the figures, and the tables between marks in docs/paper.md.

Everything but the timings is seeded.
"""

import re
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

from longline import Line, Planner
from longline.records import Floats

DOCS = Path(__file__).parents[1] / "docs"
SEED = 2017
LINES = 30  # for each point of a figure
SMALL_CASES = 222
SCALES = (1, 2, 10, 20)
RANGES = (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)
SWEEPS = {
    "(a) N = 50, M = 10": (50, 10, 0.0),
    "(b) N = 100, M = 20": (100, 20, 0.0),
    "(c) N = 100, M = 20, unequal ranges": (100, 20, 0.5),
}
RIVALS = ("cdc", "mecda", "csf", "cdg")
STYLES = {
    "flow bound": ("k", "--", "+"),
    "optimal": ("#009e73", ":", "s"),
    "balance": ("#0072b2", "-", "o"),
    "gbs+m": ("#d55e00", "-", "^"),
    "gbs+r": ("#cc79a7", "-", "v"),
    "cdc": ("#e69f00", "-", "D"),
    "mecda": ("#56b4e9", "-", "*"),
    "csf": ("#777777", "-", "."),
    "cdg": ("#000000", ":", "x"),
}

Lives = dict[str, Floats]  # by scheduler: a row for each point, a column for each line
Claim = tuple[str, str, bool]  # the paper's, our figure, whether they agree

progress = partial(tqdm, leave=False, disable=None)


class Deployment:
    """Uniformly random nodes on 0..1, drawn until they form a chain; budgets from N(50, 5^2)."""

    def __init__(
        self, random: np.random.Generator, size: int, least_range: float, spread: float = 0.0
    ) -> None:
        while True:
            self._positions = np.sort(random.random(size))
            self._factors = random.uniform(1 - spread, 1 + spread, size)
            if self._line(least_range).is_chain(range(size)):
                break
        self._budgets = random.normal(50, 5, size).round()

    def planner(self, reach: float, min_active: int, scale: int = 1) -> Planner:
        return Planner(self._line(reach), scale * self._budgets, min_active)

    def _line(self, reach: float) -> Line:
        return Line.from_positions(self._positions, reach, (0, 1), reach * self._factors)


def measure(points: list[list[Planner]], names: Sequence[str], title: str) -> Lives:
    def life(planner: Planner, name: str, seed: int) -> int:
        if name == "flow bound":
            return int(planner.flow_bound() + 1e-6)
        return planner.slots(name, seed)

    return {
        name: np.array([[life(each, name, k) for k, each in enumerate(row)] for row in points])
        for name in progress(names, title)
    }


def small_lines() -> Lives:
    random = np.random.default_rng([SEED, 0])
    planners = []
    for _ in range(SMALL_CASES):
        line = Deployment(random, int(random.integers(15, 21)), 0.25)
        planners.append(line.planner(0.25, int(random.integers(7, 11))))
    lives = measure([planners], ("knapsack", "optimal", "balance"), "Table III")
    repaired = [len(planner.repair(planner.sets("balance"))) for planner in planners]
    return lives | {"repaired": np.array([repaired])}


def energy_scaling() -> Lives:
    random = np.random.default_rng([SEED, 1])
    lines = [Deployment(random, 100, 0.15) for _ in range(LINES)]
    points = [[line.planner(0.15, 20, scale) for line in lines] for scale in SCALES]
    return measure(points, ("flow bound", "optimal", "balance", "gbs+m", "gbs+r"), "scaling")


def sweep_planners(title: str) -> list[list[Planner]]:
    size, min_active, spread = SWEEPS[title]
    random = np.random.default_rng([SEED, 2, list(SWEEPS).index(title)])
    lines = [Deployment(random, size, RANGES[0], spread) for _ in range(LINES)]
    return [[line.planner(reach, min_active) for line in lines] for reach in RANGES]


def table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def gap_table(small: Lives) -> str:
    def counts(name: str) -> list[int]:
        gaps = np.minimum(small["knapsack"] - small[name], 3).astype(int)
        return [int(cases) for cases in np.bincount(gaps.ravel(), minlength=4)]

    return table(
        ("Slots short of the knapsack", 0, 1, 2, "more"),
        [
            ("The paper's `balance`", 177, 44, 1, 0),
            ("Our `balance`", *counts("balance")),
            ("Our `balance`, repaired", *counts("repaired")),
            ("Our `optimal`", *counts("optimal")),
        ],
    )


def four_node_table() -> str:
    line = Line.from_positions([10, 30, 60, 80], 50, (0, 90))
    rows = []
    for budget in (1, 10, 1000):
        planner = Planner(line, [budget] * 4, 2)
        sets = list(planner.sets("balance"))
        paper = 2 * budget - 1, 2 * budget
        ours = len(sets), len(planner.repair(sets)), planner.slots("optimal")
        rows.append((budget, *paper, *ours))
    header = "Budget", "The paper's `balance`", "Its optimum", "Our `balance`", "Repaired"
    return table((*header, "`optimal`"), rows)


def shares_of_bound(lives: Lives) -> dict[str, Floats]:
    bound = lives["flow bound"]
    return {name: (lives[name] / bound).mean(axis=1) for name in lives if name != "flow bound"}


def scaling_table(scaling: Lives) -> str:
    rows = [
        (f"`{name}`", *(f"{share:.4f}" for share in shares))
        for name, shares in shares_of_bound(scaling).items()
    ]
    gaps = (scaling["optimal"] - scaling["balance"]).max(axis=1)
    return table(("Energy times", *SCALES), [*rows, ("Most slots that `balance` loses", *gaps)])


def sweep_table(title: str, lives: Lives) -> str:
    rows = [(name, *(f"{mean:.1f}" for mean in lives[name].mean(axis=1))) for name in lives]
    return table((title, *RANGES), rows)


def timing_table() -> str:
    points = dict(zip(RANGES, sweep_planners(next(iter(SWEEPS))), strict=True))

    def mean_ms(reach: float, name: str) -> str:
        start_s = time.process_time()
        for planner in points[reach]:
            planner.flow_bound() if name == "flow bound" else planner.slots(name)
        return f"{1000 * (time.process_time() - start_s) / LINES:.0f} ms"

    return table(
        ("N = 50, M = 10", "The paper, range 0.3", "Ours", "The paper, range 0.4", "Ours"),
        [
            (name, first, mean_ms(0.3, name), second, mean_ms(0.4, name))
            for name, first, second in (
                ("balance", "1,403 ms", "1,425 ms"),
                ("flow bound", "4,897 ms", "719 ms"),
            )
        ],
    )


def claims(small: Lives, scaling: Lives, sweeps: list[Lives]) -> Iterator[Claim]:
    equal = [small, scaling, *sweeps[:2]]
    worst = min((lives["balance"] / lives["optimal"]).min() for lives in equal)
    yield "`balance` gets at least half the optimum", f"at worst {worst:.1%}", worst >= 0.5

    shares = shares_of_bound(scaling)
    for name, says, rises in (
        ("balance", "rises", True),
        ("gbs+m", "does not rise", False),
        ("gbs+r", "does not rise", False),
    ):
        figure = f"from {shares[name][0]:.2%} to {shares[name][-1]:.2%}"
        rose = bool((np.diff(shares[name]) > 0).all())
        yield f"The share of the bound of `{name}` {says} with energy", figure, rose == rises
    first, *_, last = (scaling["optimal"] - scaling["balance"]).max(axis=1)
    figure = f"at most {first} at 1x, and {last} at {SCALES[-1]}x"
    yield "The slots that `balance` loses do not grow with energy", figure, last <= first

    met = np.concatenate([lives["optimal"] == lives["flow bound"] for lives in equal[1:]])
    figure = f"rounded down, `optimal` attains it in {met.sum()} of {met.size} cases"
    yield "On equal ranges the flow bound is tight", figure, bool(met.all())
    least = min(shares_of_bound(lives)["balance"].min() for lives in sweeps[:2])
    figure = f"at least {least:.1%} of it on average (we ask for 99 %)"
    yield "On equal ranges `balance` is very close to the flow bound", figure, least >= 0.99
    for name in RIVALS:
        ratios = np.ravel([lives["balance"].sum(1) / lives[name].sum(1) for lives in sweeps])
        figure = f"by {ratios.min():.2f}x to {ratios.max():.2f}x (we ask for 1.10x everywhere)"
        yield f"`balance` significantly outlives `{name}`", figure, ratios.min() >= 1.1
    ratios = np.ravel([lives["cdc"].sum(1) / lives["mecda"].sum(1) for lives in sweeps])
    figure = f"it lives {ratios.min():.2f}x to {ratios.max():.2f}x as long"
    yield "`cdc` balances energy better than `mecda`", figure, ratios.min() > 1
    change = max(np.ptp(lives[name], axis=0).max() for lives in sweeps for name in ("cdg", "csf"))
    yield "`cdg` and `csf` gain nothing from range", f"{change} slots gained", change == 0
    beaten = int((sweeps[2]["optimal"] > sweeps[2]["flow bound"]).sum())
    figure = f"exceeded in {beaten} of {sweeps[2]['optimal'].size} cases"
    yield "On unequal ranges the flow bound may not hold", figure, beaten > 0


def draw(axes: Axes, xs: Sequence[float], curves: dict[str, Floats], xlabel: str) -> None:
    for name, ys in curves.items():
        colour, dashes, marker = STYLES[name]
        axes.plot(xs, ys, label=name, color=colour, ls=dashes, marker=marker, fillstyle="none")
    axes.set(xlabel=xlabel, xticks=xs)
    axes.grid(alpha=0.3)


def save(figure: Figure, name: str) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(DOCS / "img" / name, dpi=100, metadata={"Software": None})


def plot(scaling: Lives, sweeps: list[Lives]) -> None:
    figure = Figure((6.5, 3.6), layout="constrained")
    axes = figure.add_subplot(title="N = 100, M = 20, range 0.15", ylabel="lifetime / flow bound")
    draw(axes, SCALES, shares_of_bound(scaling), "initial energy, times")
    save(figure, "paper-scaling.png")

    figure = Figure((12, 3.8), layout="constrained")
    for place, (title, lives) in enumerate(zip(SWEEPS, sweeps, strict=True), start=1):
        axes = figure.add_subplot(1, 3, place, title=title, ylim=(0, 265), ylabel="mean slots")
        draw(axes, RANGES, {name: lives[name].mean(axis=1) for name in lives}, "range / length")
    save(figure, "paper-ranges.png")


def fill_in(page: Path, tables: dict[str, str]) -> None:
    text = page.read_text("utf-8")
    for name, content in tables.items():
        marks = re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", text, re.DOTALL)
        if marks is None:
            sys.exit(f"{page} lacks the marks <!-- {name} --> and <!-- /{name} -->; put them back")
        text = f"{text[: marks.start(1)]}\n\n{content}\n\n{text[marks.end(1) :]}"
    page.write_text(text, "utf-8")


def main() -> int:
    small, scaling = small_lines(), energy_scaling()
    names = ("flow bound", "optimal", "balance", *RIVALS)
    sweeps = [measure(sweep_planners(title), names, title) for title in SWEEPS]
    verdicts = [
        (claim, figure, "agrees" if agrees else "**differs**")
        for claim, figure, agrees in claims(small, scaling, sweeps)
    ]
    tables = {
        "claims": table(("The paper says", "We measure", "Verdict"), verdicts),
        "gaps": gap_table(small),
        "four": four_node_table(),
        "scaling": scaling_table(scaling),
        "ranges": "\n\n".join(map(sweep_table, SWEEPS, sweeps)),
        "timing": timing_table(),
    }
    plot(scaling, sweeps)
    fill_in(DOCS / "paper.md", tables)

    exact = np.array_equal(small["optimal"], small["knapsack"]) and all(
        np.array_equal(lives["optimal"], lives["flow bound"]) for lives in (scaling, *sweeps[:2])
    )
    print(*tables.values(), sep="\n\n")
    print(f"\nClosed form = knapsack = flow bound on equal ranges: {'met' if exact else 'MISSED'}")
    return int(not exact)


if __name__ == "__main__":
    sys.exit(main())
