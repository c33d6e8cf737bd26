"""SX126x and SX127x, through the polling calls of micropython-lib's `lora` driver.

Its blocking calls are avoided: `send` can hang for ever, `recv` is deaf between calls and wraps
timeouts over 262 s, and neither feeds the watchdog.
"""

from time import ticks_ms

from machine import SPI, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from longline_node.board import Config
    from longline_node.ports.common import Board

SEND_MARGIN_MS = 100


class Lora:
    def __init__(self, board: "Board", radio: "Config") -> None:
        self._board = board
        self._radio = radio
        self._modem: Any = None
        self._irq_ticks: Any = 0
        self._irq = Pin(radio["dio1" if radio["kind"] == "sx1262" else "dio0"], Pin.IN)
        self.ready = self._irq.value
        self.rssi_dbm = 0

    def settle(self) -> None:
        try:
            self.on()
        except RuntimeError:  # it will fail again in `radio_on`, where the node records it
            return
        self.off()

    def on(self) -> None:
        select, reset = self._release_or_hold(False)
        if not self._modem:
            self._modem = self._reset_modem(select, reset)
        try:
            self._modem.start_recv(continuous=True)
        except RuntimeError:
            self._modem = None
            raise

    def off(self) -> None:
        try:
            if not self._modem:
                self.on()
            self._modem.sleep()
        except RuntimeError:  # the driver will not put a chip with an error to sleep
            self._modem = None
            try:
                self.on()
                self._modem.sleep()
            except RuntimeError:
                self._modem = None
        self._release_or_hold(True)

    def send(self, frame: bytes) -> bool:
        modem = self._modem
        try:
            modem.prepare_send(frame)
            modem.start_send()
            airtime_ms = modem.get_time_on_air_us(len(frame)) // 1000
            ended = self._board.spin(self.ready, airtime_ms + SEND_MARGIN_MS)
            if ended and modem.poll_send() is not True:  # which also resumes receiving
                return True
        except RuntimeError:
            pass
        self._restart()
        return False

    def receive(self) -> "tuple[bytes, int] | None":
        if not self.ready():
            return None
        ended_ticks = self._irq_ticks  # the SX126x driver stamps a packet when it is polled
        try:
            packet = self._modem.poll_recv()
            self._modem.start_recv(continuous=True)  # rewinds the chip's buffer
        except RuntimeError:
            self._restart()
            return None
        if isinstance(packet, bool):
            return None
        self.rssi_dbm = packet.rssi
        return bytes(packet), ended_ticks

    def _restart(self) -> None:
        self._modem = None
        self.on()

    def _stamp(self) -> None:
        self._irq_ticks = ticks_ms()

    def _release_or_hold(self, hold: bool) -> "list[Pin]":
        """Either pin, left to float while the processor sleeps, would wake the chip."""
        return [self._board.output(self._radio[name], 1, hold) for name in ("cs", "reset")]

    def _reset_modem(self, select: Pin, reset: Pin) -> "Any":
        import lora

        radio = self._radio
        sck, mosi, miso = Pin(radio["sck"]), Pin(radio["mosi"]), Pin(radio["miso"])
        spi = SPI(radio["spi"], baudrate=2_000_000, sck=sck, mosi=mosi, miso=miso)
        if radio["kind"] == "sx1262":
            modem = lora.SX1262(
                spi,
                select,
                Pin(radio["busy"]),
                dio1=self._irq,
                dio3_tcxo_millivolts=radio["tcxo_mv"] or None,
                dio3_tcxo_start_time_us=5000,
                reset=reset,
                lora_cfg=radio["settings"],
            )
        else:
            modem = lora.SX1276(
                spi, select, dio0=self._irq, reset=reset, lora_cfg=radio["settings"]
            )
        try:
            modem.calibrate_image()  # a chip starts calibrated for one band only
        except ValueError:  # the SX126x driver has no figures for this one
            pass
        modem.set_irq_callback(self._stamp)
        return modem
