"""Messages are fields of hexadecimal digits, two to a byte: compact, and packed at C speed.

Only a few digits are spelt out at a time, so that a long message fits a small heap.
"""

from binascii import hexlify, unhexlify

_BATCH = 24  # numbers


class Writer:
    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._text = b""

    def number(self, value: int, digits: int) -> None:
        if value < 0 or value >> 4 * digits:
            raise ValueError("a field is out of range")
        self.digits(b"%0*x" % (digits, value))

    def signed(self, values: "list[int]", digits: int) -> None:
        """In offset binary."""
        half = 1 << 4 * digits - 1
        if values and not -half <= min(values) <= max(values) < half:
            raise ValueError("a sum is out of range")
        form = b"%%0%dx" % digits
        for at in range(0, len(values), _BATCH):
            self.digits(b"".join([form % (value + half) for value in values[at : at + _BATCH]]))

    def digits(self, text: bytes) -> None:
        text = self._text + text
        even = len(text) & ~1 if len(text) > 8 * _BATCH else 0
        if even:
            self._pieces.append(unhexlify(memoryview(text)[:even]))
        self._text = text[even:]

    def counted(self, text: bytes) -> None:
        self.number(len(text), 3)
        self.digits(text)

    def pack(self) -> bytes:
        return b"".join(self._pieces + [unhexlify(self._text + b"0" * (len(self._text) & 1))])


class Reader:
    """Raises ValueError when the data runs out."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def digits(self, count: int) -> bytes:
        start, end = self._at, self._at + count
        if end > 2 * len(self._data):
            raise ValueError("the message is cut short")
        self._at = end
        return hexlify(self._data[start >> 1 : end + 1 >> 1])[start & 1 : (start & 1) + count]

    def number(self, digits: int) -> int:
        return int(self.digits(digits), 16)

    def signed(self, count: int, digits: int) -> "list[int]":
        half = 1 << 4 * digits - 1
        values = [0] * count
        for first in range(0, count, _BATCH):
            text = self.digits(min(_BATCH, count - first) * digits)
            for index, at in enumerate(range(0, len(text), digits), first):
                values[index] = int(text[at : at + digits], 16) - half
        return values

    def counted(self) -> bytes:
        return self.digits(self.number(3))
