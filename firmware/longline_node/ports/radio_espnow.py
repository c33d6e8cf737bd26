"""ESP-NOW, by broadcast only: its own acknowledgements prove little and cost much."""

import espnow
import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BROADCAST = b"\xff" * 6
QUEUE_BYTES = 8 * 264  # eight full frames; the default loses the second
MOST_SENDERS = 250  # the driver remembers each, in a table that only a reboot empties
TICKS_MASK = 0x3FFFFFFF  # arrival stamps count to 2**32, ticks to 2**30


class EspNow:
    def __init__(self, channel: int) -> None:
        self._channel = channel
        self._station = network.WLAN(network.STA_IF)  # claims the driver's memory; still off
        self._link = espnow.ESPNow()
        # Sender, frame, RSSI, arrival. A foreign frame longer than the buffer would void the queue.
        self._slot: list[Any] = [None, bytearray(espnow.MAX_DATA_LEN), 0, 0]
        self.ready = self._link.any
        self.rssi_dbm = 0

    def settle(self) -> None:
        self.off()  # a soft reset leaves Wi-Fi running

    def on(self) -> None:
        self._link.active(False)  # forgets the peers and the stale frames
        self._station.active(True)
        self._station.config(pm=self._station.PM_NONE)
        self._station.config(channel=self._channel)  # lost whenever Wi-Fi stops
        self._link.config(rxbuf=QUEUE_BYTES)
        self._link.active(True)
        self._link.add_peer(BROADCAST)

    def off(self) -> None:
        self._link.active(False)
        self._station.active(False)

    def send(self, frame: bytes) -> bool:
        try:
            return bool(self._link.send(BROADCAST, frame, True))
        except OSError:
            return False

    def receive(self) -> "tuple[bytes, int] | None":
        slot = self._slot
        try:
            if not self._link.recvinto(slot, 0):
                return None
        except ValueError:  # the driver found its queue damaged, and emptied it
            return None
        if len(self._link.peers_table) > MOST_SENDERS:
            raise MemoryError("too many ESP-NOW senders")
        self.rssi_dbm = slot[2]
        return bytes(slot[1]), slot[3] & TICKS_MASK
