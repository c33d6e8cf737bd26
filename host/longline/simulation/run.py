"""Runs a simulation to its end, and scores it against the truth."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from longline.errors import LonglineError
from longline.records import Event, Floats, SlotRecord
from longline.simulation import life
from longline.simulation.conditions import Fault
from longline.simulation.simulation import MOST_FORMING_SLOTS, Simulation
from longline.site.model import Site

MAX_CELLS = 30_000_000  # slots times nodes: about 1 GB of tables

log = logging.getLogger(__name__)


@dataclass
class Result:
    """The tables have a row a slot and a column a node."""

    site: Site
    truth: Floats
    estimate: Floats
    sigma: Floats
    residual_mah: Floats
    planned: NDArray[np.bool_]
    heard: NDArray[np.bool_]
    contributed: NDArray[np.bool_]
    measured: NDArray[np.bool_]
    forming_mc: Floats  # by node
    charge_mc: Floats  # once the line had formed, by node and state
    forming_slots: int = 0
    elapsed_s: float = 0.0
    events: list[tuple[int, Event]] = field(default_factory=list)

    @property
    def missing(self) -> NDArray[np.int64]:
        missing: NDArray[np.int64] = (self.planned & ~self.heard).sum(axis=1)
        return missing

    @property
    def complete(self) -> NDArray[np.bool_]:
        complete: NDArray[np.bool_] = self.planned.any(axis=1) & (self.missing == 0)
        return complete

    @property
    def delivered(self) -> NDArray[np.bool_]:
        delivered: NDArray[np.bool_] = self.heard.any(axis=1) & (self.missing <= 1)
        return delivered

    @property
    def wrong_values(self) -> int:
        """Given as measured, but further from the truth than the resolution."""
        gains, offsets = np.array([(node.gain, node.offset) for node in self.site.nodes]).T
        error = np.abs(self.estimate - (gains * self.truth + offsets))
        return int((self.measured & ~(error <= np.abs(gains) * self.site.resolution)).sum())

    def summary(self) -> dict[str, Any]:
        gains, offsets = np.array([(node.gain, node.offset) for node in self.site.nodes]).T
        error = self.estimate - (gains * self.truth + offsets)
        error = error[np.isfinite(error)]
        return {
            "slots": len(self.truth),
            "delivered_slots": int(self.delivered.sum()),
            "complete_slots": int(self.complete.sum()),
            "rmse": math.sqrt(np.mean(error**2)) if error.size else None,
            "lifetime_days": life.projected_days(
                self.site, self.forming_mc, self.charge_mc, self.planned, self.elapsed_s
            ),
            "ceiling_days": life.ceiling_days(self.site),
            "forming_slots": self.forming_slots,
            "wrong_values": self.wrong_values,
        }

    def add(self, slot: int, record: SlotRecord) -> None:
        estimate, index = record.estimate, {name: at for at, name in enumerate(self.site.ids)}
        self.estimate[slot], self.sigma[slot] = estimate.values, estimate.sigma
        self.measured[slot] = estimate.measured
        self.planned[slot, [index[name] for name in record.planned]] = True
        self.heard[slot, [index[name] for name in record.heard]] = True
        self.contributed[slot, [index[name] for name in record.contributed]] = True
        self.events += [(slot, event) for event in record.events]


def run(simulation: Simulation, slots: int, faults: Sequence[Fault] = ()) -> Result:
    """The boards are switched on and the line forms, unless it has already."""
    site, world = simulation.site, simulation.world
    shape = (slots, len(site.nodes))
    if slots * len(site.nodes) > MAX_CELLS:
        raise LonglineError(f"use at most {MAX_CELLS // len(site.nodes):,} slots for this site")
    if simulation.first_slot is None:
        simulation.rig.switch_on()
        if not simulation.form():
            log.warning("the line has not formed in %d slots; going on", MOST_FORMING_SLOTS)
    before_mc, start_us, first = _charge_mc(simulation), world.now_us, simulation.slot
    truth, estimate, sigma, residual_mah = (np.full(shape, np.nan) for _ in range(4))
    planned, heard, contributed, measured = (np.zeros(shape, dtype=bool) for _ in range(4))
    result = Result(
        *(site, truth, estimate, sigma, residual_mah, planned, heard, contributed, measured),
        forming_mc=before_mc.sum(axis=1),
        charge_mc=before_mc,
        forming_slots=simulation.first_slot or 0,
    )
    for slot in tqdm(range(slots), unit="slot", delay=2, leave=False, disable=None):
        for fault in faults:
            if fault.slot == slot:
                simulation.strike(fault)
        truth[slot] = simulation.step()
        residual_mah[slot] = [node.residual_mc() / 3600 for node in world.nodes]
        _collect(simulation, result, first)
    result.charge_mc = _charge_mc(simulation) - before_mc
    result.elapsed_s = (world.now_us - start_us) / 1e6
    simulation.finish()
    _collect(simulation, result, first)
    return result


def _collect(simulation: Simulation, result: Result, first: int) -> None:
    for slot, record in simulation.take_records():
        if 0 <= slot - first < len(result.truth):
            result.add(slot - first, record)


def _charge_mc(simulation: Simulation) -> Floats:
    return np.array([node.charge_mc() for node in simulation.world.nodes])
