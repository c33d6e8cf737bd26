"""The site behind the published figures, as in examples/reference."""

from dataclasses import replace
from typing import Any

from longline.site.model import Node, Site

_SPACING_M = 1500 / 101


def reference_site(count: int = 100, **changes: Any) -> Site:
    """Another `count` gives a line of the same density, with the same share awake."""
    nodes = tuple(Node(f"n{k:03}", round(k * _SPACING_M, 2), k) for k in range(1, count + 1))
    right_m = round((count + 1) * _SPACING_M, 2)
    return replace(Site("reference", nodes, 0, right_m, 150, max(1, count // 5)), **changes)
