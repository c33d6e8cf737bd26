"""Compressive data gathering in integers. docs/protocol.md has the proofs."""

LIMIT = 1 << 19  # readings are -LIMIT..LIMIT-1 steps of the resolution
_PRIME = 32749  # its square, plus a rank and a row, is still a MicroPython small integer


def step_fraction(step: int) -> "tuple[int, int]":
    """A message's step is three hexadecimal digits m and one e, for m * 10**e / 10**9."""
    return (step >> 4) * 10 ** (step & 15), 1_000_000_000


def column(rank: int, count: int, rows: int, slot: int) -> "list[int]":
    """The coefficients of the `rank`-th of `count` nodes.

    With a row for each node they are unit vectors: every invertible matrix carries the same
    information, and this one needs the fewest bits. With fewer rows they are pseudo-random signs,
    new in each slot, under a first row of ones.
    """
    if rows >= count:
        signs = [0] * rows
        signs[rank] = 1
        return signs
    signs = [1]
    state = (slot % _PRIME * 251 + rank * 7919) % _PRIME
    for row in range(1, rows):
        state = (state * state + 97 * rank + row) % _PRIME
        signs.append(1 if state & 64 else -1)
    return signs


def accumulate(sums: "list[int]", reading: int, rank: int, count: int, slot: int) -> None:
    if len(sums) >= count:
        sums[rank] = reading  # the row is this node's alone
        return
    for row, sign in enumerate(column(rank, count, len(sums), slot)):
        sums[row] += sign * reading


def sum_digits(count: int, rows: int) -> int:
    """The hexadecimal digits that hold any sum of this chain, with its sign."""
    digits = 5
    while rows < count and count >= 1 << 4 * (digits - 5):
        digits += 1
    return digits
