"""A column of times, in the usual spellings."""

import re
from collections.abc import Mapping, Sequence
from datetime import MAXYEAR, MINYEAR, UTC, datetime
from functools import lru_cache

from dateutil import parser

from longline.site.columns import Column
from longline.site.numbers import DURATION
from longline.site.table import Table

_WORDS = ("time", "timestamp", "time_stamp", "datetime", "date_time", "time_utc", "timestamp_utc")
TIME_COLUMNS = (
    Column("time", (*_WORDS, *(f"time_{unit}" for unit in DURATION), "t", "slot")),
    Column("date", ("date", "day")),
)

_NUMBER = re.compile(r"[+-]?\d{1,19}([.,]\d+)?([eE][+-]?\d\d?)?")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)[ ,T]*(.*)")
_ORDERS = ("dmy", "mdy", "ymd")
_MAX_CHARS = 80
_ANY_TIME = datetime(2000, 1, 1)  # stands for a number, so that a label among numbers shows


def time_text(table: Table, cells: Sequence[str]) -> str:
    """The row's time, joined to its date if that has a column of its own."""
    date, time = table.text(cells, "date"), table.text(cells, "time")
    return f"{date} {time}".strip() if len(time) < 15 else time


def as_numbers(texts: Sequence[str]) -> list[float] | None:
    """Slot numbers, seconds and the like, if all are."""
    if all(_NUMBER.fullmatch(text) for text in texts):
        return [float(text.replace(",", ".")) for text in texts]
    return None


def interpretations(table: Table, lines: Mapping[str, int]) -> list[list[datetime]]:
    """Every way to read all these texts as times: 01/02/2026 has two. A time with no zone is UTC.

    There is none if they are numbers or labels. An odd one out is refused, by its line.
    """
    texts = list(lines)
    orders = _ORDERS if any(_NUMERIC_DATE.match(text) for text in texts) else _ORDERS[:1]
    tries = [[_parse(text, order) for text in texts] for order in orders]
    best = min(tries, key=lambda times: times.count(None))
    if 2 * best.count(None) > len(best):
        best = [_ANY_TIME if _NUMBER.fullmatch(text) else None for text in texts]
        if all(best) or 2 * best.count(None) > len(best):
            return []
    odd = next((text for text, time in zip(texts, best, strict=True) if time is None), None)
    if odd is not None:
        table.line = lines[odd]
        raise table.error(
            f"{odd[:40]!r} is not a time like the others; write it as 2026-03-01T14:30, "
            "or remove the row"
        )
    zoned = {bool(time.tzinfo): text for text, time in zip(texts, best, strict=True) if time}
    if len(zoned) > 1:
        table.line = lines[zoned[False]]
        raise table.error(
            f"{zoned[False]!r} has no time zone, but {zoned[True]!r} has; give all or none a zone"
        )
    ways: list[list[datetime]] = []
    for times in tries:
        way = [time if time.tzinfo else time.replace(tzinfo=UTC) for time in times if time]
        if len(way) == len(texts) and way not in ways:
            ways.append(way)
    return ways


def _parse(text: str, order: str) -> datetime | None:
    if match := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third, clock = match.groups()
        parts = dict(zip(order, (first, second, third), strict=True))
        # Only the day comes first before dots, and a short year only before dashes.
        if (mark == "." and order != "dmy") or (order == "ymd" and (mark != "-" or third[2:])):
            return None
        year = int(parts["y"])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        text = f"{year}-{parts['m']:0>2}-{parts['d']:0>2} {clock}".strip()
    time = _parse_unambiguous(text)
    return time if time and MINYEAR < time.year < MAXYEAR else None  # those stand for no date


@lru_cache(maxsize=8)
def _parse_unambiguous(text: str) -> datetime | None:
    if len(text) > _MAX_CHARS:
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    # dateutil fills in what a text lacks, swaps a month above 12 with the day, and takes
    # GMT+2 for two hours west.
    text = re.sub(r"(?:GMT|UTC)(?=[+-]\d)", " ", text)
    year_first = re.match(r"\d{4}[./-](\d{1,2})[./-]", text)
    try:
        one, other = (
            parser.parse(text, default=datetime(year, month, month), tzinfos=_zone)
            for year, month in ((2000, 1), (2004, 3))
        )
        one.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    return one if one == other and not (year_first and int(year_first[1]) > 12) else None


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise ValueError("abbreviations such as IST name several zones")
    return offset_s
