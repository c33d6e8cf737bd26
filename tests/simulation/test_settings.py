"""Settings change over the air, at 10 % loss, while one node is absent."""

from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest

from longline.simulation.conditions import Conditions, Fault
from longline.simulation.run import run


@pytest.mark.parametrize("slot_s", [120, 600])
def test_a_change_waits_for_sleepers_and_holds_from_the_agreed_slot(line, records, slot_s):
    simulation = line(conditions=Conditions(loss=0.1), readings=repeat(np.full(30, 2.0)))
    run(simulation, 5)
    simulation.strike(Fault("kill", 0, "n015"))
    nodes = tuple(replace(node, gain=10, offset=1) for node in simulation.site.nodes)
    simulation.restart_sink(replace(simulation.site, slot_s=slot_s, min_active=10, nodes=nodes))
    slots = records(simulation, 60)

    agreed = slots[-1].settings.from_slot
    before = [slot for slot in slots if slot.slot < agreed]
    after = [slot for slot in slots if slot.slot >= agreed]
    for group, expected in ((before, (300, 6, 2)), (after, (slot_s, 10, 21))):
        for slot in group:
            assert (slot.slot_s, len(slot.planned)) == expected[:2]
            assert set(slot.estimate.values[slot.estimate.measured]) == {expected[2]}
    assert len(after) > 20
    assert all(slot.complete for slot in after)
    holders = [sum(node.settings_version == 2 for node in slot.nodes) for slot in before]
    assert holders == sorted(holders)
    assert holders[0] < 10
    assert [node.node for node in before[-1].nodes if node.settings_version != 2] == ["n015"]

    simulation.strike(Fault("reboot", 0, "n015"))
    slots = records(simulation, 30)
    assert any("n015" in slot.contributed for slot in slots)
    assert slots[-1].nodes[14].settings_version == 2


def test_the_number_of_sums_changes(line, records):
    simulation = line(conditions=Conditions(loss=0.1), decoder="linear")
    run(simulation, 5)
    simulation.restart_sink(replace(simulation.site, sums=3))
    slots = records(simulation, 45)
    agreed = slots[-1].settings.from_slot
    assert all(slot.complete for slot in slots)
    assert [slot.estimate.measured.any() for slot in slots] == [s.slot < agreed for s in slots]
    assert np.isfinite(slots[-1].estimate.values).all()
