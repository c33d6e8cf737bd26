"""The built-in simulated pipeline: a main fed at its left end, with a town at its right."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from longline.records import Floats

LEAK_SHARE = 0.62  # of the way from the first node to the last

_DAY_S = 86_400
_BAR_PER_M = 0.0981  # of water
_SUPPLY_BAR = 5.5
_FRICTION_BAR = 0.9  # over the whole line, at the mean demand
_FLOW_EXPONENT = 1.852  # Hazen-Williams
_LEAK_FLOW = 0.25  # of the mean demand
_NOISE_BAR = 0.005
_OFFSET_BAR = 0.03  # each sensor's own calibration error


def leak_position_m(positions_m: Sequence[float] | Floats) -> float:
    return float(np.min(positions_m) + LEAK_SHARE * np.ptp(positions_m))


def pipeline_pressures(
    positions_m: Sequence[float] | Floats, slot_s: float, seed: int, leak_slot: int | None
) -> Iterator[Floats]:
    """Pressures in bar, a row per slot from midnight on, without end.

    From `leak_slot` the leak's flow also passes through the pipe upstream of it, so the pressure
    falls more steeply up to `leak_position_m` and stays lower beyond.
    """
    random = np.random.default_rng(seed)
    along = (np.asarray(positions_m) - np.min(positions_m)) / (np.ptp(positions_m) or 1.0)
    elevation_m = 6 * np.sin(2 * np.pi * 1.3 * along) + 2.5 * np.sin(2 * np.pi * 4.1 * along + 1)
    still_bar = _SUPPLY_BAR - _BAR_PER_M * elevation_m + random.normal(0, _OFFSET_BAR, len(along))
    upstream = np.minimum(along, LEAK_SHARE)
    memory = np.exp(-slot_s / 3600)  # demand wanders about its daily curve, an hour at a time
    wander = 0.0
    for slot in itertools.count():
        wander = memory * wander + random.normal(0, 0.04 * np.sqrt(1 - memory**2))
        demand = _daily_demand(slot * slot_s / _DAY_S) * np.exp(wander)
        leak = _LEAK_FLOW if leak_slot is not None and slot >= leak_slot else 0.0
        loss = upstream * (demand + leak) ** _FLOW_EXPONENT
        loss += (along - upstream) * demand**_FLOW_EXPONENT
        yield still_bar - _FRICTION_BAR * loss + random.normal(0, _NOISE_BAR, len(along))


def _daily_demand(days: float) -> float:
    """Lowest at night, with peaks in the morning and the evening; its mean is 1."""
    angle = 2 * np.pi * days
    return float(1 - 0.25 * np.cos(angle - 0.5) - 0.2 * np.cos(2 * angle - 1.0))
