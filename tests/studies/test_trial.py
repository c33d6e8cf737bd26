from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from longline.errors import LonglineError
from longline.records import Estimate
from longline.scheduling import Line
from longline.studies.trial import active_sets, observe, score
from recovery.fields import COUNT, make_site


def with_budgets(site, budget):
    return replace(site, nodes=tuple(replace(node, budget=budget) for node in site.nodes))


@pytest.mark.parametrize("scheduler", ["balance", "optimal"])
def test_sets_are_chains_that_visit_every_node_and_outlast_the_batteries(scheduler):
    site = with_budgets(make_site(scheduler=scheduler), 3)
    sets = list(islice(active_sets(site), 40))
    assert all(len(nodes) >= 8 and Line.from_site(site).is_chain(nodes) for nodes in sets)
    assert len({node for nodes in sets[-11:] for node in nodes}) == COUNT


def test_empty_batteries_are_refused():
    with pytest.raises(LonglineError, match="no chain"):
        next(active_sets(with_budgets(make_site(), 0)))


def test_the_sink_gets_rounded_readings_and_none_from_a_silent_sensor():
    truth = np.array([1.26, np.nan, -3.0, 7.0])
    assert observe(make_site(resolution=0.5), 0, [0, 1, 2], truth).direct == {0: 1.5, 2: -3}
    (sums,) = observe(make_site(resolution=0.5, sums=1), 0, [0, 1, 2], truth).sums
    assert (sums.nodes, sums.values.tolist()) == ((0, 2), [-1.5])


def test_the_score_skips_the_warm_up_and_covers_estimated_values_alone():
    truth = np.tile([0, 1, 3, np.nan], (200, 1))
    truth[:30] = 1000
    estimate = Estimate(np.zeros(4), np.ones(4), np.array([True, False, False, False]))
    result = score(truth, [estimate] * 200)
    assert (result.rmse, result.coverage) == (pytest.approx((10 / 3) ** 0.5), 0.5)
