"""What a node does in a slot: its part in the chain, or a visit to hear the plan."""

from longline_node.relay import Relay
from longline_node.report import add_report
from longline_node.search import usher
from longline_protocol.cdg import LIMIT, step_fraction
from longline_protocol.frame import ANYONE, BACK, CALL, ROTATION, Frame
from longline_protocol.message import (
    ABSENT,
    MAX_GUESTS,
    MEASURED,
    NO_READING,
    TOO_HIGH,
    TOO_LOW,
    Message,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.contact import Contact
    from longline_node.state import State
    from longline_protocol.chain import Chain
    from longline_protocol.pace import Pace

_NEAR_RANKS = 6  # these may be in range of the sink that their chain sets out from


def start_ms(state: "State", address: int, pace: "Pace", slot: int, ahead_ms: int) -> int:
    """When in that slot the radio has to be on, if the node sleeps `ahead_ms` more until then."""
    timing = state.agenda.plan.timing_at(slot)
    doubt_ms = min(state.clock.doubt_ms(ahead_ms), 200 * timing.slot_s)
    chain = state.agenda.chain(slot)
    if chain is None or (state.misses and state.agenda.rotates(slot)):
        return -doubt_ms - pace.patience_ms // 4  # some chain will pass, but who knows when
    return chain.rank(address) * timing.hop_ms - max(0, doubt_ms - pace.late_ms)


class Duty:
    def __init__(self, contact: "Contact", battery_mv: int) -> None:
        self._contact = contact
        self._state = state = contact.state
        self._battery_mv = battery_mv
        self._chain = state.agenda.chain(contact.slot)
        self._relay = Relay(contact, ROTATION if state.agenda.rotates(contact.slot) else 0)
        self._reading: float | None = None
        self._fresh_until_ms = -1
        self._unplanned = False  # a fresh plan has nothing for this node

    async def run(self) -> None:
        contact, state = self._contact, self._state
        if self._chain:
            await self._sense()
            state.prepare_ms = contact.ready_ms()
        if contact.on_ms is None:
            start = start_ms(state, contact.address, contact.pace, contact.slot, 0)
            await contact.rest(start - contact.shift_ms)
        message = await self._obtain()
        if message:
            await self._carry(message)
        elif self._unplanned:
            await self._ask_for_duty()

    async def _obtain(self) -> "Message | None":
        """From upstream, from a bridge, or newly made. None if this node is not in the chain."""
        contact = self._contact
        offered = None
        if self._chain is None and self._state.near != ANYONE and not contact.met:
            # Apart from the other guests, and from the chain's first node.
            await contact.idle(contact.random(contact.pace.patience_ms // 8))
            offered = await self._fetch(self._state.near)
        elif self._chain and self._rank() == 0:
            offered = await self._fetch(self._chain.origin)
        if offered and self._chain is None:
            return None
        if self._rank() != 0:
            message = await self._receive()
            if message or self._chain is None:
                return message
            near = self._state.near == self._chain.origin
            if not offered and (near or self._rank() < _NEAR_RANKS):
                offered = await self._fetch(self._chain.origin, not near)
        if self._chain is None:
            return None
        return offered or self._begin(self._chain)

    async def _fetch(self, bridge: int, unlikely: bool = False) -> "Message | None":
        slot = self._contact.slot
        message = await self._relay.fetch(bridge, unlikely)
        if message:
            self._join(message)
        elif self._contact.slot != slot:
            self._chain = None  # the bridge says that this is another slot altogether
        return message

    async def _receive(self) -> "Message | None":
        contact, relay, pace = self._contact, self._relay, self._contact.pace
        overhear = self._chain is None or relay.flags & ROTATION != 0
        for _ in range(8):  # overheard messages without a plan do not end the wait
            rank, due_ms = self._rank(), self._due_ms()
            if rank == 0:
                return None
            wait_ms = pace.patience_ms + rank * pace.try_ms if self._chain else self._state.span_ms
            deadline_ms = max(due_ms + self._doubt_ms(), contact.now()) + wait_ms
            upstream = self._chain.members[:rank] if self._chain else []
            message = await relay.receive(upstream, due_ms, deadline_ms, overhear)
            if message is None:
                return None
            if relay.addressed or message.plan.sets:
                self._join(message)
                if self._chain is None:
                    return None
                if relay.addressed:
                    return message
                if message.chain.rank(relay.sender) >= self._rank():
                    self._chain = None  # it has passed this node by
                    return None
                overhear = False
            del message  # two long ones do not fit a small heap
        return None

    def _join(self, message: Message) -> None:
        """Take the plan, and the chain if this node is in it."""
        contact, state = self._contact, self._state
        if state.agenda.lacks_rotation(message):
            message.wants_rotation = True
        state.agenda.learn(message, self._relay.sender)
        state.step = message.step
        if message.marks:
            state.span_ms = contact.pace.span_ms(len(message.marks), self._hop_ms())
        self._chain = message.chain if contact.address in message.chain.members else None
        if message.plan.sets:
            self._relay.flags &= ~ROTATION
            self._unplanned = state.agenda.is_forgotten()

    def _begin(self, chain: "Chain") -> Message:
        """A chain with no word from its sink turns back, to bring a plan from the other."""
        contact, plan = self._contact, self._state.agenda.plan
        contact.lead()
        message = Message(chain, plan, plan.timing_at(contact.slot).rows, self._state.step)
        ahead_ms = (len(chain.members) - self._rank()) * self._hop_ms() + contact.pace.slack_ms
        message.turn_ms = contact.offset_ms() + ahead_ms or 1
        return message

    async def _carry(self, message: Message) -> None:
        contact, state, chain = self._contact, self._state, message.chain
        rank = self._rank()
        turn_ms = message.turn_ms - contact.shift_ms  # before a far sink moves our time
        if rank == 0 or message.marks[0] != ABSENT:
            state.root_slot = contact.slot
        if state.listen_at_s:
            state.trials += 1
        await self._contribute(message, rank)
        onward = chain.members[rank + 1 :] + ([chain.far_end] if chain.through else [])
        # When a sink has just moved a lonely chain's time, the next node still has the old one.
        moved = state.lonely and contact.hears_sink()
        next_ms = 0 if moved else self._due_ms() + self._hop_ms()
        receiver = await self._relay.hand_on(message, onward, next_ms)
        del onward  # the way back needs the room
        if message.turn_ms:
            if receiver == chain.far_end and not message.plan.sets:
                await self._bring_plan(message)
            turn_ms += (len(chain.members) - 1 - rank) * self._hop_ms()
            await self._turn_back(message, rank, turn_ms, receiver)
        if message.usher == contact.address:
            await usher(contact, message.usher_s)

    async def _contribute(self, message: Message, rank: int) -> None:
        value = await self._sense()
        mark, reading = NO_READING, 0
        if value is not None and value == value:
            size, scale = step_fraction(message.step)
            steps = value * (scale / size) + 0.5
            if -LIMIT <= steps < LIMIT:
                mark, reading = min(MEASURED + self._relay.lost, 15), int(steps // 1)
            else:
                mark = TOO_HIGH if steps > 0 else TOO_LOW
        message.add(rank, self._contact.slot, mark, reading)
        self._contact.tally()
        add_report(message, self._state, self._contact.address, self._battery_mv)
        self._add_guests(message)

    def _add_guests(self, message: Message) -> None:
        new = [guest for guest in self._state.guests if guest not in message.guests]
        room = MAX_GUESTS - len(message.guests)
        message.guests += new[:room]
        self._state.guests = new[room:]

    async def _bring_plan(self, message: Message) -> None:
        fresh = await self._relay.fetch(message.chain.far_end)
        if fresh:
            message.plan, message.rotation = fresh.plan, fresh.rotation
            self._state.agenda.learn(message, ANYONE)

    async def _turn_back(
        self, message: Message, rank: int, due_ms: int, receiver: "int | None"
    ) -> None:
        contact, pace, chain = self._contact, self._contact.pace, message.chain
        relay = Relay(contact, BACK | self._relay.flags & ROTATION)
        next_ms = due_ms + self._hop_ms()
        downstream = chain.members[rank + 1 :]
        awaited = downstream != [] and receiver != chain.far_end
        # Those upstream have the plan. The last node repeats it, for searchers beyond it.
        known = awaited and message.plan.sets != []
        if known:
            message.drop_sets()
        await contact.rest(due_ms - (0 if pace.late_ms else pace.answer_ms) if awaited else next_ms)
        if awaited:
            # If nobody answered, perhaps only the answer was lost. That is worth a short wait.
            tries = 3 if receiver is None else len(downstream)
            deadline_ms = max(due_ms, contact.now()) + tries * pace.try_ms
            deadline_ms += 0 if receiver is None else pace.patience_ms
            returned = await relay.receive(downstream, due_ms, deadline_ms, False)
            if returned and returned.chain.members == chain.members:
                message = returned
                if known:
                    message.drop_sets()
                self._state.agenda.learn(message, relay.sender)
        self._add_guests(message)
        onward = [chain.members[at] for at in range(rank - 1, -1, -1) if message.marks[at]]
        if rank < _NEAR_RANKS or self._state.near == chain.origin:
            onward.append(chain.origin)
        await relay.hand_on(message, onward, next_ms)

    async def _ask_for_duty(self) -> None:
        """Nobody answers: whoever hears it tells the sink, and a later plan shows the result."""
        contact = self._contact
        for _ in range(3):
            await contact.idle(contact.random(2 * contact.pace.answer_ms))  # while it is passing
            await contact.send(Frame(CALL, ANYONE))

    async def _sense(self) -> "float | None":
        """Again after a long wait: a node that woke far too early has an earlier slot's reading."""
        contact = self._contact
        if contact.now() > self._fresh_until_ms:
            self._reading = await contact.sense()
            self._fresh_until_ms = contact.now() + contact.slot_ms() // 8
        return self._reading

    def _rank(self) -> int:
        return self._chain.rank(self._contact.address) if self._chain else -1

    def _hop_ms(self) -> int:
        return self._state.agenda.plan.timing_at(self._contact.slot).hop_ms

    def _due_ms(self) -> int:
        return max(self._rank(), 0) * self._hop_ms() - self._contact.shift_ms

    def _doubt_ms(self) -> int:
        if self._contact.met:
            return 0
        slot_s = self._state.agenda.plan.timing_at(self._contact.slot).slot_s
        return min(self._state.clock.doubt_ms(), 200 * slot_s)
