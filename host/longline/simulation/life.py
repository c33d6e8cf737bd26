"""The line's lifetime, until no chain of M nodes is left: the ceiling, and the projection."""

import numpy as np
from numpy.typing import NDArray

from longline.energy import hardware_for
from longline.records import Floats
from longline.scheduling import Line, lifetime
from longline.site.model import Site


def ceiling_days(site: Site) -> float:
    """If a node paid only for sleep and, when active, a wake, a radio start and two frames."""
    return _days(site, _capacities_mc(site), hardware_for(site).activation_mc, site.min_active)


def projected_days(
    site: Site, forming_mc: Floats, charge_mc: Floats, planned: NDArray[np.bool_], elapsed_s: float
) -> float | None:
    """All that was drawn beyond sleep is put down to the planned activations.

    If the scheduler woke more than M nodes a slot, the projection wakes as many.
    """
    sizes = planned.sum(axis=1)
    if not sizes.any():
        return None
    active = max(site.min_active, int(sizes[sizes > 0].mean()))
    sleep_mc = hardware_for(site).sleep_ma * elapsed_s
    awake_mc = np.maximum(charge_mc.sum(axis=1) - sleep_mc, 0).sum()
    activation_mc = awake_mc / (min(active, sizes[sizes > 0].mean()) * len(sizes))
    if not activation_mc:
        return None
    return _days(site, _capacities_mc(site) - forming_mc, activation_mc, active)


def _capacities_mc(site: Site) -> Floats:
    return np.array([3600.0 * (node.battery_mah or site.battery_mah) for node in site.nodes])


def _days(site: Site, capacities_mc: Floats, activation_mc: float, active: int) -> float:
    drain = hardware_for(site).sleep_ma * site.slot_s / activation_mc
    slots = lifetime(Line.from_site(site), capacities_mc / activation_mc, active, drain)
    return slots * site.slot_s / 86_400
