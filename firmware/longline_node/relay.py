"""One pass of a message through a node: take it from upstream, and hand it on."""

from longline_protocol.frame import (
    ACK,
    ANYONE,
    BACK,
    CALL,
    DATA,
    LEFT,
    OFFER,
    RIGHT,
    ROTATION,
    TIMED,
    WAIT,
    Assembly,
    Frame,
    acknowledgement,
)
from longline_protocol.message import Message, read_parts
from longline_protocol.pace import MAX_TARGETS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.contact import Contact


class Relay:
    def __init__(self, contact: "Contact", flags: int) -> None:
        self._contact = contact
        self._pace = contact.pace
        self._assembly = Assembly()
        self.flags = flags  # BACK and ROTATION
        self.sender = ANYONE  # of the last whole message
        self.addressed = False  # whether that was for this node, or overheard
        self.lost = 0  # sendings of it that this node listened to in vain

    async def fetch(self, bridge: int, unlikely: bool = False) -> "Message | None":
        """Ask a bridge for this slot's message. One that has none gives only the time."""
        contact = self._contact
        part = attempt = 0
        while attempt < (self._few_tries() if unlikely else self._tries(bridge)):
            attempt += 1
            await contact.call(Frame(CALL, bridge, part=part))
            until_ms = contact.now() + self._repeat_ms()
            until_ms += contact.random(attempt * self._pace.jitter_ms)  # others may be asking too
            while frame := await contact.hear(until_ms):
                if frame.sender != bridge:  # its answer to another caller will do as well
                    continue
                if frame.kind == OFFER:
                    return None
                if frame.kind == DATA and frame.part == part:
                    if message := self._assemble(frame):
                        return message
                    part, attempt = part + 1, 0
                    break
        if not unlikely:
            self._note_silence(bridge)
        return None

    async def receive(
        self, upstream: "list[int]", due_ms: int, deadline_ms: int, overhear: bool
    ) -> "Message | None":
        """Wait for the message. Signs of life from `upstream` put the deadline off, for a while.

        With no `upstream` this node is a guest, and any traffic does.
        """
        contact, pace = self._contact, self._pace
        limit_ms = deadline_ms + 2 * pace.slack_ms + 2 * len(upstream) * pace.exchange_ms
        grace_ms = pace.patience_ms if upstream else pace.patience_ms + pace.slack_ms
        beacon_ms = due_ms + pace.patience_ms // 2 if upstream else limit_ms
        while True:
            frame = await contact.hear(min(deadline_ms, beacon_ms))
            if frame is None:
                if contact.now() >= deadline_ms:
                    return None
                await self._send(Frame(WAIT, ANYONE))
                beacon_ms = contact.now() + pace.beacon_ms // 2 + contact.random(pace.beacon_ms)
                continue
            asks = frame.kind == CALL and frame.target == ANYONE
            if asks or not frame.flags & TIMED or (upstream and not self._is_of_this_pass(frame)):
                continue
            if frame.sender in upstream or not upstream:
                deadline_ms = min(limit_ms, max(deadline_ms, contact.now() + grace_ms))
            if frame.kind != DATA:
                continue
            self.addressed = frame.target == contact.address and self._is_of_this_pass(frame)
            if self.addressed:
                await contact.send(acknowledgement(frame))
                if not frame.part:
                    listened_ms = frame.heard_ms - (contact.on_ms or 0) - pace.try_ms // 2
                    self.lost = max(0, min(frame.attempt, listened_ms // pace.try_ms))
            elif not overhear or frame.flags & ROTATION:
                continue
            if message := self._assemble(frame):
                return message

    async def hand_on(self, message: Message, onward: "list[int]", due_ms: int) -> "int | None":
        """To the first of the nearest that answers, which is returned. `due_ms` is its turn."""
        contact, pace = self._contact, self._pace
        if not onward:
            # No frame of ours will show the sender that it has arrived, so wait for a repeat.
            await self._await_ack(None, [], 2 * pace.try_ms)
            return None
        if LEFT < onward[0] < RIGHT:
            early_ms = due_ms - pace.late_ms // 2 - contact.now()
            if early_ms > pace.patience_ms:
                await contact.rest(contact.now() + early_ms)
            else:
                await self._await_ack(None, [], early_ms)
        parts = message.parts()
        for target in onward[:MAX_TARGETS]:
            if await self._send_to(target, parts, onward):
                return target
            if target == onward[0]:
                self._note_silence(target)
        return None

    async def _send_to(self, target: int, parts: "list[bytes]", onward: "list[int]") -> bool:
        for part, body in enumerate(parts):
            frame = Frame(DATA, target, body, part)
            frame.parts = len(parts)
            for frame.attempt in range(self._tries(target)):
                await self._send(frame)
                answer = await self._await_ack(frame, onward, self._repeat_ms())
                if answer and answer.kind == ACK and answer.target == self._contact.address:
                    break
                if answer:
                    return True
            else:
                return False
        return True

    async def _await_ack(
        self, sent: "Frame | None", onward: "list[int]", wait_ms: int
    ) -> "Frame | None":
        """The acknowledgement, or a frame that shows the message to be on its way already."""
        contact = self._contact
        until_ms = contact.now() + wait_ms
        while frame := await contact.hear(until_ms):
            if not self._is_of_this_pass(frame):
                continue
            if frame.target != contact.address:
                holder = {DATA: frame.sender, ACK: frame.target}.get(frame.kind, ANYONE)
                if LEFT < holder < RIGHT and holder in onward:
                    return frame
            elif frame.kind == DATA and frame.sender == self.sender:
                await contact.send(acknowledgement(frame))
            elif (
                frame.kind == ACK
                and sent
                and (frame.sender, frame.part) == (sent.target, sent.part)
            ):
                return frame
        return None

    def _is_of_this_pass(self, frame: Frame) -> bool:
        """A plan outranks the rotation."""
        return not (frame.flags ^ self.flags) & BACK and not frame.flags & ~self.flags & ROTATION

    def _assemble(self, frame: Frame) -> "Message | None":
        parts = self._assembly.add(frame)
        if parts is None:
            return None
        self._assembly = Assembly()  # what else was overheard only fills the heap
        try:
            message = read_parts(parts)
        except ValueError:
            message = None
        if message is None or not message.suits(frame.slot):
            self._contact.dropped += 1
            return None
        self.sender = frame.sender
        if frame.target == self._contact.address:
            self.flags = self.flags & BACK | frame.flags & ROTATION
        return message

    async def _send(self, frame: Frame) -> None:
        frame.flags = self.flags
        await self._contact.send(frame)

    def _repeat_ms(self) -> int:
        return self._pace.repeat_ms + self._contact.random(self._pace.jitter_ms + 1)

    def _tries(self, target: int) -> int:
        """A bridge that was off last time is asked briefly: it may be off for weeks."""
        return self._few_tries() if self._seems_off(target) else self._pace.tries

    def _note_silence(self, target: int) -> None:
        state = self._contact.state
        if not self._seems_off(target):
            state.unanswered = target
            if target == state.near and self._contact.hears_sink():
                state.near = ANYONE  # a sink is on, so it is the link that fails

    def _seems_off(self, target: int) -> bool:
        contact = self._contact
        return target in (LEFT, RIGHT) and contact.state.lonely != 0 and not contact.hears_sink()

    def _few_tries(self) -> int:
        return 2 + self._pace.tries // 16
