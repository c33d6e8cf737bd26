"""Help with a mistyped name."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_LISTED = 6


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message: the name that was probably meant, or else all of them."""
    names = list(known)
    word = word.casefold().replace("-", "_")
    without_unit = [name for name in names if name.rpartition("_")[0] == word.split("_")[0]]
    close = get_close_matches(word, names, n=1, cutoff=0.7) or without_unit
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"


def some(names: Sequence[str]) -> str:
    """A list that stays short, however long the line."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(repr(name[:70]) for name in names[:_LISTED]) + more
