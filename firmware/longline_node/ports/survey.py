"""Measures a link in both directions: one board probes, and the other answers with its count."""

import struct
from time import ticks_add, ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from longline_node.ports.common import Board

ANSWER_FOR_MS = 30 * 60_000
TURNAROUND_MS = 10  # lets the prober's radio get back to receiving
PROBE, ANSWER = b"LLs?", b"LLs!"
LAYOUT = "<4sHIHH"  # kind, the answering address, run, probe number, probes heard
LAYOUT_BYTES = 14


async def _hear(
    board: "Board", kind: bytes, address: int, deadline: "Any"
) -> "tuple[int, int, int, int] | None":
    """Run, probe number, probes heard and length of the next such frame."""
    while (left_ms := ticks_diff(deadline, ticks_ms())) > 0:
        heard = await board.listen(left_ms)
        board.read_serial()  # for the host's knock
        if heard and len(heard[0]) >= LAYOUT_BYTES:
            fields = struct.unpack_from(LAYOUT, heard[0])
            if fields[0] == kind and fields[1] == address:
                return fields[2], fields[3], fields[4], len(heard[0])
    return None


def _frame(size: int, *fields: object) -> bytes:
    return struct.pack(LAYOUT, *fields) + bytes(size - LAYOUT_BYTES)


async def answer(board: "Board", address: int) -> None:
    deadline = ticks_add(ticks_ms(), ANSWER_FOR_MS)
    current, count = -1, 0
    await board.radio_on()
    while heard := await _hear(board, PROBE, address, deadline):
        run, number, _, size = heard
        current, count = run, count + 1 if run == current else 1
        board.pause(TURNAROUND_MS)
        await board.send(_frame(size, ANSWER, address, run, number, count))
    board.radio_off()


async def probe(
    board: "Board", address: int, run: int, number: int, size: int
) -> "tuple[int, int] | None":
    """How many probes of this run the other has heard, and the strength of its answer in dBm."""
    start = ticks_ms()
    await board.send(_frame(size, PROBE, address, run, number, 0))
    airtime_ms = ticks_diff(ticks_ms(), start)
    deadline = ticks_add(ticks_ms(), airtime_ms + 10 * TURNAROUND_MS)
    while heard := await _hear(board, ANSWER, address, deadline):
        if heard[:2] == (run, number):
            return heard[2], board.radio.rssi_dbm
    return None
