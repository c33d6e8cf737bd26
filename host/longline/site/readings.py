"""Readings: a column for each node, or the long form `time,id,value`."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from longline.errors import LonglineError
from longline.records import Floats
from longline.site.columns import ID_WORDS, Column
from longline.site.model import Site
from longline.site.numbers import Span
from longline.site.spelling import some
from longline.site.table import Layout, Table, from_text, write_table
from longline.site.times import TIME_COLUMNS, as_numbers, interpretations, time_text

MAX_VALUES = 50_000_000  # 400 MB; a year of the reference site has 10.5 million
_LAYOUT = Layout(
    "time and then each node's id, or time,id,value",
    (
        *TIME_COLUMNS,
        Column("id", ID_WORDS),
        Column("value", ("value", "reading", "measurement"), Span(-math.inf, math.inf)),
    ),
    max_mb=1000,
    max_lines=MAX_VALUES,
)
_SENTINELS = (-999, -999.9, -9999, -99999)


@dataclass(frozen=True)
class Readings:
    times: tuple[str, ...]  # as the file spells them
    values: Floats  # slots by nodes, in site order; NaN: nothing, infinite: saturated


def read_readings(path: Path | str, site: Site) -> Readings:
    """One slot for each row, in order of time."""
    table = Table(path, _LAYOUT, site.encoding, site.ids)
    if not table.places.keys() & {"time", "date"}:
        raise table.missing("time")
    read = _read_long if {"id", "value"} <= table.places.keys() else _read_wide
    lines: dict[str, int] = {}  # where each time first stands
    times, flat = read(table, site.ids, lines)
    if not times:
        raise LonglineError(f"{path} holds no readings; add a row for each slot below the header")
    values = np.frombuffer(flat).reshape(len(times), -1)
    if (marked := values[np.isin(values, _SENTINELS)]).size:
        table.warn(
            f"took {marked[0]:g} as a reading; if it stands for none, leave those cells empty"
        )
    order = _order(table, times, lines)
    if order is None:
        return Readings(tuple(times), values)
    table.warn("the rows were not in order of time, and have been sorted")
    return Readings(tuple(times[row] for row in order), values[order])


def write_readings(
    path: Path | str,
    ids: Sequence[str],
    times: Iterable[object],
    rows: Iterable[Iterable[float]],
    resolution: float,
) -> None:
    """Stream the rows, with the decimals of the resolution. `times` may outlast them."""
    decimals = max(0, -int(Decimal(f"{resolution:.9g}").as_tuple().exponent))

    def cells(time: object, row: Iterable[float]) -> list[object]:
        return [time, *(None if math.isnan(x) else round(float(x), decimals) + 0.0 for x in row)]

    write_table(path, ["time", *ids], map(cells, times, rows))


def _read_wide(
    table: Table, ids: Sequence[str], lines: dict[str, int]
) -> tuple[list[str], "array[float]"]:
    finder = _Finder(ids)
    places: dict[int, int] = {}
    unknown = []
    for place, cell in enumerate(table.header):
        if place in (table.places.get("time"), table.places.get("date")) or not cell:
            continue
        node = finder.find(from_text(cell))
        if node is None:
            unknown.append(cell)
        elif places.setdefault(node, place) != place:
            raise table.error(f"node {ids[node]!r} has two columns; keep one")
    if missing := [name for node, name in enumerate(ids) if node not in places]:
        if len(half := table.places.keys() & {"id", "value"}) == 1:
            raise table.missing("value" if "id" in half else "id")
        others = f", and no node is called {some(unknown)}" if unknown else ""
        raise table.error(
            f"there is no column for the nodes {some(missing)}{others}; give each node a "
            "column under its id, empty if it has no readings"
        )
    if unknown:
        table.warn(f"not using the columns {some(unknown)}, which name no node")
    in_order = [places[node] for node in range(len(ids))]
    times: list[str] = []
    flat = array("d")
    for cells in table:
        _check_size(table, len(flat) + len(ids))
        times.append(time_text(table, cells))
        lines.setdefault(times[-1], table.line)
        flat.extend([table.number(cells[place], place) for place in in_order])
    return times, flat


def _read_long(
    table: Table, ids: Sequence[str], lines: dict[str, int]
) -> tuple[list[str], "array[float]"]:
    finder = _Finder(ids)
    starts: dict[str, int] = {}
    flat, empty = array("d"), array("d", [math.nan]) * len(ids)
    seen: Counter[int] = Counter()
    place = table.places["value"]
    for cells in table:
        time, name = time_text(table, cells), table.text(cells, "id")
        node = finder.find(name)
        if node is None:
            raise table.error(f"the site has no node {name[:70]!r}; correct it, or remove the row")
        if time not in starts:
            _check_size(table, len(flat) + len(ids))
            starts[time], lines[time] = len(flat), table.line
            flat.extend(empty)
        value, before = table.number(cells[place], place), flat[starts[time] + node]
        if math.isnan(before):
            flat[starts[time] + node] = value
        elif value != before:
            raise table.error(f"node {name!r} has a second reading at {time!r}; keep one")
        seen[node] += 1
    if seen and (silent := [name for node, name in enumerate(ids) if node not in seen]):
        table.warn(f"there are no readings of the nodes {some(silent)}")
    if seen and len(starts) > 1.5 * max(seen.values()):
        table.warn("each time makes a slot, and few nodes share one; round the times to the slot")
    return list(starts), flat


class _Finder:
    """A node by its id, also in another case or with a unit after it, if only one fits."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._exact = {name: node for node, name in enumerate(ids)}
        counts = Counter(map(self._loosen, ids))
        self._loose = {
            key: node for node, key in enumerate(map(self._loosen, ids)) if counts[key] == 1
        }

    def find(self, name: str) -> int | None:
        if name in self._exact:
            return self._exact[name]
        bare = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name)
        return self._loose.get(self._loosen(name), self._loose.get(self._loosen(bare)))

    @staticmethod
    def _loosen(name: str) -> str:
        return "_".join(name.casefold().split())


def _check_size(table: Table, values: int) -> None:
    if values > MAX_VALUES:
        raise table.error(f"slots times nodes is above the limit of {MAX_VALUES:,}; split the file")


def _order(table: Table, times: list[str], lines: dict[str, int]) -> list[int] | None:
    """The rows by time; None to leave them as they are."""
    numbers = as_numbers(list(lines))
    last_line = table.line
    try:
        ways: list[list[Any]] = [numbers] if numbers else list(interpretations(table, lines))
    except LonglineError:
        if table.line in (lines[times[0]], last_line):  # perhaps units or totals, and no slot
            raise
        table.warn(f"the time on line {table.line} is odd, so the rows are taken as they stand")
        return None
    if not ways and len(lines) > 1:
        table.warn("the times are neither dates nor numbers, so the rows are taken as they stand")
    orders = []
    for way in ways:
        key_of = dict(zip(lines, way, strict=True))
        keys = [key_of[time] for time in times]
        if all(earlier <= later for earlier, later in pairwise(keys)):
            return None
        if len(set(keys)) < len(keys):
            # As when the clocks go back: sorting would shuffle two hours together.
            table.warn("times repeat and go backwards, so the rows are taken as they stand")
            return None
        orders.append(sorted(range(len(keys)), key=keys.__getitem__))
    if any(order != orders[0] for order in orders):
        table.line = lines[times[0]]
        raise table.error(
            f"the rows are out of order, and {times[0]!r} does not say whether the day or the "
            "month comes first; sort them, or write dates as 2026-03-01"
        )
    return orders[0] if orders else None
