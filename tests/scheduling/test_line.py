from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pytest
from hypothesis import given, settings

from longline.errors import LonglineError
from longline.scheduling import Line, check_site, lifetime
from scheduling.cases import cases, make_site


def subsets(size):
    return (list(nodes) for count in range(size + 1) for nodes in combinations(range(size), count))


@settings(max_examples=150)
@given(cases(most_nodes=7))
def test_chains_meet_every_window_and_on_a_monotone_line_nothing_else_does(case):
    line = case.line
    windows = [set(range(start, stop)) for start, stop in zip(*line.windows, strict=True)]
    for nodes in subsets(line.size):
        meets_all = all(window & set(nodes) for window in windows)
        assert line.is_chain(nodes) == case.is_chain(nodes)
        if line.monotone or case.is_chain(nodes):
            assert meets_all == case.is_chain(nodes)


@given(cases(most_nodes=7))
def test_a_part_has_the_chains_of_its_nodes(case):
    kept = [node for node, budget in enumerate(case.budgets) if budget % 3]
    part = case.line.part(kept)
    for nodes in subsets(len(kept)):
        assert part.is_chain(nodes) == case.is_chain([kept[node] for node in nodes])


def test_each_side_of_a_break_can_be_served_from_its_own_sink():
    line = Line.from_positions([10, 20, 30, 40, 50], 10, (0, 60))
    assert not line.part([0, 1]).is_chain([0, 1])
    assert line.part([0, 1], open_right=True).is_chain([0, 1])
    assert line.part([3, 4], open_left=True).is_chain([0, 1])
    assert not line.part([3, 4], open_left=True).is_chain([0])


def test_a_hop_of_exactly_the_range_survives_rounding():
    line = Line.from_positions([0.1, 0.4, 0.7, 1.0], 0.3)
    assert lifetime(line, [5] * 4, 1) == 5


def test_a_hop_needs_both_ends_to_reach():
    line = Line.from_positions([0, 10, 20], 50, node_ranges_m=[50, 50, 15])
    assert line.in_reach(1, 2)
    assert not line.in_reach(0, 2)
    assert not line.in_reach(2, 0)


def test_removing_a_link_leaves_the_original_line_alone():
    line = Line.from_positions([0, 10, 20], 50)
    cut = line.without_links([(1, 0)])
    assert (line.in_reach(0, 1), line.monotone) == (True, True)
    assert (cut.in_reach(0, 1), cut.monotone) == (False, False)


@settings(max_examples=200)
@given(cases(most_nodes=7))
def test_a_site_is_refused_exactly_when_it_has_no_chain(case):
    if replace(case, budgets=[1] * len(case.budgets)).chains():
        check_site(case.site)
    else:
        with pytest.raises(LonglineError):
            check_site(case.site)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"range_m": 25}, "gap of 30 m between node 'n1' at 20 m and node 'n2' at 50 m .* range"),
        ({"max_gap_m": 25}, "wider than the max-gap of 25 m"),
        ({"right_m": 100}, "node 'n2' at 50 m and the right sink at 100 m"),
        ({"min_active": 4}, "min-active is 4, but the line has 3 nodes"),
        ({"links": {("n2", "n1"): 0.2}}, "link between node 'n1' .* 'n2' .* too poor"),
    ],
)
def test_a_refusal_names_the_file_and_the_nodes(changes, message):
    site = make_site([10, 20, 50], 30, 1, (0, 60), path=Path("site.toml"))
    with pytest.raises(LonglineError, match=f"^site.toml: .*{message}"):
        check_site(replace(site, **changes))
