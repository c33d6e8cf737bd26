"""All that a node knows across deep sleep, and its bytes in retained memory."""

from binascii import crc32
from struct import calcsize, pack, unpack_from

from longline_node.agenda import Agenda
from longline_node.clock import CLOCK_FORMAT, Clock
from longline_protocol.chain import read_addresses, spell_addresses
from longline_protocol.frame import ANYONE
from longline_protocol.nibbles import Reader, Writer
from longline_protocol.plan import Plan, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.board import Config

_VERSION = b"\x01"
_FORMAT = "<QIBIqIIIHBBHIIHQBBBBHBIIIB"
_FIELDS = (  # noqa: SIM905
    "session counter timed slot offset_ms root_slot floor_slot saved_slot saved_slot_s "
    "lonely misses near span_ms prepare_ms step drawn_uc power_ons unreported fault dropped "
    "unanswered low credit_us searched_s listen_at_s trials"
).split()


class State:
    session = counter = 0
    timed = 0  # whether `slot` and `offset_ms` mean anything
    slot = offset_ms = 0  # the slot to attend, and the time in it when the sleep ends
    root_slot = 0  # the last with a sink's time, or with a chain that came from its first node
    floor_slot = 0  # frames from before it are replays
    saved_slot = saved_slot_s = 0  # what the flash knows of the time
    lonely = 0  # whether the last wake went without a sink's time
    misses = 0  # wakes in a row in which nobody was heard
    near = ANYONE  # a bridge that has answered this node
    span_ms = 0  # the longest that a chain may take to pass
    drawn_uc = power_ons = 0
    unreported = 255  # duties since the last report
    fault = dropped = 0
    unanswered = ANYONE  # a neighbour that did not answer, until that is reported
    low = 0  # battery readings in a row under the cut-off
    credit_us = 0  # airtime that the duty cycle still allows
    searched_s = listen_at_s = 0
    trials = 0  # duties since a search, none of which was acknowledged

    def __init__(self, config: "Config") -> None:
        self.prepare_ms: int = config["prepare_ms"]  # from the end of a sleep until it can listen
        self.step: int = config["step"]
        self.clock = Clock()
        self.agenda = Agenda(config["address"], Plan(0, Timing(config["slot_s"])))
        self.guests: list[int] = []  # heard, and not yet passed on

    def pack(self) -> bytes:
        out = Writer()
        self.agenda.write(out)
        out.counted(spell_addresses(self.guests))
        numbers = pack(_FORMAT, *[getattr(self, name) for name in _FIELDS])
        data = _VERSION + numbers + self.clock.pack() + out.pack()
        return data + pack("<I", crc32(data))

    def load(self, data: bytes) -> bool:
        """False if this is not what `pack` gave: the power was cut, or the firmware changed."""
        if data[:1] != _VERSION or data[-4:] != pack("<I", crc32(data[:-4])):
            return False
        for name, value in zip(_FIELDS, unpack_from(_FORMAT, data, 1)):
            setattr(self, name, value)
        start = 1 + calcsize(_FORMAT)
        end = start + calcsize(CLOCK_FORMAT)
        self.clock.load(data[start:end])
        source = Reader([data[end:-4]])
        self.agenda.read(source)
        self.guests = read_addresses(source.counted())
        return True
