"""The paper's two programs, on HiGHS: Lemma 1's knapsack and Theorem 1's flow."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

from longline.errors import LonglineError
from longline.records import Floats
from longline.scheduling.line import Ints, Line
from longline.scheduling.runs import Run

Chain = tuple[int, ...]

MAX_KNAPSACK_NODES = 24
MAX_PROFILES = 200_000
MAX_KNAPSACK_S = 120
MAX_FLOW_ARCS = 200_000
SIFTED = 200  # profiles added in a round


def membership(chains: Sequence[Chain], size: int) -> sparse.csc_array:
    """The paper's Q: a row for each node, a column for each chain."""
    starts = np.cumsum([0, *map(len, chains)], dtype=np.int32)
    rows = np.fromiter((node for chain in chains for node in chain), dtype=np.int32)
    return sparse.csc_array((np.ones(rows.size), rows, starts), shape=(size, len(chains)))


def knapsack(line: Line, budgets: Ints, min_active: int) -> Run:
    """The longest schedule, as an integer program over activation profiles. For small lines."""
    remedy = "use `--scheduler optimal`"
    if line.size > MAX_KNAPSACK_NODES:
        raise LonglineError(
            f"the knapsack lists every chain, so it takes at most {MAX_KNAPSACK_NODES} nodes, "
            f"not {line.size}; {remedy}"
        )
    profiles = []
    for profile in _profiles(line, budgets, min_active):
        profiles.append(profile)
        if len(profiles) > MAX_PROFILES:
            raise LonglineError(
                f"the knapsack takes at most {MAX_PROFILES:,} activation profiles, and this line "
                f"has more; {remedy}"
            )
    if not profiles:
        return Run.mixed([])
    matrix = membership(profiles, line.size)
    uses, most = _dive(matrix, budgets)
    if uses.sum() < most:
        result = milp(
            -np.ones(len(profiles)),
            integrality=1,
            constraints=LinearConstraint(matrix, ub=budgets),
            options={"mip_rel_gap": 0, "presolve": False, "time_limit": MAX_KNAPSACK_S},
        )
        if not result.success:
            raise LonglineError(f"HiGHS did not solve the knapsack ({result.message}); {remedy}")
        uses = np.rint(result.x).astype(np.int64)
    return Run.mixed((profiles[column], int(uses[column])) for column in np.flatnonzero(uses))


def relax(matrix: sparse.csc_array, budgets: Ints) -> tuple[Floats, Floats]:
    """How long each chain runs when slots may be split, and what each node's charge is worth."""
    values = -np.ones(matrix.shape[1])
    result = linprog(values, A_ub=matrix, b_ub=budgets, options={"presolve": False})
    if not result.success:
        raise LonglineError(f"HiGHS failed ({result.message}); use `--scheduler balance`")
    return result.x, np.maximum(-result.ineqlin.marginals, 0.0)


def _dive(matrix: sparse.csc_array, budgets: Ints) -> tuple[Ints, int]:
    """Whole uses, by rounding the relaxation down again and again, and the relaxation's bound.

    They nearly always meet, which spares minutes of branching among profiles that are all alike.
    """
    uses, most = np.zeros(matrix.shape[1], dtype=np.int64), 0
    while True:
        left = budgets - (matrix @ uses).astype(np.int64)
        usable = np.flatnonzero((left == 0) @ matrix == 0)
        if not usable.size:
            return uses, most
        shares = _sift(matrix[:, usable], left)
        most = most or whole(shares.sum())
        uses[usable] += shares.astype(np.int64)
        if shares.max() < 1:
            uses[usable[shares.argmax()]] += 1


def _sift(matrix: sparse.csc_array, budgets: Ints) -> Floats:
    """The relaxation over all columns, of which HiGHS sees only those that have been worth it."""
    shares, costs = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1])
    seen = np.zeros(shares.size, dtype=bool)
    while (cheap := np.flatnonzero((costs < 1 - 1e-9) & ~seen)).size:
        seen[cheap[:: cheap.size // SIFTED + 1]] = seen[cheap[costs[cheap].argmin()]] = True
        shares[seen], prices = relax(matrix[:, seen], budgets)
        costs = prices @ matrix
    return shares


def _profiles(line: Line, budgets: Ints, min_active: int) -> Iterator[Chain]:
    """The chains of live nodes, but for those that stay valid without one of their nodes."""
    sink = line.size
    stops = [*np.flatnonzero(budgets).tolist(), sink]
    ahead = {i: {j for j in stops if j > i and line.in_reach(i, j)} for i in [-1, *stops]}

    def extend(path: Chain, has_spare: bool) -> Iterator[Chain]:
        for node in sorted(ahead[path[-1]]):
            spare = has_spare or (len(path) > 1 and node in ahead[path[-2]])
            count = len(path) - (node == sink)
            if spare and count > min_active:
                continue
            if node == sink and count >= min_active:
                yield path[1:]
            elif node < sink and count + sink - 1 - node >= min_active:
                yield from extend((*path, node), spare)

    return extend((-1,), False)


def flow_bound(line: Line, budgets: Ints, min_active: int) -> float:
    """The most flow from sink to sink, within the budgets, that passes M nodes on average.

    The relaxed program treats all slots alike, so their flows are summed: one variable an arc.
    """
    steps, tails = np.nonzero(line.hops)
    heads, arcs = tails + steps + 1, np.arange(tails.size)
    if arcs.size > MAX_FLOW_ARCS:
        raise LonglineError(
            f"the flow program takes at most {MAX_FLOW_ARCS:,} links, not {arcs.size:,}; "
            "the upper bound that `plan` always gives needs no program"
        )
    if not arcs.size:
        return 0.0
    shape, ones = (line.size + 2, arcs.size), np.ones(arcs.size)
    entering = sparse.csr_array((ones, (heads, arcs)), shape)[1:-1]
    leaving = sparse.csr_array((ones, (tails, arcs)), shape)[1:-1]
    from_sink = (tails == 0).astype(float)
    too_few = sparse.csr_array((min_active * from_sink - (tails > 0))[None, :])
    result = linprog(
        -from_sink,
        A_ub=sparse.vstack((entering, too_few)),
        b_ub=np.append(budgets, 0),
        A_eq=entering - leaving,
        b_eq=np.zeros(line.size),
    )
    if not result.success:
        raise LonglineError(f"HiGHS did not solve the flow program: {result.message}")
    return max(0.0, float(-result.fun))


def whole(bound: float) -> int:
    """A solver's bound in whole slots, allowing for its rounding."""
    return math.floor(bound * (1 + 1e-9) + 1e-6)
