"""What a replay finds."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from longline.site.model import Site


@dataclass(frozen=True)
class Divergence:
    slot: int
    node: str | None  # None where no single node is concerned
    what: str
    expected: str
    came: str


@dataclass
class Verdict:
    """The counts are of what was replayed before the divergence."""

    slots: int = 0
    messages: int = 0
    readings: int = 0
    divergence: Divergence | None = None


def first_difference(
    slot: int, what: str, ids: Iterable[str], expected: Collection[str], came: Collection[str]
) -> Divergence | None:
    """The first of `ids` that is in only one of the two sets."""
    odd = set(expected) ^ set(came)
    for node in ids:
        if node in odd:
            sides = (what, f"not {what}") if node in expected else (f"not {what}", what)
            return Divergence(slot, node, "the node", *sides)
    return None


def name_of(site: Site, address: int) -> str:
    """A node that was taken out of the site may go on sending."""
    return next((node.id for node in site.nodes if node.address == address), f"address {address}")
