"""Finding the line at a bounded cost, and helping others to find it.

A searcher calls once a minute, which a bridge or an usher answers. Ever more rarely it also
listens through a whole slot, in which a chain must pass if the line has come this far.
"""

from longline_protocol.frame import ANYONE, CALL, OFFER, OVERHEAD, Frame
from longline_protocol.message import pack_offer
from longline_protocol.pace import (
    LONGEST_LISTEN_S,
    PROBE_S,
    RATE_NAP_S,
    SLOW_AFTER_S,
    SLOW_PROBE_S,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.contact import Contact

_CALL_EVERY_MS = 15_000  # while listening anyway
_LONGEST_GAP_S = 7 * 86400
_OFFER_SIZE = 90


async def search(contact: "Contact") -> bool:
    """True if a chain is passing right now."""
    state = contact.state
    listen_s = 0
    if state.searched_s >= state.listen_at_s:
        slot_s = state.agenda.plan.timing_at(contact.slot).slot_s
        listen_s = min(slot_s + slot_s // 50, LONGEST_LISTEN_S)
        gap_s = min(3 * state.searched_s + 4 * listen_s, _LONGEST_GAP_S)
        state.listen_at_s = state.searched_s + gap_s
        contact.overhears = True  # only now, so that recordings mislead it ever more rarely
    await contact.rest(0)
    end_ms = contact.now() + 1000 * listen_s
    every_ms = _CALL_EVERY_MS
    frame = await _call(contact, 0)
    while frame is None and contact.now() < end_ms and await contact.can_afford_more():
        wait_ms = every_ms // 2 + contact.random(every_ms)
        frame = await _call(contact, min(wait_ms, end_ms - contact.now()))
        if every_ms < 500 * contact.pace.air_ms(OVERHEAD):
            every_ms *= 2  # spares the duty cycle
    if frame is None:
        return False
    if frame.kind != OFFER:
        contact.unread = frame
        return True
    # A second answer after a nap gives the sleep clock's rate, and makes this node a guest.
    contact.settle()
    plan = state.agenda.plan
    spare_ms = plan.span_ms(contact.slot, state.agenda.next_slot(contact.slot - 1))
    if spare_ms - contact.offset_ms() > 1500 * RATE_NAP_S:
        await contact.rest(contact.now() + 1000 * RATE_NAP_S)
        for _ in range(3):
            if await _call(contact, contact.random(contact.pace.try_ms)):
                break
    return False


def pause_ms(contact: "Contact") -> int:
    """Until the next call. It varies, so that searchers do not collide every time."""
    state = contact.state
    period_ms = 1000 * (PROBE_S if state.searched_s < SLOW_AFTER_S else SLOW_PROBE_S)
    pause = period_ms - contact.random(period_ms // 20)
    state.searched_s += (contact.now() + pause) // 1000
    return pause


async def usher(contact: "Contact", duration_s: int) -> None:
    """Stay awake and tell searchers the time, and when this node's next chain passes."""
    state = contact.state
    plan = state.agenda.plan
    left_ms = 750 * plan.timing_at(contact.slot).slot_s - contact.offset_ms()
    until_ms = contact.now() + min(1000 * duration_s, left_ms)
    visit_slot = state.agenda.next_slot(contact.slot)
    while contact.now() < until_ms and await contact.can_afford_more():
        check_ms = min(until_ms, contact.now() + _CALL_EVERY_MS)
        while frame := await contact.hear(check_ms):
            if frame.kind == CALL and frame.target == ANYONE:
                offer = pack_offer(frame.nonce, visit_slot, state.span_ms, plan)
                await contact.send(Frame(OFFER, frame.sender, offer))


async def _call(contact: "Contact", wait_ms: int) -> "Frame | None":
    """The answer, or for a node without the time any frame that gave it."""
    was_timed = contact.state.timed
    await contact.call(Frame(CALL, ANYONE))
    pace = contact.pace
    until_ms = contact.now() + wait_ms + pace.answer_ms + pace.air_ms(_OFFER_SIZE)
    while frame := await contact.hear(until_ms):
        if frame.kind == OFFER or contact.state.timed != was_timed:
            return frame
    return None
