"""When a node is due: its next two duties from the sink's plan, and then the rotation."""

from longline_protocol.chain import Chain, read_set
from longline_protocol.message import Message
from longline_protocol.nibbles import Reader, Writer
from longline_protocol.plan import Plan, read_plan

_DUTIES = 2  # so that one missed plan does no harm
_MOST_DIGITS = 1150  # of a set; three have to fit in retained memory
_IDLE_VISIT_SLOTS = 8  # for a node that neither the plan nor the rotation names


class Agenda:
    def __init__(self, address: int, plan: Plan) -> None:
        self._address = address
        self.plan = plan  # without its sets
        self._duties: list[tuple[int, bytes]] = []  # slot and set; an empty set is a visit
        self._until = 0  # the last slot that the duties speak for
        self._idle = 0  # slots that plans have spoken for since they last named this node
        self._version = 0
        self._period = self._turn = 0
        self._shift = b""  # the set of the rotation that has this node

    def write(self, out: Writer) -> None:
        self.plan.write(out)
        out.number(self._until, 8)
        out.number(self._idle, 3)
        out.number(self._version, 2)
        out.number(self._period, 3)
        out.number(self._turn, 3)
        out.counted(self._shift)
        out.number(len(self._duties), 1)
        for slot, text in self._duties:
            out.number(slot, 8)
            out.counted(text)

    def read(self, source: Reader) -> None:
        self.plan = read_plan(source)
        self._until, self._idle = source.number(8), source.number(3)
        self._version = source.number(2)
        self._period, self._turn, self._shift = source.number(3), source.number(3), source.counted()
        self._duties = [(source.number(8), source.counted()) for _ in range(source.number(1))]

    def lacks_rotation(self, message: Message) -> bool:
        stale = message.plan.sets != [] and message.plan.rotation_version != self._version
        return stale and not message.rotation

    def learn(self, message: Message, sponsor: int) -> None:
        """With no duty in the plan, come back when `sponsor`, who is in range, has one."""
        plan = message.plan
        if plan.slot < self.plan.slot:
            return
        elapsed = plan.slot - self.plan.slot
        self.plan = plan.without_sets()
        if message.rotation:
            found = _find(message.rotation, self._address, 0, 1)
            self._turn, self._shift = found[0] if found else (0, b"")
            self._version, self._period = plan.rotation_version, len(message.rotation)
        if not plan.sets:
            return
        self._duties = _find(plan.sets, self._address, plan.slot + 1, _DUTIES)
        self._until = plan.slot + len(plan.sets)
        idle = self._idle + elapsed if self._idle else len(plan.sets)
        self._idle = 0 if self._duties else min(idle, 0xFFF)
        if len(self._duties) == _DUTIES:
            self._until = self._duties[-1][0]
        elif not self._duties:
            visits = _find(plan.sets, sponsor, plan.slot + 1, _DUTIES)
            self._duties = [(slot, b"") for slot, _ in visits] or [(self._until, b"")]

    def invite(self, slot: int, plan: Plan) -> None:
        """Start afresh, with a visit in that slot."""
        self.plan, self._duties, self._until = plan, [(slot, b"")], slot

    def is_forgotten(self) -> bool:
        """Where a plan is too short to name everyone, having no duty in it is nothing unusual."""
        return 2 * self._idle > 3 * self._period

    def next_slot(self, slot: int) -> int:
        for due, _ in self._duties:
            if due > slot:
                return due
        if not self._shift:
            return slot + _IDLE_VISIT_SLOTS
        first = max(slot, self._until) + 1
        return first + (self._turn - first) % self._period

    def rotates(self, slot: int) -> bool:
        return slot > self._until and self._shift != b"" and slot % self._period == self._turn

    def chain(self, slot: int) -> "Chain | None":
        """None for a visit."""
        texts = [text for due, text in self._duties if due == slot]
        text = self._shift if self.rotates(slot) else b"".join(texts)
        return _chain_of(text, self._address)


def _find(sets: "list[bytes]", address: int, first: int, most: int) -> "list[tuple[int, bytes]]":
    found: list[tuple[int, bytes]] = []
    for index, text in enumerate(sets):
        if len(found) < most and _chain_of(text, address):
            found.append((first + index, text if len(text) <= _MOST_DIGITS else b""))
    return found


def _chain_of(text: bytes, address: int) -> "Chain | None":
    try:
        chains = read_set(text)
    except ValueError:  # sets are passed on unread, so this is the first look at it
        return None
    for chain in chains:
        if address in chain.members:
            return chain
    return None
