"""The few bytes in flash. They are written at power-on, once a day at most, and on a new crash."""

from struct import calcsize, pack, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.board import Config, Radio

_VERSION = 1
_FORMAT = "<BIIIH"


class Stored:
    def __init__(self, board: "Radio", config: "Config") -> None:
        self._board = board
        self._first_session: int = config["session"]
        self.sessions = 0  # begun so far; each has nonces of its own
        self.power_ons = 0
        self.floor_slot = 0  # frames from before it are replays
        self.slot_s: int = config["slot_s"]
        self.crash = b""
        data = board.stored()
        if data:
            if data[0] != _VERSION:
                raise ValueError("the stored counters are from newer firmware")
            if len(data) < calcsize(_FORMAT):  # counting again from 0 would repeat nonces
                raise ValueError("the stored counters are cut short")
            fields = unpack_from(_FORMAT, data)
            self.sessions, self.power_ons, self.floor_slot, self.slot_s = fields[1:]
            self.crash = data[calcsize(_FORMAT) :]

    def save(self) -> None:
        fields = (self.sessions, self.power_ons, self.floor_slot, self.slot_s)
        self._board.store(pack(_FORMAT, _VERSION, *fields) + self.crash)

    def new_session(self) -> int:
        """Saved before it is used, so that no power cut can bring it round again."""
        self.sessions += 1
        self.save()
        return (self._first_session + self.sessions) & 0xFFFF_FFFF_FFFF
