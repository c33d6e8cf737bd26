"""Refusing a site that no schedule can serve."""

import numpy as np

from longline.errors import LonglineError
from longline.scheduling.chains import ChainSearch
from longline.scheduling.line import SLACK_M, Line
from longline.site.model import Site


def check_site(site: Site) -> None:
    """Raise LonglineError, with the remedy, unless the site has a chain of at least M nodes."""
    place = f"{site.path}: " if site.path else ""
    if not 1 <= site.min_active <= len(site.nodes):
        raise LonglineError(
            f"{place}min-active is {site.min_active}, but the line has {len(site.nodes)} nodes; "
            f"set --min-active between 1 and {len(site.nodes)}, or add nodes"
        )
    line = Line.from_site(site)
    station = _last_reached(line)
    if station <= line.size:
        raise LonglineError(place + _describe_break(site, line, station))
    if not line.monotone and not ChainSearch(line).fewest(np.zeros(line.size), site.min_active):
        raise LonglineError(
            f"{place}the nodes' ranges and surveyed links allow no chain of {site.min_active} "
            "nodes; lower --min-active, or add nodes"
        )


def _last_reached(line: Line) -> int:
    """The farthest station that a frame from the left sink can get to."""
    if line.monotone:
        stuck = np.flatnonzero(line.reach == np.arange(line.size + 1))
        return int(stuck[0]) if stuck.size else line.size + 1
    reached = np.zeros(line.size + 1 + len(line.hops), dtype=bool)
    reached[0] = True
    for station, hops in enumerate(line.hops.T):
        if reached[station]:
            reached[station + 1 : station + 1 + hops.size] |= hops
    return int(np.flatnonzero(reached)[-1])


def _describe_break(site: Site, line: Line, station: int) -> str:
    names = ["the left sink", *(f"node {name!r}" for name in site.ids), "the right sink"]
    pair = slice(station, station + 2)
    start_m, end_m = line.stations_m[pair]
    between = f"{names[station]} at {start_m:.10g} m and {names[station + 1]} at {end_m:.10g} m"
    limit_m = line.ranges_m[pair].min()
    if end_m - start_m <= limit_m + SLACK_M:
        return (
            f"the survey found the link between {between} too poor, and no other crosses there; "
            "add a node between them, or improve the link and survey it again"
        )
    limit, flag = ("max-gap", "--max-gap") if limit_m == site.max_gap_m else ("range", "the range")
    return (
        f"the gap of {end_m - start_m:.10g} m between {between} is wider than the {limit} of "
        f"{limit_m:.10g} m; add a node between them, or raise {flag}"
    )
