"""What a board is on its line: a node, or the bridge at one end."""

import difflib
from dataclasses import dataclass

from longline.errors import LonglineError
from longline.site.model import Site
from longline_protocol.frame import LEFT, RIGHT


@dataclass(frozen=True)
class Role:
    name: str  # a node's id, or "left" or "right"
    address: int

    @property
    def is_bridge(self) -> bool:
        return self.address in (LEFT, RIGHT)

    def __str__(self) -> str:
        return f"the {self.name} bridge" if self.is_bridge else f"node {self.name}"


def roles(site: Site) -> list[Role]:
    """From left to right."""
    left = [] if site.left_m is None else [Role("left", LEFT)]
    right = [] if site.right_m is None else [Role("right", RIGHT)]
    return left + [Role(node.id, node.address) for node in site.nodes] + right


def node_role(site: Site, node_id: str) -> Role:
    for node in site.nodes:
        if node.id == node_id:
            return Role(node.id, node.address)
    close = difflib.get_close_matches(node_id, site.ids, n=1)
    hint = f"did you mean {close[0]!r}?" if close else "add it to the site's nodes first"
    raise LonglineError(f"{site.path or site.name} has no node {node_id!r}; {hint}")


def bridge_role(site: Site, end: str) -> Role:
    for role in roles(site):
        if role.is_bridge and role.name == end:
            return role
    raise LonglineError(f"{site.path or site.name} has no sink at its {end} end; add it first")
