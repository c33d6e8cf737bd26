"""Voltage and days left per node, from the sink's figures or from voltages alone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from statistics import median_low
from typing import NamedTuple

from longline.energy import Chemistry
from longline.reports import text
from longline.reports.status import Json, finite, iso
from longline.site.batteries import BatterySample
from longline.storage import Reader

UNNAMED = "board"  # a battery in a log that names none
TREND_POINTS = 200
_SMOOTHING = 3  # readings; their median ignores one glitch
_COLUMNS = {  # heading and format
    "position_m": ("metres", ".1f"),
    "state": ("state", "s"),
    "voltage_v": ("volts", ".3f"),
    "residual_mah": ("mAh", ",.0f"),
    "days_left": ("days left", ",.1f"),
    "time": ("read at", "s"),
}


class Point(NamedTuple):
    time: datetime
    voltage_v: float
    days_left: float | None


Trends = Mapping[str, Sequence[Point]]


def stored_trends(reader: Reader, nodes: Iterable[str]) -> Trends:
    return {
        node: [
            Point(row.time, row.report.voltage_v, row.report.days_left)
            for row in reader.battery_trend(node, TREND_POINTS)
        ]
        for node in nodes
    }


def logged_trends(samples: Iterable[BatterySample], cell: Chemistry | None) -> Trends:
    """Without a chemistry, a voltage says nothing about the days left."""
    by_node = defaultdict(list)
    for sample in samples:
        by_node[sample.node or UNNAMED].append(Point(sample.time, sample.voltage_v, None))
    return {
        node: list(_projected(points, cell)) if cell and fits(points, cell) else points
        for node, points in by_node.items()
    }


def fits(points: Sequence[Point], cell: Chemistry) -> bool:
    """A spent LiPo has the voltage of a full LiFePO4 cell; the rest of its log gives it away."""
    mv = 1000 * median_low(point.voltage_v for point in points)
    return cell.plausible(mv) and mv <= cell.voltage_mv(1) + 2 * cell.tolerance_mv


def _projected(points: Iterable[Point], cell: Chemistry) -> Iterator[Point]:
    """Each from its past alone: the charge goes on falling as it has since the battery was new.

    There is no figure until the voltage has fallen by more than measuring can account for.
    """
    recent_mv: list[float] = []
    start: tuple[datetime, float] | None = None
    lowest_mv = 0.0
    for point in points:
        if not cell.plausible(1000 * point.voltage_v):
            yield point
            continue
        recent_mv = [*recent_mv, 1000 * point.voltage_v][-_SMOOTHING:]
        mv = median_low(recent_mv)
        changed = mv > lowest_mv + cell.tolerance_mv
        if start is None or changed or mv > start[1]:
            start, lowest_mv = (point.time, mv), mv
        lowest_mv = min(lowest_mv, mv)
        share = cell.share_left(mv)
        used = cell.share_left(start[1]) - share
        days = (point.time - start[0]) / timedelta(days=1)
        known = start[1] - mv > cell.tolerance_mv and used > 0 and days > 0
        yield point._replace(days_left=share * days / used if known else None)


def describe_point(point: Point) -> Json:
    return {
        "voltage_v": finite(point.voltage_v, 3),
        "days_left": finite(point.days_left, 1),
        "time": iso(point.time),
    }


def battery_rows(nodes: Iterable[Json]) -> list[Json]:
    """In the order to change them. A dead node needs a visit whatever its battery last said."""
    rows = [{key: node[key] for key in ("node", *_COLUMNS) if key in node} for node in nodes]
    return sorted(
        rows, key=lambda r: (r.get("state") != "dead", r["days_left"] is None, r["days_left"] or 0)
    )


def battery_table(rows: Sequence[Json]) -> str:
    keys = [key for key in _COLUMNS if key in rows[0]]
    return text.table(
        ["node", *(_COLUMNS[key][0] for key in keys)],
        ([row["node"], *(text.cell(row[key], _COLUMNS[key][1]) for key in keys)] for row in rows),
    )
