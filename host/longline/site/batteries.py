"""Battery logs: `time,voltage_v`, with `id` if they cover several nodes."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from longline.errors import LonglineError
from longline.site.columns import ID_WORDS, Column, plain
from longline.site.numbers import DURATION, VOLTAGE, Span
from longline.site.table import Layout, Table
from longline.site.times import TIME_COLUMNS, as_numbers, interpretations, time_text

_WORDS = ("voltage", "battery_voltage", "battery", "vbat", "volts")
_LAYOUT = Layout(
    "time,voltage_v",
    (
        *TIME_COLUMNS,
        Column("id", ID_WORDS),
        Column("voltage_v", _WORDS, Span(0, 60, units=VOLTAGE), required=True, unit="optional"),
    ),
    max_mb=200,
    max_lines=5_000_000,
)
# What a bare number counts, told by its size: the first, the last, the epoch, seconds in one.
_COUNTS = (
    (36_526, 73_051, datetime(1899, 12, 30, tzinfo=UTC), 86_400),  # a spreadsheet's days
    (1e9, 4.2e9, datetime(1970, 1, 1, tzinfo=UTC), 1),
    (1e12, 4.2e12, datetime(1970, 1, 1, tzinfo=UTC), 0.001),
)


@dataclass(frozen=True, order=True)
class BatterySample:
    time: datetime  # in UTC
    node: str  # empty if the log names none
    voltage_v: float


def read_battery_log(path: Path | str, encoding: str | None = None) -> list[BatterySample]:
    """In order of time, without the rows that have no voltage."""
    table = Table(path, _LAYOUT, encoding)
    if not table.places.keys() & {"time", "date"}:
        raise table.missing("time")
    lines: dict[str, int] = {}
    rows = []
    for cells in table:
        if voltage_v := table.quantity(cells, "voltage_v"):
            rows.append((time_text(table, cells), table.text(cells, "id"), voltage_v))
            lines.setdefault(rows[-1][0], table.line)
    if not rows:
        raise LonglineError(f"{path} holds no voltages; add rows such as 2026-03-01T14:30,3.31")
    times = dict(zip(lines, _times(table, lines), strict=True))
    return sorted(BatterySample(times[at].astimezone(UTC), node, volts) for at, node, volts in rows)


def _times(table: Table, lines: dict[str, int]) -> list[datetime]:
    first, table.line = next(iter(lines.items()))
    numbers = as_numbers(list(lines))
    heading = plain(table.header[table.places.get("time", 0)])
    in_seconds = heading.rpartition("_")[2] in DURATION  # or the like: not a spreadsheet's days
    for low, high, epoch, step_s in _COUNTS[in_seconds:]:
        if numbers and low <= min(numbers) and max(numbers) <= high:
            return [epoch + timedelta(seconds=round(number * step_s, 3)) for number in numbers]
    ways = interpretations(table, lines)
    if not ways:
        raise table.error(f"{first[:40]!r} is not a date and time; write it as 2026-03-01T14:30")
    if len(ways) > 1:
        raise table.error(
            f"{first!r} does not say whether the day or the month comes first, and no other row "
            "does; write dates as 2026-03-01"
        )
    return ways[0]
