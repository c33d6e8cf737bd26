"""One wake of a node, from the retained bytes to the length of the next sleep."""

from longline_node.contact import Contact
from longline_node.duty import Duty, start_ms
from longline_node.search import pause_ms, search
from longline_node.state import State
from longline_node.stored import Stored
from longline_protocol.message import BATTERY_SPENT, CRASHED, WATCHDOG
from longline_protocol.plan import Plan, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.board import Config, NodeBoard

_AWAKE, _ASLEEP = b"W", b"s"  # before the state; anything but the second: a wake never ended
_DAY_MS = 86_400_000
_LONGEST_SLEEP_MS = _DAY_MS // 2
_STOPPED_SLEEP_MS = _DAY_MS // 4  # a cell that was only cold recovers
_RECOVERY_MV = 100
_LOW_READINGS = 3  # one may be a glitch, and the second tells the sink
_MOST_MISSES = 4
_LAST_COUNTER = 1 << 29


async def wake(board: "NodeBoard", config: "Config") -> int:
    """Returns how long to sleep, in ms of the sleep clock."""
    state = State(config)
    retained = board.retained()
    cold = not state.load(retained[1:])
    state.drawn_uc += config["wake_uc"]
    if not cold and retained[:1] != _ASLEEP:
        # The nonces that it used are not on record, and it must not listen at every hang.
        state.fault, state.timed, state.counter = WATCHDOG, 0, _LAST_COUNTER
        state.listen_at_s = max(state.listen_at_s, 2 * state.searched_s + 1)
    battery_mv = board.battery_mv()
    if _is_spent(state, battery_mv, config["cutoff_mv"], cold):
        state.timed = 0
        board.retain(_ASLEEP + state.pack())
        return _STOPPED_SLEEP_MS
    if not state.session or state.counter >= _LAST_COUNTER:
        _begin_session(Stored(board, config), state)
    board.retain(_AWAKE + state.pack())
    contact = Contact(board, config, state)
    if not state.timed or state.offset_ms > -_LONGEST_SLEEP_MS // 2:
        attended = True
        try:
            attended = await _work(contact, battery_mv)
        except Exception as error:
            state.fault = CRASHED
            _record(Stored(board, config), error)
        contact.radio_off()
        if state.timed:
            _review(contact, config)
            _choose_slot(contact, attended)
    sleep_ms = _plan_sleep(contact)
    board.retain(_ASLEEP + state.pack())
    return sleep_ms


def _is_spent(state: State, battery_mv: int, cutoff_mv: int, cold: bool) -> bool:
    stopped = cold or state.low >= _LOW_READINGS
    if not battery_mv or battery_mv >= cutoff_mv + (_RECOVERY_MV if stopped and not cold else 0):
        state.low = 0
        return False
    state.low = _LOW_READINGS if stopped else state.low + 1
    if state.low > 1:
        state.fault = BATTERY_SPENT
    return state.low >= _LOW_READINGS


def _begin_session(stored: Stored, state: State) -> None:
    if not state.session:
        stored.power_ons += 1
        state.floor_slot = state.saved_slot = stored.floor_slot
        state.saved_slot_s = stored.slot_s
        state.agenda.plan = Plan(0, Timing(stored.slot_s))
    state.session, state.counter = stored.new_session(), 0
    state.power_ons = stored.power_ons & 15


def _record(stored: Stored, error: Exception) -> None:
    text = repr(error).encode()[:100]
    if text[:12] != stored.crash[:12]:  # a crash at every wake must not wear the flash out
        stored.crash = text
        stored.save()


async def _work(contact: Contact, battery_mv: int) -> bool:
    """False if the wake went on searching, and attended no slot."""
    if not contact.state.timed and not await search(contact):
        return False
    await Duty(contact, battery_mv).run()
    return True


def _review(contact: Contact, config: "Config") -> None:
    state = contact.state
    contact.settle()
    slot, plan = contact.slot, state.agenda.plan
    state.lonely = 0 if contact.hears_sink() else 1
    state.misses = 0 if contact.met else state.misses + 1
    if not contact.met:
        state.clock.widen()
    if contact.hears_sink():
        state.root_slot, state.floor_slot = slot, slot + 1
        slot_s = plan.timing_at(slot).slot_s
        if slot_s != state.saved_slot_s or not 0 <= (slot - state.saved_slot) * slot_s < 86_400:
            stored = Stored(contact.board, config)
            stored.floor_slot = state.saved_slot = slot
            stored.slot_s = state.saved_slot_s = slot_s
            stored.save()


def _choose_slot(contact: Contact, attended: bool) -> None:
    state, slot = contact.state, contact.slot
    # A day in a group that has lost touch with its end of the line is no use to anyone.
    adrift = state.lonely and state.agenda.plan.span_ms(state.root_slot, slot) > _DAY_MS
    # A searcher that overhears a chain but is never answered may have found a recording.
    if max(state.misses, state.trials) >= _MOST_MISSES or adrift:
        state.timed = state.misses = state.trials = 0
        return
    state.slot = state.agenda.next_slot(slot if attended else slot - 1)
    if not state.clock.knows_rate() and not state.misses:
        state.slot = min(state.slot, slot + 1)  # learn the rate before a long sleep


def _plan_sleep(contact: Contact) -> int:
    state = contact.state
    if state.timed:
        offset_ms = contact.offset_ms() - state.agenda.plan.span_ms(contact.slot, state.slot)
        wake_ms = start_ms(state, contact.address, contact.pace, state.slot, max(0, -offset_ms))
        sleep_ms = max(1, wake_ms - state.prepare_ms - offset_ms)
        if sleep_ms > 2 * _LONGEST_SLEEP_MS:
            sleep_ms = _LONGEST_SLEEP_MS
        state.offset_ms = offset_ms + sleep_ms
    else:
        sleep_ms = pause_ms(contact)
    contact.count("sleep_ua", sleep_ms)
    contact.earn(sleep_ms)
    state.counter, state.credit_us = contact.seal.counter, contact.credit_us
    state.dropped = min(state.dropped + contact.dropped, 255)
    return state.clock.sleep(sleep_ms) if state.timed else sleep_ms
