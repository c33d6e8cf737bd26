"""The clock, the serial line and the watchdog of a virtual board, and its calls to the host.

Time passes only in `call`: one JSON line out on the process's own standard output, and one back.
"""

import json
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

TICKS_MASK = 0x3FFFFFFF
POWER_ON, HARD, WATCHDOG, DEEP_SLEEP, SOFT = 1, 2, 3, 4, 5
ESP32_INPUT_BYTES = 260
HOUR_MS = 3_600_000


class Reboot(BaseException):
    """Unwinds the firmware. Handlers that it meets on the way get nothing from the hardware."""


hardware: "dict[str, Any]" = json.loads(sys.stdin.readline())
is_esp32: bool = hardware["chip"] != "rp2"
faults: "list[str]" = hardware["faults"]

clock_us = 0  # since power-on
boot_us = 0  # where the ticks count from
cause = POWER_ON
pending_cause = 0  # set while a reboot unwinds
inbox = b""
outbox = bytearray()
interrupt_byte = 3
watchdog: "list[int]" = []  # period and expiry, in us
timer: "list[Any]" = []  # expiry in us, callback
receiver: "Any" = None  # takes the frames while the radio is on
horizon_ms = 0  # the nearest deadline that the firmware has looked at since it last idled


def ticks_ms() -> int:
    return int((clock_us - boot_us) // 1000 + hardware["first_ticks_ms"]) & TICKS_MASK


def alive() -> None:
    if pending_cause:
        raise Reboot


def reboot(why: int) -> "NoReturn":
    global pending_cause
    alive()
    pending_cause = why
    raise Reboot


def write(data: bytes) -> None:
    if not pending_cause:
        outbox.extend(data)


def call(kind: str, duration_ms: int = 0, frame: bytes = b"") -> "Any":
    global clock_us, outbox
    alive()
    sys.stdout.write(json.dumps([kind, duration_ms, frame.hex(), outbox.hex()]) + "\n")
    outbox = bytearray()
    line = sys.stdin.readline()
    if not line:
        reboot(-1)
    reply = json.loads(line)
    clock_us += reply["elapsed_us"]
    faults[:] = reply["faults"]
    if reply["frame"] is not None and receiver:
        receiver(bytes.fromhex(reply["frame"]), reply["age_ms"])
    _take_serial(bytes.fromhex(reply["serial"]))
    return reply["value"]


def _take_serial(data: bytes) -> None:
    global inbox
    interrupted = interrupt_byte >= 0 and bytes((interrupt_byte,)) in data
    if interrupted:
        inbox, data = b"", data.rsplit(bytes((interrupt_byte,)), 1)[1]
    inbox += data
    if is_esp32:
        inbox = inbox[:ESP32_INPUT_BYTES]  # the rest is lost without a word
    if interrupted:
        raise KeyboardInterrupt


def wait(duration_ms: int, asleep: bool = False) -> None:
    """Until then, or until a frame, serial input, the timer or the watchdog comes first."""
    global watchdog, timer
    for expiry_us in watchdog[1:] + timer[:1]:
        duration_ms = min(duration_ms, max(0, -((clock_us - expiry_us) // 1000)))
    call("nap" if asleep else "listen" if receiver else "wait", duration_ms)
    if watchdog and clock_us >= watchdog[1]:
        while asleep and not is_esp32:  # up to MicroPython 1.28, it hangs until power-cycled
            call("nap", HOUR_MS)
        reboot(WATCHDOG)
    if timer and clock_us >= timer[0]:
        callback, timer = timer[1], []
        callback(None)


def send(frame: bytes) -> None:
    """A real chip sends while the firmware feeds the watchdog; here the firmware stands still."""
    before_us = clock_us
    call("send", 0, bytes(frame))
    if watchdog:
        watchdog[1] += clock_us - before_us


def switch_radio(new_receiver: "Any") -> None:
    global receiver
    alive()
    changed = bool(new_receiver) != bool(receiver)
    receiver = new_receiver
    if changed:
        call("radio_on" if receiver else "radio_off")
