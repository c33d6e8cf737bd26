"""`longline plan`: one scheduler's lifetime, its bound, and what limits it."""

import argparse
import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

from tqdm import tqdm

from longline.cli.options import add_site_arguments, site_from
from longline.energy import hardware_for, sleep_warning
from longline.errors import LonglineError
from longline.reports.text import printable
from longline.scheduling import Count, Planner
from longline.scheduling.planner import MAX_ADDED
from longline.site import Site
from longline.site.schedules import write_schedule

Json = dict[str, Any]

_LISTED = 5  # stretches or places in a sentence; --json has all

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_counting_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the schedule as CSV")
    parser.add_argument("--slots", type=int, metavar="N", help="write only the first N slots")
    parser.add_argument(
        "--add",
        type=int,
        metavar="K",
        help="say where K more nodes would add most (default: one for each bottleneck)",
    )
    parser.add_argument(
        "--repair", action="store_true", help="lengthen the schedule along backward arcs"
    )


def add_counting_arguments(parser: argparse.ArgumentParser) -> None:
    """What `plan` and `compare` have in common."""
    add_site_arguments(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for cdc and gbs+r")
    parser.add_argument(
        "--exact", action="store_true", help="count even a very long schedule slot by slot"
    )
    parser.add_argument(
        "--flow-bound", action="store_true", help="also solve the paper's flow program"
    )
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def run(args: argparse.Namespace) -> None:
    site = site_from(args)
    if args.out and args.out.exists() and args.out.samefile(args.site):
        raise LonglineError(f"{args.out} is the site itself; give --out another name")
    if args.slots is not None and not (args.out and 1 <= args.slots <= sys.maxsize):
        raise LonglineError("--slots shortens the written schedule; give 1 or more, and --out FILE")
    with planning(site) as planner:
        facts = bounds(site, planner, args) | _advice(site, planner, args.add)
        facts = _schedule(site, planner, args) | facts
    print(json.dumps(facts, indent=2) if args.json else _summary(site, facts))


@contextmanager
def planning(site: Site) -> Iterator[Planner]:
    """The site's planner, which shows its progress when it takes long."""
    planner = Planner.from_site(site)
    on_batteries = any(node.budget is None for node in site.nodes)
    if on_batteries and (warning := sleep_warning(hardware_for(site), site)):
        log.warning(warning)
    with tqdm(desc="planning", unit="step", delay=1, leave=False, disable=None) as progress:
        planner.on_step = progress.update
        yield planner


def count_slots(planner: Planner, scheduler: str, args: argparse.Namespace) -> Count:
    count = planner.estimate(scheduler, args.seed)
    if args.exact and not count.exact:
        return Count(planner.slots(scheduler, args.seed), True)
    return count


def describe_count(site: Site, scheduler: str, count: Count) -> Json:
    return {
        "scheduler": scheduler,
        "lifetime_slots": count.slots,
        "lifetime_days": count.slots * site.slot_s / 86_400,
        "exact": count.exact,
    }


def bounds(site: Site, planner: Planner, args: argparse.Namespace) -> Json:
    return {
        "nodes": len(site.nodes),
        "min_active": site.min_active,
        "upper_bound_slots": planner.upper_bound,
        "closed_form": planner.line.monotone,
        "simple_bound_slots": planner.simple_bound,
        "flow_bound_slots": planner.flow_bound() if args.flow_bound else None,
    }


def bounds_text(facts: Json) -> str:
    proof = "the closed form, which `optimal` attains" if facts["closed_form"] else "certified"
    text = f"No schedule lasts more than {_slots(facts['upper_bound_slots'])} ({proof})."
    text += f"\nAll budgets over M give {facts['simple_bound_slots']:,.1f}"
    if facts["flow_bound_slots"] is not None:
        text += f", and the flow program {facts['flow_bound_slots']:,.1f}"
    return text + "."


def _schedule(site: Site, planner: Planner, args: argparse.Namespace) -> Json:
    name, gained = site.scheduler, None
    if args.repair:
        repaired = planner.repair(planner.sets(name, args.seed))
        count, gained = Count(len(repaired), True), len(repaired) - planner.slots(name, args.seed)
        if args.out:
            _write(args.out, site, repaired, args.slots or count.slots)
    elif args.out:
        most = args.slots or planner.upper_bound
        count = Count(_write(args.out, site, planner.sets(name, args.seed), most), True)
        if count.slots == args.slots:  # the line may outlive the file
            count = count_slots(planner, name, args)
    else:
        count = count_slots(planner, name, args)
    return describe_count(site, name, count) | {"repaired_slots": gained}


def _write(path: Path, site: Site, sets: Iterable[list[int]], most_slots: int) -> int:
    """Stream up to `most_slots` sets to a file, and count them as they go by."""
    ids, slots = site.ids, 0

    def named() -> Iterator[list[str]]:
        nonlocal slots
        first = islice(sets, most_slots)
        for nodes in tqdm(
            first, "writing", most_slots, leave=False, unit="slot", delay=1, disable=None
        ):
            slots += 1
            yield [ids[node] for node in nodes]

    write_schedule(path, named())
    return slots


def _advice(site: Site, planner: Planner, count: int | None) -> Json:
    stretches, ids = planner.bottlenecks(), site.ids
    if count is None:
        count = min(max(1, len(stretches)), MAX_ADDED)
    return {
        "bottlenecks": [
            asdict(stretch) | {"nodes": [ids[node] for node in stretch.nodes]}
            for stretch in stretches
        ],
        "addition": asdict(planner.best_addition(count)),
    }


def _summary(site: Site, facts: Json) -> str:
    about = "" if facts["exact"] else "about "
    gained = facts["repaired_slots"]
    repair = "" if gained is None else f", {gained:,} of them gained by the repair"
    lines = [
        f"{site.name}: {facts['nodes']:,} nodes, at least {facts['min_active']:,} awake in a slot.",
        f"Under {facts['scheduler']} the line lives {about}{_slots(facts['lifetime_slots'])} "
        f"({facts['lifetime_days']:,.1f} days){repair}.",
        *bounds_text(facts).splitlines(),
        "",
        *map(_bottleneck, facts["bottlenecks"][:_LISTED]),
    ]
    if (unlisted := len(facts["bottlenecks"]) - _LISTED) > 0:
        lines.append(f"So do {unlisted:,} more stretches; --json lists them.")
    if not facts["bottlenecks"]:
        lines.append("No one stretch ends the line's life: its batteries run out together.")
    lines.append(_addition(facts["addition"], site))
    return "\n".join(map(printable, lines))


def _bottleneck(stretch: Json) -> str:
    first, *rest = stretch["nodes"]
    if not rest:
        return f"Node {first} at {_metres(stretch['from_m'])} ends the line's life."
    return (
        f"The nodes between {_metres(stretch['from_m'])} and {_metres(stretch['to_m'])} "
        f"({first} to {rest[-1]}) end the line's life."
    )


def _addition(addition: Json, site: Site) -> str:
    places_m, gain = addition["positions_m"], addition["gain_slots"]
    nodes = "One more node" if len(places_m) == 1 else f"{len(places_m):,} more nodes"
    if not gain:
        return f"{nodes} would add nothing; try --add {min(2 * len(places_m), MAX_ADDED)}."
    places = ", ".join(map(_metres, places_m[:_LISTED]))
    if len(places_m) > _LISTED:
        places += " and so on (see --json)"
    return (
        f"{nodes} at {places} would add {_slots(gain)} "
        f"({gain * site.slot_s / 86_400:,.1f} days) to the optimum."
    )


def _metres(position_m: float) -> str:
    return f"{round(position_m, 2):.10g} m"


def _slots(count: int) -> str:
    return f"{count:,} slot{'s' * (count != 1)}"
