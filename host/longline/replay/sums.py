"""The sums that a message ought to hold, worked out without the firmware's addition."""

from collections.abc import Mapping

from longline_protocol import cdg
from longline_protocol.message import MEASURED, Message


def measured_ranks(message: Message) -> list[int]:
    return [rank for rank, mark in enumerate(message.marks) if mark >= MEASURED]


def sums_of(message: Message, slot: int, readings: Mapping[int, int]) -> list[int]:
    """Of these readings, which are in steps and by rank."""
    count, rows = len(message.marks), len(message.sums)
    if rows == count:
        return [readings.get(rank, 0) for rank in range(count)]
    terms = [
        [sign * reading for sign in cdg.column(rank, count, rows, slot)]
        for rank, reading in readings.items()
    ]
    return [sum(term[row] for term in terms) for row in range(rows)]


def first_wrong_row(expected: list[int], came: list[int]) -> int | None:
    return next((row for row, total in enumerate(expected) if total != came[row]), None)
