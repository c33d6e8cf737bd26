"""Messages are fields of hexadecimal digits, two to a byte: compact, and packed at C speed."""

from binascii import hexlify, unhexlify


class Writer:
    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def number(self, value: int, digits: int) -> None:
        if value < 0 or value >> 4 * digits:
            raise ValueError("a field is out of range")
        self._pieces.append(b"%0*x" % (digits, value))

    def signed(self, values: "list[int]", digits: int) -> None:
        """In offset binary."""
        half = 1 << 4 * digits - 1
        if values and not -half <= min(values) <= max(values) < half:
            raise ValueError("a sum is out of range")
        form = b"%%0%dx" % digits
        self._pieces.append(b"".join([form % (value + half) for value in values]))

    def digits(self, text: bytes) -> None:
        self._pieces.append(text)

    def counted(self, text: bytes) -> None:
        self.number(len(text), 3)
        self.digits(text)

    def pack(self) -> bytes:
        text = b"".join(self._pieces)
        return unhexlify(text + b"0" if len(text) & 1 else text)


class Reader:
    """Raises ValueError when the data runs out."""

    def __init__(self, data: bytes) -> None:
        self._text = hexlify(data)
        self._at = 0

    def digits(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._text):
            raise ValueError("the message is cut short")
        return self._text[self._at - count : self._at]

    def number(self, digits: int) -> int:
        return int(self.digits(digits), 16)

    def signed(self, count: int, digits: int) -> "list[int]":
        text = self.digits(count * digits)
        half = 1 << 4 * digits - 1
        return [int(text[at : at + digits], 16) - half for at in range(0, len(text), digits)]

    def counted(self) -> bytes:
        return self.digits(self.number(3))
