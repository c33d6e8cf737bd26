"""AES-CCM (RFC 3610) on MicroPython's cryptolib, with the interface of `cryptography`'s.

Only what frames need: a 13-byte nonce and no associated data. The nonce is authenticated anyway.
"""

from struct import pack

from cryptolib import aes  # type: ignore[import-not-found]

_ECB, _CBC = 1, 2


class InvalidTag(Exception):
    pass


class AESCCM:
    def __init__(self, key: bytes, tag_length: int) -> None:
        self._key = key
        self._tag_size = tag_length
        self._block = aes(key, _ECB)

    def encrypt(self, nonce: bytes, data: bytes, associated_data: None) -> bytes:
        mac = self._mac(nonce, data)
        tag_pad, pad = self._pads(nonce, len(data))
        return _xor(data, pad) + _xor(mac, tag_pad)

    def decrypt(self, nonce: bytes, data: bytes, associated_data: None) -> bytes:
        size = len(data) - self._tag_size
        if size < 0:
            raise InvalidTag
        tag_pad, pad = self._pads(nonce, size)
        clear = _xor(data[:size], pad)
        wrong = 0
        for ours, theirs in zip(_xor(self._mac(nonce, clear), tag_pad), data[size:]):
            wrong |= ours ^ theirs  # no early exit, which would time the first wrong byte
        if wrong:
            raise InvalidTag
        return clear

    def _pads(self, nonce: bytes, size: int) -> "tuple[bytes, bytes]":
        counters = [pack(">B13sH", 1, nonce, index) for index in range((size + 31) // 16)]
        stream = self._block.encrypt(b"".join(counters))
        return stream[: self._tag_size], stream[16 : 16 + size]

    def _mac(self, nonce: bytes, data: bytes) -> bytes:
        first = pack(">B13sH", (self._tag_size - 2) << 2 | 1, nonce, len(data))
        blocks = bytearray(16 + len(data) + -len(data) % 16)
        blocks[:16], blocks[16 : 16 + len(data)] = first, data
        aes(self._key, _CBC, bytes(16)).encrypt(blocks, blocks)
        return bytes(blocks[-16:][: self._tag_size])


def _xor(left: bytes, right: bytes) -> bytes:
    # Through long integers, so that the loop runs in C.
    return (int.from_bytes(left, "big") ^ int.from_bytes(right, "big")).to_bytes(len(left), "big")
