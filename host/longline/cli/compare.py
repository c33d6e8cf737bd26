"""`longline compare`: every scheduler on one site."""

import argparse
import json
from itertools import islice

import numpy as np

from longline.cli import plan
from longline.cli.options import site_from
from longline.errors import LonglineError
from longline.reports.text import cell, table
from longline.scheduling import SCHEDULERS, Planner
from longline.site import Site

_SAMPLED_SLOTS = 200  # for the columns that describe the sets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    plan.add_counting_arguments(parser)


def run(args: argparse.Namespace) -> None:
    site = site_from(args)
    rows, refused = [], {}
    with plan.planning(site) as planner:
        facts = plan.bounds(site, planner, args)
        for name in SCHEDULERS:
            try:
                rows.append(_row(site, planner, name, args))
            except LonglineError as error:  # too large for this one; the others still answer
                refused[name] = str(error)
    facts |= {"schedulers": rows, "refused": refused}
    print(json.dumps(facts, indent=2) if args.json else _summary(facts))


def _row(site: Site, planner: Planner, name: str, args: argparse.Namespace) -> plan.Json:
    count = plan.count_slots(planner, name, args)
    sets = list(islice(planner.sets(name, args.seed, exact=count.exact), _SAMPLED_SLOTS))
    stations_m = planner.line.stations_m
    hops_m = (np.diff(stations_m[[0, *np.add(nodes, 1), -1]]).max() for nodes in sets)
    return plan.describe_count(site, name, count) | {
        "mean_active": sum(map(len, sets)) / len(sets) if sets else None,
        "longest_hop_m": max(map(float, hops_m), default=None),
    }


def _summary(facts: plan.Json) -> str:
    bound, rows = facts["upper_bound_slots"], facts["schedulers"]
    header = ("Scheduler", "Slots", "Days", "Of bound", "Awake", "Longest hop")
    cells = [
        (
            row["scheduler"],
            f"{'' if row['exact'] else '~'}{row['lifetime_slots']:,}",
            f"{row['lifetime_days']:,.1f}",
            cell(row["lifetime_slots"] / bound if bound else None, ".1%"),
            cell(row["mean_active"], ".1f"),
            "-" if row["longest_hop_m"] is None else f"{row['longest_hop_m']:,.0f} m",
        )
        for row in rows
    ]
    lines = [table(header, cells), "", plan.bounds_text(facts)]
    lines.append(f"Awake nodes and the longest hop are over the first {_SAMPLED_SLOTS} slots.")
    if not all(row["exact"] for row in rows):
        lines.append("~ Counted in steps of many slots; --exact counts each, which takes minutes.")
    lines += [f"Left out {name}: {reason}." for name, reason in facts["refused"].items()]
    return "\n".join(lines)
