"""What the cells of a header mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from longline.site.numbers import Span, Units


@dataclass(frozen=True)
class Column:
    name: str  # as documented
    words: tuple[str, ...]  # what a header may call it, without the unit; the best first
    span: Span | None = None  # None: text
    required: bool = False
    unit: Literal["needed", "optional", "any"] = "any"  # in the header; "any" is not checked

    @property
    def units(self) -> Units:
        return self.span.units if self.span else {}


@dataclass(frozen=True)
class Heading:
    column: Column
    rank: int  # of two cells that name one column, the lower rank wins
    unit: str


ID_WORDS = ("id", "node_id", "nodeid", "node", "sensor_id", "sensor", "name")


def plain(text: str) -> str:
    """`Position (m)` is `position_m`."""
    return "_".join(re.findall(r"[^\W_]+|%", text.casefold()))


def recognise(cell: str, columns: Sequence[Column]) -> Heading | None:
    """The column that this cell names, with whatever follows as its unit."""
    name = plain(cell)
    joined = name.replace("_", "")
    for column in columns:
        for rank, word in enumerate(column.words):
            if not joined.startswith(word[:2]):
                continue
            rest = joined.removeprefix(word.replace("_", ""))
            unit = rest if rest in column.units else rest.removeprefix("in")
            if rest != joined and (not rest or unit in column.units):
                return Heading(column, rank, unit)
            # An unknown unit is still this column, and gets a message of its own.
            if plain(re.split(r"[(\[]", cell)[0]) == word:
                return Heading(column, rank, name.removeprefix(word).strip("_"))
    return None
