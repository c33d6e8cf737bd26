"""How long things take on a radio, and so how long it is worth waiting for them."""

from .airtime import airtime_us
from .frame import ACK_SIZE, MAX_SIZE

PROBE_S = 60  # between a searcher's calls: 35 mC each is 0.6 mA
SLOW_PROBE_S = 240  # after a week of them
SLOW_AFTER_S = 7 * 86400
LONGEST_LISTEN_S = 900  # a searcher listens through a slot, or this much of one
RATE_NAP_S = 30  # between the two calls from which a newcomer learns its clock's rate
MAX_TARGETS = 3  # the next node, then two skips


class Pace:
    def __init__(self, lora: "tuple[int, int] | None", handling_ms: int) -> None:
        self.lora = lora
        self.handling_ms = handling_ms
        self.data_ms = self.air_ms(MAX_SIZE)
        # The peer handles our frame and its answer, which then has to fly.
        self.answer_ms = 2 * handling_ms + self.air_ms(ACK_SIZE) + 1
        self.exchange_ms = handling_ms + self.data_ms + self.answer_ms
        if lora is None:
            # Sending costs little more than listening, so a sender repeats until the receiver
            # wakes. 40 tries leave one hop in 10,000 inside a burst of losses of mean length 5.
            self.tries, self.jitter_ms, self.late_ms, beacons = 44, 3, 250, 8
        else:
            # Airtime is rationed, so the receiver wakes early, and retries dodge whole frames.
            self.tries, self.jitter_ms, self.late_ms, beacons = 6, self.data_ms, 0, 3
        # A repeat must not drown the receiver's onward frame, which stands in for a lost answer.
        self.repeat_ms = self.answer_ms + self.data_ms
        self.try_ms = self.exchange_ms + self.data_ms + self.jitter_ms // 2
        # Longer than a sender's, so that a deaf node is skipped before it starts its own chain.
        self.patience_ms = (self.tries + 2) * self.try_ms + 300
        self.beacon_ms = self.patience_ms // beacons  # between an overdue node's WAIT frames
        # Before the return pass: room for the chain to skip a node, and to give up on a sink.
        self.slack_ms = 3 * self.patience_ms

    def span_ms(self, count: int, hop_ms: int) -> int:
        """For a chain to go there and back."""
        return 2 * (count + 1) * hop_ms + self.slack_ms

    def air_ms(self, size: int) -> int:
        return (airtime_us(size, self.lora) + 999) // 1000
