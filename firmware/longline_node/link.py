"""A radio that sends sealed, time-stamped frames within its duty cycle, and drops forgeries."""

from binascii import unhexlify

from longline_protocol.frame import MAX_OFFSET_MS, MAX_SLOT, OVERHEAD, Frame, Seal
from longline_protocol.pace import Pace

TYPE_CHECKING = False
if TYPE_CHECKING:
    from longline_node.board import Config, Radio

_TICKS_MASK = 0x3FFFFFFF
_MOST_SENDERS = 64
_BURST_S = 1200  # of saved-up airtime; with the hour's own, that stays inside the hourly limit


class Link:
    def __init__(self, board: "Radio", config: "Config", session: int, counter: int) -> None:
        self._radio = board
        self.address: int = config["address"]
        lora = config["lora"]
        self.pace = Pace((lora[0], lora[1]) if lora else None, config["handling_ms"])
        self.seal = Seal(unhexlify(config["key"]), self.address, session, counter)
        self.slot = 0
        self.shift_ms = 0  # from `now` to the time in that slot
        self.flags = 0  # on every frame sent
        self.dropped = 0
        self.sent_ms = 0
        self.credit_us = 0
        self._airtime_ppm: int = config["airtime_ppm"]  # 0: no limit
        self._credited_ms = self._now_ms = 0
        self._ticks = board.ticks_ms()
        self._newest: dict[bytes, tuple[bytes, int]] = {}  # each session's last counter and slot
        self._dice: int = (self.address * 251 + counter + session) % 65537

    def now(self) -> int:
        """Milliseconds since the link was made. It must be asked at least every 12 days."""
        ticks = self._radio.ticks_ms()
        self._now_ms += (ticks - self._ticks) & _TICKS_MASK
        self._ticks = ticks
        return self._now_ms

    def offset_ms(self) -> int:
        return self.now() + self.shift_ms

    def random(self, below: int) -> int:
        self._dice = (self._dice * 75 + 74) % 65537
        return self._dice * below // 65537

    def earn(self, ahead_ms: int = 0) -> None:
        """Add the airtime that the duty cycle has granted by then."""
        until_ms = self.now() + ahead_ms
        self.credit_us += (until_ms - self._credited_ms) * self._airtime_ppm // 1000
        self.credit_us = min(self.credit_us, _BURST_S * self._airtime_ppm)
        self._credited_ms = until_ms

    async def send(self, frame: Frame) -> None:
        """A frame for which the duty cycle has no room is lost like any other."""
        air_ms = self.pace.air_ms(OVERHEAD + len(frame.body))
        if self._airtime_ppm:
            self.earn()
            if self.credit_us < 1000 * air_ms:
                return
            self.credit_us -= 1000 * air_ms
        frame.flags |= self.flags
        # A sender that has lost the time may believe anything, and must still be heard.
        frame.slot = min(self.slot, MAX_SLOT)
        offset_ms = self.offset_ms() + self.pace.handling_ms + air_ms
        frame.offset_ms = max(-MAX_OFFSET_MS, min(offset_ms, MAX_OFFSET_MS))
        self.sent_ms += air_ms
        await self._radio.send(self.seal.close(frame))

    async def poll(self, timeout_ms: int) -> "Frame | None":
        """A frame of this site that this link has not seen before. None may come early."""
        heard = await self._radio.listen(timeout_ms)
        if heard is None:
            return None
        frame = self.seal.open(heard[0])
        if frame is None or frame.sender == self.address or not self._is_new(frame):
            self.dropped += 1
            return None
        frame.heard_ms = self.now() - ((self._ticks - heard[1]) & _TICKS_MASK)
        return frame

    def _is_new(self, frame: Frame) -> bool:
        session, counter = frame.nonce[:-4], frame.nonce[-4:]
        if session in self._newest:
            if counter <= self._newest[session][0]:
                return False
        elif len(self._newest) >= _MOST_SENDERS:
            # A crowd of old recordings must not push out the senders of this slot.
            current = {key: last for key, last in self._newest.items() if last[1] == self.slot}
            self._newest = current if len(current) < _MOST_SENDERS else {}
        self._newest[session] = (counter, frame.slot)
        return True
