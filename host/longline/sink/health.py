"""Which nodes and links can be relied on, judged from what the messages show."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from longline.records import NodeState
from longline_protocol.chain import Chain
from longline_protocol.message import MEASURED, Message

_MOST_MISSES = 3  # without being the likely culprit
_WEIGHT = 0.12  # of one frame in a link's quality
_SHOWN_WEIGHT = 0.03  # in the figure that the operator sees, which should be steady
_POOR = 0.4  # a steady 20 % loss hardly ever looks this bad, even in bursts
_POOR_SLOTS = 2000  # then the link gets another chance


@dataclass
class Standing:
    trusted: bool = True  # a node is presumed to be there until it fails to turn up
    heard_slot: int | None = None
    planned_slot: int = -1
    misses: int = 0  # in a row
    quality: float | None = None  # of the links into it
    version: int | None = None  # of the settings
    asked: bool = False  # for a duty, since it was last heard

    @property
    def doubtful(self) -> bool:
        return self.misses > 0 or self.heard_slot is None


class Health:
    """Nodes go by their addresses, which outlive edits of the site."""

    def __init__(self, addresses: Sequence[int], state: Mapping[str, Any]) -> None:
        known = {address: Standing(*fields) for address, *fields in state.get("nodes", [])}
        self.nodes = {address: known.get(address) or Standing(not known) for address in addresses}
        # The quality, and the slot of the last news. Links that are as good as new are left out.
        self._links = {(a, b): (quality, slot) for a, b, quality, slot in state.get("links", [])}

    def state(self) -> dict[str, Any]:
        return {
            "nodes": [(address, *vars(node).values()) for address, node in self.nodes.items()],
            "links": [(*link, *news) for link, news in self._links.items()],
        }

    def welcome(self, address: int) -> None:
        if address in self.nodes:
            self.nodes[address].trusted = self.nodes[address].asked = True

    def hear(self, slot: int, message: Message) -> None:
        hops = [(a, mark) for a, mark in zip(message.chain.members, message.marks, strict=True)]
        present = [(address, mark) for address, mark in hops if mark and address in self.nodes]
        for (sender, _), (address, mark) in pairwise([(0, 0), *present]):
            node = self.nodes[address]
            if node.heard_slot != slot and sender and mark >= MEASURED:
                arrived = float(mark == MEASURED)
                before = 1.0 if node.quality is None else node.quality
                node.quality = round(before + _SHOWN_WEIGHT * (arrived - before), 3)
                self._rate(slot, sender, address, arrived, _WEIGHT)
            node.trusted, node.heard_slot, node.misses, node.asked = True, slot, 0, False
        for address, *_, unanswered in message.reports:
            if unanswered != address:
                self._rate(slot, address, unanswered, 0.0, 0.45)

    def judge(self, slot: int, chain: Chain, turned: bool, lenient: bool) -> None:
        """Count the misses of a planned chain. `turned`: its first node had a way to be heard.

        One dead node can cut off a whole run, so only the ends of a run are blamed at once.
        """
        members = [address for address in chain.members if address in self.nodes]
        there = [self.nodes[address].heard_slot == slot for address in members]
        for rank, address in enumerate(members):
            node = self.nodes[address]
            node.planned_slot = slot
            if there[rank]:
                continue
            node.misses += 1
            first = there[rank - 1] if rank else turned
            blamed = first or any(there[rank + 1 : rank + 2]) or node.misses >= _MOST_MISSES
            if (blamed and not lenient) or (node.heard_slot is None and any(there)):
                node.trusted = False

    def poor_links(self, slot: int) -> frozenset[tuple[int, int]]:
        self._links = {k: news for k, news in self._links.items() if slot - news[1] < _POOR_SLOTS}
        return frozenset(link for link, (quality, _) in self._links.items() if quality < _POOR)

    def trusted(self) -> Collection[int]:
        return {address for address, node in self.nodes.items() if node.trusted}

    def state_of(self, address: int, slot: int, revisit: int) -> NodeState:
        node = self.nodes[address]
        if node.heard_slot is None:
            return "unseen"
        if node.heard_slot == slot:
            return "awake"
        overdue = (slot - node.heard_slot) / revisit
        if not node.trusted and (node.misses > 1 or overdue > 2):
            return "dead"
        return "late" if node.misses or overdue > 1 else "asleep"

    def _rate(self, slot: int, sender: int, receiver: int, arrived: float, weight: float) -> None:
        link = (min(sender, receiver), max(sender, receiver))
        quality = self._links.pop(link, (1.0, 0))[0]
        quality += weight * (arrived - quality)
        if quality < 0.95:
            self._links[link] = (round(quality, 3), slot)
