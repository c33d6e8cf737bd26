"""`longline demo`: a day on the reference site, with a leak at two thirds of it."""

import argparse
import logging
from pathlib import Path

from longline.cli.sim import DEFAULT_SLOTS, add_run_arguments, simulate
from longline.hydraulics.pipeline import leak_position_m, pipeline_pressures
from longline.simulation.conditions import Conditions
from longline.simulation.reference import reference_site

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, Path("run"))


def run(args: argparse.Namespace) -> None:
    site = reference_site(name="demo pipeline", unit="bar")
    positions_m = [node.position_m for node in site.nodes]
    args.slots = args.slots or DEFAULT_SLOTS
    leak_slot = 2 * args.slots // 3
    log.info("a leak opens at %.0f m in slot %d", leak_position_m(positions_m), leak_slot)
    readings = pipeline_pressures(positions_m, site.slot_s, args.seed, leak_slot)
    simulate(args, site, readings, Conditions(loss=0.01), [])
