"""A node's link for one wake: it keeps the line's time, naps, and counts the charge drawn."""

from longline_node.clock import Clock
from longline_node.link import Link
from longline_protocol.frame import ACK, ANYONE, CALL, DATA, LEFT, OFFER, RIGHT, SINK_TIME, TIMED
from longline_protocol.message import read_offer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.board import Config, NodeBoard
    from longline_node.state import State
    from longline_protocol.frame import Frame

# Where this wake's time comes from, worst first.
_GUESS, _OWN, _LINE, _SINK = range(4)

_MOST_GUESTS = 8
_FURTHEST_VISIT_SLOTS = 100
_SHORTEST_NAP_MS = 50  # less saves less than it costs to start the radio again


class Contact(Link):
    def __init__(self, board: "NodeBoard", config: "Config", state: "State") -> None:
        super().__init__(board, config, state.session, state.counter)
        self.board = board
        self.state = state
        self._config = config
        self.slot = state.slot
        self.shift_ms = self._predicted_ms = state.offset_ms + board.wake_ms
        self.flags = TIMED if state.timed else 0
        self.credit_us = state.credit_us
        self._source = _GUESS
        self.met = False  # whether anyone has been heard
        self.on_ms: int | None = None  # since when the radio is on
        self.unread: Frame | None = None  # for the next `hear`
        self.overhears = False  # whether a passing chain may give a searcher the time
        self._call = b""

    async def rest(self, until_ms: int) -> None:
        """Have the radio on by then, and nap first if that pays."""
        start_ms = self._config["radio_start_ms"]
        spare_ms = until_ms - self.now() - start_ms
        if spare_ms > (_SHORTEST_NAP_MS if self.on_ms is not None else 5):
            self.radio_off()
            asked_ms = self.state.clock.sleep(spare_ms)
            await self.board.nap(asked_ms)
            self._now_ms += spare_ms - asked_ms
            self.count("nap_ua", spare_ms)
        if self.on_ms is None:
            self.state.drawn_uc += self._config["radio_start_uc"]
            await self.board.radio_on()
            self.on_ms = self.now()

    def radio_off(self) -> None:
        self.board.radio_off()
        self.tally()
        self.on_ms = None

    def tally(self) -> None:
        """Count what the radio has drawn so far."""
        if self.on_ms is not None:
            self.count("listen_ua", self.now() - self.on_ms - self.sent_ms)
            self.count("send_ua", self.sent_ms)
            self.on_ms, self.sent_ms = self.now(), 0

    async def can_afford_more(self) -> bool:
        """A long listen draws more than a small battery has left at its cut-off."""
        self.radio_off()
        if 0 < self.board.battery_mv() < self._config["listen_mv"]:
            return False
        await self.rest(0)
        return True

    async def sense(self) -> "float | None":
        before_ms = self.now()
        value = await self.board.sense()
        self.count("sensor_ua", self.now() - before_ms)
        return value

    def ready_ms(self) -> int:
        """How long after the end of the sleep the radio could be on, if it were started now."""
        start_ms: int = self._config["radio_start_ms"]
        return self.board.wake_ms + self.now() + start_ms

    def count(self, current: str, duration_ms: int) -> None:
        self.state.drawn_uc += self._config[current] * duration_ms // 1000

    async def call(self, frame: "Frame") -> None:
        await self.send(frame)
        self._call = frame.nonce

    async def hear(self, until_ms: int) -> "Frame | None":
        """The next frame that belongs to this slot, or None at that time."""
        frame, self.unread = self.unread, None
        while frame is None:
            left_ms = until_ms - self.now()
            if left_ms <= 0:
                return None
            frame = await self.poll(left_ms)
            if frame and not self._admit(frame):
                frame = None
        return frame

    async def idle(self, duration_ms: int) -> None:
        until_ms = self.now() + duration_ms
        while await self.hear(until_ms):
            pass

    def slot_ms(self) -> int:
        return 1000 * self.state.agenda.plan.timing_at(self.slot).slot_s

    def hears_sink(self) -> bool:
        return self.flags & SINK_TIME != 0

    def lead(self) -> None:
        """Start a chain on this node's own time, for want of better."""
        if self._source == _GUESS:
            self._source = _OWN
            self.state.clock.mark()

    def settle(self) -> None:
        """Let the clock learn from the time that was heard, which then counts as predicted."""
        if self._source >= _LINE:
            adrift = self.state.lonely != 0 or self._source != _SINK
            self.state.clock.correct(self.shift_ms - self._predicted_ms, adrift)
        elif self._source == _OWN and self.met:
            self.state.clock.lead()
        self._predicted_ms, self._source = self.shift_ms, _GUESS

    def _admit(self, frame: "Frame") -> bool:
        state = self.state
        if frame.kind == OFFER:
            return frame.target == self.address and self._take_offer(frame)
        if frame.kind == CALL and not frame.flags & TIMED:
            return True
        answers = frame.kind == ACK and frame.target == self.address
        if answers and frame.body != bytes([state.session & 255]):
            self.dropped += 1
            return False
        tells_time = frame.kind in (DATA, ACK)
        if not state.timed:
            # Only a line that has a sink is worth joining; and its old frames may be replayed.
            if not (self.overhears and tells_time and frame.flags & SINK_TIME):
                return False
            if frame.slot >= state.floor_slot and abs(frame.offset_ms) <= self.slot_ms():
                self._restart(frame)
        if not state.timed or frame.slot != self.slot or abs(frame.offset_ms) > self.slot_ms():
            self.dropped += 1
            return False
        if tells_time:
            self._take_time(frame)
            if answers:
                state.searched_s = state.listen_at_s = state.trials = 0  # this is no recording
        elif frame.kind == CALL and frame.target == ANYONE and LEFT < frame.sender < RIGHT:
            state.guests = [guest for guest in state.guests if guest != frame.sender]
            state.guests = state.guests[1 - _MOST_GUESTS :] + [frame.sender]
        return True

    def _take_offer(self, frame: "Frame") -> bool:
        """It echoes our call, so it is fresh whatever slot it names."""
        try:
            visit_slot, span_ms, plan = read_offer(frame.body, self._call or b"-")
        except ValueError:
            self.dropped += 1
            return False
        slot_ms = 1000 * plan.timing_at(frame.slot).slot_s
        if not plan.suits(frame.slot) or abs(frame.offset_ms) > slot_ms:
            self.dropped += 1
            return False
        visit_slot = min(max(visit_slot, frame.slot), frame.slot + _FURTHEST_VISIT_SLOTS)
        state = self.state
        if state.timed:
            # A searcher's second call may cross into the next slot.
            moved_ms = state.agenda.plan.span_ms(self.slot, frame.slot)
            if abs(frame.offset_ms + moved_ms - frame.heard_ms - self.shift_ms) > slot_ms // 2:
                state.timed = 0
            self.slot = frame.slot
            self.shift_ms -= moved_ms
            self._predicted_ms -= moved_ms
        if not state.timed:
            self._restart(frame)
            state.agenda.invite(visit_slot, plan)
            state.span_ms = min(span_ms, slot_ms)
        self._take_time(frame)
        return True

    def _restart(self, frame: "Frame") -> None:
        state = self.state
        state.timed, state.clock, state.near = 1, Clock(), ANYONE
        self.slot = state.root_slot = frame.slot
        plan = state.agenda.plan
        plan.slot = 0
        state.agenda.invite(frame.slot, plan)
        state.span_ms = 2 * max(frame.offset_ms, 0) + self.pace.slack_ms
        self._source = _GUESS

    def _take_time(self, frame: "Frame") -> None:
        self.met = True
        if frame.sender in (LEFT, RIGHT) and frame.target == self.address:
            self.state.near = frame.sender
        source = _SINK if frame.flags & SINK_TIME else _LINE
        if source > self._source and (source == _SINK or self._source == _GUESS):
            self._source = source
            self.shift_ms = frame.offset_ms - frame.heard_ms
            self.flags = TIMED | frame.flags & SINK_TIME
            self.state.clock.mark()
