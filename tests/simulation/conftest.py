from contextlib import ExitStack, closing
from itertools import count

import pytest

from longline.hydraulics.pipeline import pipeline_pressures
from longline.simulation.conditions import Conditions
from longline.simulation.reference import reference_site
from longline.simulation.runtimes import Runtime
from longline.simulation.simulation import Simulation


@pytest.fixture
def line(tmp_path):
    """Makes simulations of a short stretch of the reference site. Other words change the site."""
    numbers = count()

    def make(size=30, conditions=None, seed=0, readings=None, runtime=None, **changes):
        site = reference_site(size, **{"decoder": "hold"} | changes)
        if readings is None:
            positions_m = [node.position_m for node in site.nodes]
            readings = pipeline_pressures(positions_m, site.slot_s, seed, None)
        database = tmp_path / f"{next(numbers)}.db"
        runtime = stack.enter_context(closing(runtime or Runtime()))
        conditions = conditions or Conditions(loss=0.01)
        simulation = Simulation(site, iter(readings), database, runtime, conditions, seed)
        return stack.enter_context(closing(simulation))

    with ExitStack() as stack:
        yield make


@pytest.fixture
def records():
    """Runs some slots of a line that is under way, and gives what the sink made of them."""

    def advance(simulation, slots):
        for _ in range(slots):
            simulation.step()
        return [record for _, record in simulation.take_records()]

    return advance
