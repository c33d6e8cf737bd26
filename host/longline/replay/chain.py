"""Builds a stored message again, node by node, in the firmware."""

import math

from longline.replay.hop import Hop
from longline.replay.sums import first_wrong_row, measured_ranks, sums_of
from longline.replay.verdict import Divergence, name_of
from longline.site.model import Site
from longline_protocol import cdg
from longline_protocol.message import (
    ABSENT,
    MEASURED,
    NO_READING,
    TOO_HIGH,
    TOO_LOW,
    Message,
    read_message,
)
from longline_protocol.plan import pack_timing

_SENSOR_GAVE = {NO_READING: None, TOO_HIGH: math.inf, TOO_LOW: -math.inf}
_MARKS = ("absent", "no reading", "too high", "too low", "measured")

Difference = tuple[str, str, str]  # in what, expected and came


def replay_chain(hop: Hop, site: Site, slot: int, stored: Message) -> Divergence | None:
    members, readings = stored.chain.members, _readings(stored)
    size, scale = cdg.step_fraction(stored.step)
    expected = Message(stored.chain, stored.plan, len(stored.sums), stored.step)
    expected.turn_ms, expected.rotation = stored.turn_ms, stored.rotation
    data, sender = expected.pack(), stored.chain.origin
    for rank, (address, mark) in enumerate(zip(members, stored.marks, strict=True)):
        if mark == ABSENT:
            continue
        expected.marks[rank] = min(mark, MEASURED)
        if mark >= MEASURED:
            added = sums_of(stored, slot, {rank: readings[rank]})
            expected.sums = [total + more for total, more in zip(expected.sums, added, strict=True)]
        value = readings[rank] * size / scale if mark >= MEASURED else _SENSOR_GAVE[mark]
        data = hop.run(slot, sender, address, data, value) or b""
        if difference := _compare(expected, data):
            return Divergence(slot, name_of(site, address), *difference)
        sender = address
    return _check_stored_sums(site, slot, stored, expected.sums)


def _readings(message: Message) -> dict[int, int]:
    """In steps, by rank. Fewer sums than nodes do not give them, so others stand in."""
    ranks = measured_ranks(message)
    if len(message.sums) == len(message.marks):
        return {rank: message.sums[rank] for rank in ranks}
    # Around their mean, with their total, and unequal so that a wrong sign shows.
    mean, rest = divmod(message.sums[0], len(ranks) or 1)
    spread = [mean + (at < rest) + 2 * at + 1 - len(ranks) for at in range(len(ranks))]
    return {
        rank: max(-cdg.LIMIT, min(steps, cdg.LIMIT - 1))
        for rank, steps in zip(ranks, spread, strict=True)
    }


def _compare(expected: Message, data: bytes) -> Difference | None:
    try:
        came = read_message(data)
    except ValueError:
        return "what the firmware sent on", "a message", f"{len(data)} bytes"
    for what, wanted, found in zip(
        ("chain", "step", "number of sums", "timing", "sets", "rotation"),
        _cargo(expected),
        _cargo(came),
        strict=True,
    ):
        if wanted != found:
            return f"the {what} that the firmware sent on", wanted, found
    marks = [min(mark, MEASURED) for mark in came.marks]  # the excess counts the radio's losses
    if (rank := first_wrong_row(list(expected.marks), marks)) is not None:
        what = f"mark {rank} from the firmware"
        return what, _MARKS[expected.marks[rank]], _MARKS[marks[rank]]
    if (row := first_wrong_row(expected.sums, came.sums)) is not None:
        return f"sum {row} from the firmware", str(expected.sums[row]), str(came.sums[row])
    return None


def _cargo(message: Message) -> tuple[str, ...]:
    """What a node has to pass on untouched."""
    return (
        message.chain.spell().decode(),
        str(message.step),
        str(len(message.sums)),
        pack_timing(message.plan).hex(),
        b" ".join(message.plan.sets).decode(),
        b" ".join(message.rotation).decode(),
    )


def _check_stored_sums(
    site: Site, slot: int, stored: Message, built: list[int]
) -> Divergence | None:
    if len(built) == len(stored.marks) or not measured_ranks(stored):
        if (row := first_wrong_row(built, stored.sums)) is None:
            return None
        node = name_of(site, stored.chain.members[row]) if len(built) == len(stored.marks) else None
        return Divergence(slot, node, f"stored sum {row}", str(built[row]), str(stored.sums[row]))
    # Every coefficient is 1 or -1, so the sums are all even or all odd.
    for row, total in enumerate(stored.sums):
        if (total - stored.sums[0]) % 2:
            wanted = f"an {'odd' if stored.sums[0] % 2 else 'even'} number, as sum 0 is"
            return Divergence(slot, None, f"stored sum {row}", wanted, str(total))
    return None
