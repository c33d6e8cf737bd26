from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from longline.errors import LonglineError
from longline.scheduling import Line, Planner, Stretch
from scheduling.cases import cases


def lifetime_with(planner, positions_m, budget):
    line = planner.line
    nodes = [*zip(line.positions_m, planner.budgets, strict=True)]
    positions, budgets = zip(*sorted(nodes + [(at, budget) for at in positions_m]), strict=True)
    wider = Line.from_positions(positions, line.range_m, line.stations_m[[0, -1]])
    return Planner(wider, budgets, planner.min_active).upper_bound


def test_the_bottleneck_is_the_weak_stretch():
    budgets = np.full(100, 1000)
    budgets[41:53] = 100
    planner = Planner(Line.from_positions(np.arange(100) * 10, 100), budgets, 10)
    assert planner.bottlenecks() == [Stretch(range(41, 53), 410, 520)]
    addition = planner.best_addition()
    assert 410 <= addition.positions_m[0] <= 520
    assert (addition.lifetime_slots, addition.gain_slots) == (2000, 1000)


def test_there_is_no_bottleneck_when_all_batteries_run_out_together():
    assert Planner(Line.from_positions(np.arange(100), 10), [50] * 100, 20).bottlenecks() == []


def test_a_full_battery_that_poor_links_cut_off_does_not_hide_the_bottleneck():
    line = Line.from_positions(np.arange(10), 3).without_links([(1, 4), (2, 4), (3, 4)])
    planner = Planner(line, [100] * 5 + [10, 10] + [100] * 3, 2)
    assert planner.upper_bound == 20
    assert planner.bottlenecks() == [Stretch(range(5, 7), 5, 6)]
    assert planner.best_addition(1, 50).gain_slots == 50


@settings(max_examples=150)
@given(cases(plain=True))
def test_charge_outside_a_bottleneck_adds_nothing(case):
    planner = case.planner
    for stretch in planner.bottlenecks():
        budgets = [b if node in stretch.nodes else 999 for node, b in enumerate(case.budgets)]
        assert Planner(case.line, budgets, planner.min_active).upper_bound == planner.upper_bound


@settings(max_examples=100)
@given(cases(plain=True, most_nodes=6), st.integers(1, 2), st.integers(1, 12))
def test_no_places_add_more_than_the_advised_ones(case, count, budget):
    planner = case.planner
    addition = planner.best_addition(count, budget)
    assert len(addition.positions_m) == count
    assert lifetime_with(planner, addition.positions_m, budget) == addition.lifetime_slots
    assert addition.gain_slots == addition.lifetime_slots - planner.upper_bound
    left_m, right_m = planner.line.stations_m[[0, -1]]
    for places in combinations_with_replacement(np.arange(left_m, right_m + 1), count):
        assert lifetime_with(planner, places, budget) <= addition.lifetime_slots


def test_an_added_node_pays_for_its_sleep_too():
    planner = Planner(Line.from_positions([10], 10, (0, 20)), [1200], 1, drain=0.1)
    addition = planner.best_addition()
    assert (planner.upper_bound, addition.lifetime_slots) == (1090, 2000)


@pytest.mark.parametrize(("count", "budget"), [(0, 5), (1001, 5), (1, 0)])
def test_a_senseless_addition_is_refused(count, budget):
    with pytest.raises(LonglineError, match="add 1 to 1000 nodes"):
        Planner(Line.from_positions([0, 1], 5), [1, 1], 1).best_addition(count, budget)
