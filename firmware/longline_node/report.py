"""A node's report on itself, which rides on the message now and then."""

from longline_protocol.frame import ANYONE
from longline_protocol.message import MAX_REPORTS, NO_FAULT, Message

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.state import State

_EVERY_DUTIES = 24
_NODES_PER_REPORT = 21  # under the above, so that the last node of a chain finds room too


def add_report(message: Message, state: "State", address: int, battery_mv: int) -> None:
    state.unreported = min(state.unreported + 1, 255)
    room = 1 + len(message.marks) // _NODES_PER_REPORT
    silent = address if state.unanswered == ANYONE else state.unanswered
    if state.fault or silent != address or state.low or state.unreported > 3 * _EVERY_DUTIES:
        room += 4
    elif state.unreported < _EVERY_DUTIES:
        return
    if len(message.reports) < min(room, MAX_REPORTS):
        battery = (min(battery_mv, 0xFFFF), state.drawn_uc // 1000 & 0xFFFFFFF, state.power_ons)
        trouble = (state.fault, state.dropped, silent)
        message.reports.append((address,) + battery + trouble)
        state.unreported = state.dropped = 0
        state.fault, state.unanswered = NO_FAULT, ANYONE
