"""The one reader and the one writer of tables."""

import csv
import logging
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from longline.errors import LonglineError
from longline.site.columns import Column, Heading, recognise
from longline.site.numbers import decimal_marks, parse_number, scaled, split_unit
from longline.site.spelling import some
from longline.site.text import MAX_LINE_CHARS, TextFile, replacing

_HEADER_WITHIN = 100  # lines
_ENOUGH_MARKS = 1000
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PADDING = " \t\n\xa0\u202f\u3000\u200b\u200e\u200f\ufeff"

log = logging.getLogger(__name__)
csv.field_size_limit(MAX_LINE_CHARS)


@dataclass(frozen=True)
class Layout:
    """One kind of file."""

    header: str  # as documented
    columns: tuple[Column, ...]
    max_mb: int
    max_lines: int


class Table:
    """Iterating gives the cells of each row below the header, while `line` follows along.

    `ids` are the names, besides those of the layout, that the header may hold.
    """

    def __init__(
        self,
        path: Path | str,
        layout: Layout,
        encoding: str | None = None,
        ids: Collection[str] = (),
    ) -> None:
        self.path = Path(path)
        self._layout = layout
        self._file = TextFile(self.path, layout.max_mb, layout.max_lines, encoding)
        self._delimiter, self.line, self.header = self._find_header(ids)
        self._header_line = self.line
        self.places: dict[str, int] = {}  # of the layout's columns, by name
        self._headings: dict[str, Heading] = {}
        self._has_node_columns = bool(ids)
        self._units_line = 0  # a first row without digits
        self._place_columns(ids)

    def __iter__(self) -> Iterator[list[str]]:
        width, warned = len(self.header), False
        for line, cells in self._records():
            if self.line == self._header_line and not re.search(r"\d", "".join(cells)):
                self._units_line = line
            self.line = line
            if len(cells) != width:
                if any(cells[width:]):
                    raise self.error(
                        f"{len(cells)} cells, but the header has {width}; put quotes around a "
                        f"cell that holds {self._delimiter!r}, and write decimals with a point"
                    )
                if len(cells) < width and not warned:
                    warned = True
                    self.warn(f"line {self.line} is short of cells; the last count as empty")
                cells = cells[:width] + [""] * (width - len(cells))
            yield cells

    def error(self, message: str) -> LonglineError:
        """About the current line."""
        if self.line == self._units_line:
            message += ". If the row gives units, put them in the header, as in position (km)"
        return self._file.error(self.line, message)

    def warn(self, message: str) -> None:
        log.warning("%s: %s", self.path, message)

    def unit(self, name: str) -> str:
        return self._headings[name].unit

    def text(self, cells: Sequence[str], name: str) -> str:
        return from_text(cells[self.places[name]]) if name in self.places else ""

    def number(self, cell: str, place: int) -> float:
        """Any number: NaN where it is missing, and infinite where the cell says so."""
        try:
            return parse_number(cell, self._decide)
        except ValueError as problem:
            raise self._bad_cell(cell, place, problem) from None

    def quantity(self, cells: Sequence[str], name: str) -> float | None:
        """A column's number, in the project's unit and within its span. None where missing."""
        if name not in self.places:
            return None
        heading, place = self._headings[name], self.places[name]
        column = heading.column
        assert column.span
        text, size = split_unit(cells[place], column.units)
        number = self.number(text, place)
        if math.isnan(number):
            return None
        try:
            return column.span.check(scaled(number, size or column.units.get(heading.unit, 1)))
        except ValueError as problem:
            raise self._bad_cell(cells[place], place, problem) from None

    def _bad_cell(self, cell: str, place: int, problem: ValueError) -> LonglineError:
        return self.error(f"{cell[:40]!r} in the column {self.header[place][:70]!r} {problem}")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        line = self._header_line
        lines = islice(self._file.lines(), line, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        try:
            for record in reader:
                cells = [cell.strip(_PADDING) for cell in record]
                comment = cells and cells[0][:1] == "#" and not any(cells[1:])
                if any(cells) and not comment and cells != self.header:
                    yield line + 1, cells
                line = self._header_line + reader.line_num
        except csv.Error:
            raise self._file.error(
                line + 1, "a quote is not closed where its cell ends; close it, or remove it"
            ) from None

    def _find_header(self, ids: Collection[str]) -> tuple[str, int, list[str]]:
        """The line and delimiter that give the most known names. Title rows lie above it."""
        head = self._head()
        known = {name.casefold() for name in ids}
        best: tuple[str, int, list[str]] | None = None
        best_score = (-1, 0)
        for start, first in enumerate(head):
            for delimiter in ",;\t|" if first.strip() else "":
                reader = csv.reader(head[start:], delimiter=delimiter, skipinitialspace=True)
                cells = [cell.strip(_PADDING) for cell in next(reader)]
                headings = (
                    recognise(cell, self._layout.columns)
                    for cell in cells
                    if not cell[-1:].isdigit()
                )
                named = len({heading.column.name for heading in headings if heading})
                found = len(known.intersection(from_text(cell).casefold() for cell in cells))
                # Readings may equal ids, so ids alone make no header.
                score = (named + found if named else 0, len(cells) > 1)
                if score > best_score:
                    best, best_score = (delimiter, start + reader.line_num, cells), score
        if best is None:
            raise LonglineError(f"{self.path} is empty; begin it with {self._layout.header}")
        return best

    def _head(self) -> list[str]:
        head, room = [], 200_000
        for line in islice(self._file.lines(), _HEADER_WITHIN):
            head.append(line)
            if (room := room - len(line)) < 0:
                break
        return head

    def _place_columns(self, ids: Collection[str]) -> None:
        # Where every node has a column, a node called `date` is a node.
        names = [from_text(cell) for cell in self.header]
        unclaimed = set(ids) if set(ids) <= set(names) else set()
        for place in reversed(range(len(names))):
            if names[place] in unclaimed:
                unclaimed.remove(names[place])
            elif heading := recognise(names[place], self._layout.columns):
                name = heading.column.name
                rival = self._headings.get(name)
                if rival and rival.rank == heading.rank:
                    both = some([names[place], names[self.places[name]]])
                    raise self.error(f"two columns give {name}: {both}; keep one")
                if not rival or heading.rank < rival.rank:
                    self.places[name], self._headings[name] = place, heading
        for column in self._layout.columns:
            if column.name in self.places:
                self._check_unit(column)
            elif column.required:
                raise self.missing(column.name)

    def _check_unit(self, column: Column) -> None:
        unit = self.unit(column.name)
        if column.unit == "any" or unit in column.units or (column.unit == "optional" and not unit):
            return
        shortest = {size: name for name, size in reversed(list(column.units.items()))}
        others = list(reversed(shortest.values()))
        raise self.error(
            f"the column {self.header[self.places[column.name]]!r} names "
            f"{'an unknown' if unit else 'no'} unit; call it {column.name}"
            + (f", or end it in one of {', '.join(others)}" if others[1:] else "")
            + ", or rename it if it is something else"
        )

    def missing(self, name: str) -> LonglineError:
        return self._file.error(
            self._header_line,
            f"the column {name} is missing among {some(self.header)}; the header should be "
            f"{self._layout.header}, with commas, semicolons or tabs between",
        )

    def _decide(self, mark: str) -> str | None:
        """The decimal mark, for a number such as 1,234 that holds this mark."""
        if self._marks:
            return self._marks[0] if len(self._marks) == 1 else None
        return mark if (mark == ",") == (self._delimiter == ";") else None

    @cached_property
    def _marks(self) -> list[str]:
        """The decimal marks of the numbers that leave no doubt."""
        numeric = {self.places[name] for name, h in self._headings.items() if h.column.span}
        if self._has_node_columns and not numeric:
            numeric = set(range(len(self.header))) - set(self.places.values())
        readings = (
            decimal_marks(cell)
            for _, cells in self._records()
            for place, cell in enumerate(cells)
            if place in numeric
        )
        certain = (marks[0] for marks in readings if len(marks) == 1)
        return list(set(islice(certain, _ENOUGH_MARKS)))


def as_text(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def tidy(text: str) -> str:
    """One spelling for texts that look alike: accents composed, and spaces plain."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def from_text(cell: str) -> str:
    """The reverse of `as_text`."""
    text = cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell
    return tidy(text)


def write_table(path: Path | str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Stream rows to a CSV file in which text stays text. None is an empty cell."""
    with replacing(Path(path)) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        for row in rows:
            writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
