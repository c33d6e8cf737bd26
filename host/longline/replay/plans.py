"""Whether the stored plans, the plans that the line carried and the records agree."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from longline.replay.log import Entry
from longline.replay.verdict import Divergence, first_difference, name_of
from longline.site.model import Site
from longline_protocol.chain import Chain, read_set
from longline_protocol.message import Message, read_message


class Plans:
    """Takes the slots in order."""

    def __init__(self) -> None:
        self._promised: dict[int, bytes] = {}  # sets that nodes have heard of, by slot
        self._heard_slot: int | None = None  # the last in which a plan came back in time

    def check(self, entry: Entry, site: Site, messages: Sequence[Message]) -> Divergence | None:
        slot, record = entry.slot, entry.record
        promised = self._promised.get(slot)
        self._promised = {other: text for other, text in self._promised.items() if other > slot}
        if record and promised is not None:
            ids = _ids(site, read_set(promised))
            what = "recorded as planned"
            if divergence := first_difference(slot, what, site.ids, ids, record.planned):
                return divergence
        if entry.plan is None:
            return None
        try:
            sent = read_message(entry.plan)
            for text in sent.plan.sets:
                read_set(text)
        except ValueError as problem:
            return Divergence(slot, None, "the stored plan", "a message", str(problem))
        if sent.plan.slot != slot:
            return Divergence(slot, None, "the stored plan's slot", str(slot), str(sent.plan.slot))
        if record is None:
            return None
        # The plan is one bridge's. On a broken line the other has a chain of its own.
        own = _ids(site, [sent.chain])
        whole = sent.chain.through and sent.chain.members
        among = site.ids if whole else own
        divergence = first_difference(slot, "in the stored plan", among, record.planned, own)
        return divergence or self._check_carried(slot, site, sent, messages, record.heard)

    def _check_carried(
        self,
        slot: int,
        site: Site,
        sent: Message,
        messages: Sequence[Message],
        heard: Sequence[str],
    ) -> Divergence | None:
        steady = self._heard_slot == slot - 1
        for message in messages:
            pairs = zip(message.chain.members, message.marks, strict=True)
            present = _ids(site, [Chain([address for address, mark in pairs if mark])])
            if not message.plan.sets or not present or not set(present) <= set(heard):
                continue
            self._heard_slot = slot
            # A sink that has lost the line makes every chain turn back. If it restarts then, it
            # stores a new plan, while the bridge still gives out the old one.
            if message.turn_ms and not steady:
                continue
            # A chain that turns may be one of the rotation, which fetched the plan on its way.
            first = (sent.chain if message.turn_ms else message.chain).spell()
            sets = zip_longest(
                [sent.chain.spell(), *sent.plan.sets], [first, *message.plan.sets], fillvalue=b""
            )
            for other, (stored, carried) in enumerate(sets, slot):
                if stored != carried:
                    return _set_divergence(slot, site, other, stored, carried)
            self._promised.update(enumerate(sent.plan.sets, slot + 1))
        return None


def _ids(site: Site, chains: Iterable[Chain]) -> list[str]:
    addresses = {address for chain in chains for address in chain.members}
    return [node.id for node in site.nodes if node.address in addresses]


def _set_divergence(slot: int, site: Site, other: int, stored: bytes, carried: bytes) -> Divergence:
    what = f"the set for slot {other} that the line carried"
    try:
        sent, came = (
            {a for it in read_set(text) for a in it.members} for text in (stored, carried)
        )
    except ValueError:
        sent = came = set()
    if sent == came:
        return Divergence(slot, None, what, stored.decode(), carried.decode())
    odd = min(sent ^ came)
    sides = ("with it", "without it") if odd in sent else ("without it", "with it")
    return Divergence(slot, name_of(site, odd), what, f"{sides[0]}, as stored", sides[1])
