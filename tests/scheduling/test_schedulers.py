import tracemalloc
from collections import Counter
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from longline.errors import LonglineError
from longline.scheduling import SCHEDULERS, Line, Planner, lifetime
from longline.scheduling.chains import ChainSearch
from scheduling.cases import Case, cases, make_site


def scattered(seed, size, range_m, min_active, unequal=False):
    random = np.random.default_rng(seed)
    positions = np.sort(random.uniform(0, 1000, size)).tolist()
    ranges = (range_m * random.uniform(0.5, 1.5, size)).tolist() if unequal else None
    budgets = random.integers(20, 80, size).tolist()
    return Case(make_site(positions, range_m, min_active, (0, 1000), ranges), budgets)


EDGES = {  # each with its lifetime, worked out by hand
    "nodes at one position": (Case(make_site([5, 5, 5], 5, 2, (0, 10)), [4, 3, 3]), 5),
    "hops of just the range": (Case(make_site([5, 10, 15], 5, 1, (0, 20)), [4, 3, 9]), 3),
    "an empty battery to jump": (Case(make_site([5, 8, 10], 5, 2, (0, 15)), [4, 0, 6]), 4),
    "an empty battery in the way": (Case(make_site([5, 10, 15], 5, 1, (0, 20)), [4, 0, 6]), 0),
    "only empty batteries": (Case(make_site([1, 2], 5, 1, (0, 3)), [0, 0]), 0),
    "sinks in range of each other": (Case(make_site([1, 2, 3], 9, 2, (0, 4)), [100, 2, 3]), 5),
}


@pytest.mark.parametrize(("case", "slots"), EDGES.values(), ids=EDGES)
def test_the_edge_cases_have_their_known_lifetimes(case, slots):
    planner = case.planner
    lives = {name: case.check(planner.sets(name)) for name in SCHEDULERS}
    assert lives["optimal"] == lives["knapsack"] == max(lives.values()) == slots
    assert int(planner.flow_bound() + 1e-6) == planner.upper_bound == slots


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@settings(max_examples=80)
@given(case=cases())
def test_sets_are_chains_of_at_least_m_nodes_within_budget(scheduler, case):
    planner = case.planner
    assert case.check(planner.sets(scheduler)) == planner.slots(scheduler) <= planner.upper_bound


@settings(max_examples=150)
@given(cases(most_nodes=8, most_budget=40))
def test_balance_takes_what_brute_force_would_in_every_slot(case):
    left, chains = list(case.budgets), case.chains()

    def rank(nodes):
        return -len(nodes), sum(left[node] / case.budgets[node] for node in nodes)

    for nodes in case.planner.sets("balance"):
        assert rank(nodes) == pytest.approx(max(map(rank, chains)), abs=1e-7)
        for node in nodes:
            left[node] -= 1
        chains = [chain for chain in chains if all(left[node] for node in chain)]
    assert not chains


@settings(max_examples=150)
@given(cases())
def test_the_pricing_step_finds_the_cheapest_chain(case):
    costs = np.array([budget % 4 if budget else np.inf for budget in case.budgets], dtype=float)
    chains = case.chains()
    chain = ChainSearch(case.line).cheapest(costs, case.site.min_active)
    assert chain in (chains or [[]])
    assert costs[chain].sum() == min((costs[other].sum() for other in chains), default=0)


@settings(max_examples=150)
@given(cases(plain=True))
def test_closed_form_knapsack_and_flow_bound_agree_on_equal_ranges(case):
    planner = case.planner
    slots = case.check(planner.sets("optimal"))
    assert slots == planner.slots("knapsack") == int(planner.flow_bound() + 1e-6)
    assert slots == lifetime(case.line, case.budgets, case.site.min_active) <= planner.simple_bound


@settings(max_examples=100)
@given(cases())
def test_on_any_line_the_true_optimum_lies_between_the_schedule_and_its_bound(case):
    planner = case.planner
    exact = planner.slots("knapsack")
    assert planner.slots("balance") <= planner.slots("optimal") <= exact <= planner.upper_bound
    assert lifetime(case.line, case.budgets, case.site.min_active) <= exact
    assert exact <= planner.flow_bound() + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_with_unequal_ranges_optimal_comes_close_to_its_bound(seed):
    case = scattered(seed, 50, 250, 10, unequal=True)
    planner = case.planner
    assert not planner.line.monotone
    slots = case.check(planner.sets("optimal"))
    assert 0 < planner.slots("balance") <= slots <= planner.upper_bound <= slots + 2


@settings(max_examples=200)
@given(cases(plain=True, most_budget=30))
def test_optimal_wakes_no_node_without_need(case):
    for nodes in case.planner.sets("optimal"):
        if len(nodes) > case.site.min_active:
            assert not any(case.is_chain([n for n in nodes if n != spare]) for spare in nodes)


def test_any_prefix_of_the_optimum_visits_every_node_by_its_share():
    budgets = np.random.default_rng(0).integers(500_000, 1_000_000, 100)
    planner = Planner(Line.from_positions(np.arange(100), 10), budgets, 20)
    sets = list(islice(planner.sets("optimal"), 500))
    for node, share in enumerate(budgets / planner.upper_bound):
        duties = [slot for slot, nodes in enumerate(sets) if node in nodes]
        assert len(duties) == pytest.approx(500 * share, abs=4)
        assert np.diff(duties).max() <= 2 / share
    assert max(np.diff(nodes).max() for nodes in sets) <= 8


def test_balance_breaks_ties_toward_even_spacing():
    planner = Planner(Line.from_positions(np.arange(1, 20), 100, (0, 20)), [5] * 19, 3)
    assert next(planner.sets("balance")) == [4, 9, 14]


@pytest.mark.parametrize("scheduler", ["optimal", "balance"])
def test_long_schedules_stream(scheduler):
    tracemalloc.start()
    planner = Planner(Line.from_positions(np.arange(100), 10), [10**9] * 100, 20)
    assert planner.slots(scheduler) == pytest.approx(5 * 10**9, abs=1)
    assert sum(map(len, islice(planner.sets(scheduler), 1000))) == 20_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_sleep_drain_shortens_life_by_what_it_takes():
    line = Line.from_positions(np.arange(100), 10)
    # Each node pays for a fifth of the slots, and a twentieth of an activation in all of them.
    assert lifetime(line, [1000] * 100, 20, drain=0.05) == 4000


@settings(max_examples=60)
@given(cases(most_nodes=7, most_budget=30), st.sampled_from([0.05, 0.3, 2.0]))
def test_every_node_can_pay_for_its_duties_and_for_sleep_to_the_end(case, drain):
    planner = Planner(case.line, case.budgets, case.site.min_active, drain)
    for scheduler in set(SCHEDULERS) - {"knapsack"}:
        sets = list(planner.sets(scheduler))
        assert planner.estimate(scheduler) == (case.check(sets), True)
        assert len(sets) == planner.slots(scheduler) <= planner.upper_bound
        for node, duties in Counter(node for nodes in sets for node in nodes).items():
            assert duties + drain * len(sets) <= case.budgets[node] + 1e-9
    assert planner.slots("optimal") >= planner.slots("balance")


def test_a_short_lived_scheduler_pays_for_its_own_sleep_only():
    planner = Planner(Line.from_positions(np.arange(100), 10), [110_000] * 100, 20, drain=0.1)
    assert planner.slots("cdg") == pytest.approx(100_000, rel=1e-3)


@pytest.mark.parametrize("scheduler", ["balance", "gbs+m"])
def test_a_hurried_count_says_so_and_is_close(scheduler, monkeypatch):
    monkeypatch.setattr("longline.scheduling.planner.PATIENT_ACTIVATIONS", 0)
    case = scattered(1, 20, 400, 5)
    planner = Planner(case.line, np.array(case.budgets) * 61 + 1, 5)
    assert planner.estimate(scheduler) == (pytest.approx(planner.slots(scheduler), rel=5e-3), False)


def test_the_baselines_follow_their_rules():
    line = Line.from_positions(np.arange(1, 9), 4, (0, 9))
    planner = Planner(line, [3, 9, 3, 2, 3, 3, 3, 3], 3)
    assert list(planner.sets("cdg")) == list(planner.sets("csf")) == [list(range(8))] * 2
    assert next(planner.sets("gbs+m")) == [1, 3, 7]
    fillers = Counter(n for seed in range(60) for n in next(planner.sets("gbs+r", seed)))
    assert (fillers[3], fillers[7], len(fillers)) == (60, 60, 8)
    first, second, third = islice(planner.sets("mecda"), 3)
    assert first == second != third
    assert list(planner.sets("cdc", 1)) == list(planner.sets("cdc", 1))
    assert list(planner.sets("cdc", 1)) != list(planner.sets("cdc", 2))


def test_the_knapsack_refuses_a_long_line():
    with pytest.raises(LonglineError, match=r"at most 24 nodes, not 25; use `--scheduler optimal`"):
        scattered(0, 25, 300, 5).planner.slots("knapsack")


@pytest.mark.parametrize(
    ("budgets", "min_active"),
    [([1, 1], 1), ([1, 1, 1], 0), ([1, np.nan, 1], 1), ([1, 1e30, 1], 1), (["a", 1, 1], 1)],
)
def test_bad_budgets_are_refused(budgets, min_active):
    with pytest.raises(LonglineError):
        Planner(Line.from_positions([0, 1, 2], 5), budgets, min_active)


def test_the_knapsack_branches_when_rounding_falls_short(monkeypatch):
    monkeypatch.setattr("longline.scheduling.programs._dive", lambda *_: (np.zeros(1), 1))
    case = scattered(1, 10, 500, 4)
    assert case.check(case.planner.sets("knapsack")) == case.planner.upper_bound > 0
