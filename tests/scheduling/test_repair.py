import pytest
from hypothesis import given, settings

from longline.errors import LonglineError
from longline.scheduling import Line, Planner
from scheduling.cases import cases

# The paper's example: h and i hear the left sink, j and k the right one, and h does not hear k.
H, I, J, K = range(4)  # noqa: E741
FOUR = Planner(Line.from_positions([10, 30, 60, 80], 50, (0, 90)), [1] * 4, 2)


def test_an_unlucky_tie_gives_half_the_optimum_and_the_repair_wins_it_back():
    assert Planner(FOUR.line, [1, 0, 0, 1], 2).upper_bound == 0
    assert FOUR.upper_bound == 2
    assert list(FOUR.sets("balance")) == [[I, J]]
    assert sorted(FOUR.repair([[I, J]])) == [[H, J], [I, K]]


def test_larger_batteries_still_lose_just_one_slot():
    planner = Planner(FOUR.line, [100] * 4, 2)
    assert planner.slots("balance") == 199
    assert len(planner.repair(planner.sets("balance"))) == 200


@pytest.mark.parametrize(("budget", "drain"), [(10**6, 0), (10, 0.1)])
def test_a_long_or_draining_line_is_refused_at_once(budget, drain):
    with pytest.raises(LonglineError, match="at most 100,000 slots"):
        Planner(FOUR.line, [budget] * 4, 2, drain).repair([])


@pytest.mark.parametrize("scheduler", ["balance", "cdc", "mecda"])
@settings(max_examples=100)
@given(case=cases())
def test_a_repaired_schedule_is_valid_and_no_shorter(scheduler, case):
    planner = case.planner
    assert case.check(planner.repair(planner.sets(scheduler))) >= planner.slots(scheduler)


@pytest.mark.parametrize("sets", [[[H, K]], [[I]], [[I, J], [I, K]], [[I, 9]]])
def test_an_invalid_schedule_is_refused(sets):
    with pytest.raises(LonglineError, match=f"slot {len(sets) - 1} is not a chain"):
        FOUR.repair(sets)
