from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from longline.errors import LonglineError
from longline.scheduling import LIVE_SCHEDULERS, Line, lifetime, live_scheduler
from scheduling.cases import cases

REFERENCE = Line.from_positions(np.arange(1, 101) * 1500 / 101, 150, (0, 1500))


def drive(name, line, budgets, min_active, slots=10**9, drain=0.0):
    """The sets that a sink would pick, until the line dies."""
    left, sets = np.array(budgets, dtype=float), []
    while len(sets) < slots:
        nodes = live_scheduler(name).pick(line, left, budgets, min_active, len(sets), (), drain)
        if not nodes:
            break
        left[nodes] -= 1
        left -= drain
        sets.append(nodes)
    return sets


def longest_waits(sets, size):
    duties = [[t for t, nodes in enumerate(sets) if node in nodes] for node in range(size)]
    return [np.diff([-1, *slots, len(sets)]).max() for slots in duties]


@pytest.mark.parametrize("name", LIVE_SCHEDULERS)
@settings(max_examples=300)
@given(
    case=cases() | cases(most_budget=300_000),
    due=st.sets(st.integers(0, 8), max_size=3),
    slot=st.integers(0, 2**32),
    drain=st.sampled_from([0.0, 0.1, 3.0]),
)
def test_a_pick_is_a_chain_through_the_due_nodes_whenever_there_is_one(
    name, case, due, slot, drain
):
    due = {node for node in due if node < len(case.budgets)}
    initial = [budget + 3 for budget in case.budgets]
    picked = live_scheduler(name).pick(
        case.line, case.budgets, initial, case.site.min_active, slot, list(due), drain
    )
    chains = case.chains(also_alive=due)
    with_due = [chain for chain in chains if due <= set(chain)]
    assert picked in (with_due or chains or [[]])


@settings(max_examples=150)
@given(cases(plain=True))
def test_replanning_in_every_slot_loses_nothing_of_the_optimum(case):
    sets = drive("optimal", case.line, case.budgets, case.site.min_active)
    assert case.check(sets) == case.planner.upper_bound


@pytest.mark.parametrize("name", ["balance", "optimal"])
@pytest.mark.parametrize("spread", [0, 30_000])
def test_picks_are_small_even_and_regular(name, spread):
    budgets = np.random.default_rng(1).normal(290_000, spread, 100).astype(int)
    sets = drive(name, REFERENCE, budgets, 20, slots=300, drain=0.1)
    assert {len(nodes) for nodes in sets} == {20}
    assert max(np.diff(nodes).max() for nodes in sets) <= 8
    assert max(longest_waits(sets, 100)) <= (13 if spread else 5)


def test_optimal_spends_each_battery_by_its_size():
    budgets = np.tile([100_000, 300_000], 50)
    sets = drive("optimal", REFERENCE, budgets, 20, slots=400)
    duties = Counter(node for nodes in sets for node in nodes)
    assert [duties[node] for node in range(100)] == pytest.approx(budgets / 2500, abs=3)


@pytest.mark.parametrize("name", ["balance", "optimal"])
def test_a_sink_lives_about_as_long_as_projected_with_sleep_drain(name):
    line = REFERENCE.part(range(30), open_right=True)
    budgets = np.random.default_rng(2).integers(100, 200, 30)
    lived = len(drive(name, line, budgets, 6, drain=0.1))
    assert lived == pytest.approx(lifetime(line, budgets, 6, 0.1), rel=0.03)


def test_an_unknown_scheduler_lists_the_live_ones():
    with pytest.raises(LonglineError, match="balance, optimal, cdg"):
        live_scheduler("knapsack")
