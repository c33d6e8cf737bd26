"""`longline demo`: a day on the reference site, with a leak at two thirds of it."""

import argparse
import logging
from pathlib import Path

from longline.cli.sim import DEFAULT_SLOTS, add_run_arguments, simulate
from longline.hydraulics.pipeline import leak_position_m, pipeline_pressures
from longline.simulation.conditions import Conditions
from longline.site.model import Node, Site

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, Path("run"))


def run(args: argparse.Namespace) -> None:
    positions_m = [round(1500 * k / 101, 2) for k in range(1, 101)]
    nodes = tuple(Node(f"n{k:03}", at_m, k) for k, at_m in enumerate(positions_m, start=1))
    site = Site("demo pipeline", nodes, 0, 1500, range_m=150, min_active=20, unit="bar")
    args.slots = args.slots or DEFAULT_SLOTS
    leak_slot = 2 * args.slots // 3
    log.info("a leak opens at %.0f m in slot %d", leak_position_m(positions_m), leak_slot)
    readings = pipeline_pressures(positions_m, site.slot_s, args.seed, leak_slot)
    simulate(args, site, readings, Conditions(loss=0.01), [])
