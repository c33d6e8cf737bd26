"""Messages are fields of hexadecimal digits, two to a byte: compact, and packed at C speed.

A long message is never in one piece, since a small heap has no gap that large.
"""

from binascii import hexlify, unhexlify

from .frame import MAX_BODY

_BATCH = 24  # numbers


class Writer:
    def __init__(self) -> None:
        self._parts: list[bytes] = []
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
        at = 0
        while len(text) - at > (room := 2 * MAX_BODY - len(self._text)):
            self._parts.append(unhexlify(self._text + text[at : at + room]))
            self._text, at = b"", at + room
        self._text += text[at:]

    def counted(self, text: bytes) -> None:
        self.number(len(text), 3)
        self.digits(text)

    def parts(self) -> "list[bytes]":
        """The bodies of its frames."""
        return self._parts + [unhexlify(self._text + b"0" * (len(self._text) & 1))]

    def pack(self) -> bytes:
        return b"".join(self.parts())


class Reader:
    """Empties `parts` as it goes, and raises ValueError when they run out."""

    def __init__(self, parts: "list[bytes]") -> None:
        self._parts = parts
        self._text = b""
        self._at = 0

    def digits(self, count: int) -> bytes:
        while self._at + count > len(self._text):
            if not self._parts:
                raise ValueError("the message is cut short")
            self._text, self._at = self._text[self._at :] + hexlify(self._parts.pop(0)), 0
        self._at += count
        return self._text[self._at - count : self._at]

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
