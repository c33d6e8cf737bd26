"""The boards' AES-CCM, which only MicroPython can run, against `cryptography`."""

import random

from cryptography.hazmat.primitives.ciphers.aead import AESCCM

# RFC 3610, packet vectors 1 to 3: the nonce, and the ciphertext with its tag.
RFC_KEY = bytes(range(0xC0, 0xD0))
RFC_HEADER = bytes(range(8))
RFC_PACKETS = {
    "00000003020100a0a1a2a3a4a5": "588c979a61c663d2f066d0c2c0f989806d5f6b61dac38417e8d12cfdf926e0",
    "00000004030201a0a1a2a3a4a5": "72c91a36e135f8cf291ca894085c87e3"
    "cc15c439c9e43a3ba091d56e10400916",
    "00000005040302a0a1a2a3a4a5": "51b1e5f44a197d1da46b0f8e2d282ae8"
    "71e838bb64da8596574adaa76fbd9fb0c5",
}


def test_every_size_agrees_with_cryptography(on_micropython):
    dice = random.Random(1)
    calls, expected = [], []
    for size in range(256):
        for tag_size in (8, 4 + 2 * (size % 7)):
            key, nonce = dice.randbytes(16), dice.randbytes(13)
            cipher = AESCCM(key, tag_size)
            keystream = cipher.encrypt(nonce, bytes(size), None)[:size]
            # The XOR goes through long integers, which must keep leading zeros and top bits.
            for clear in (dice.randbytes(size), bytes(size), b"\xff" * size, keystream):
                sealed = cipher.encrypt(nonce, clear, None)
                context = [key.hex(), tag_size, nonce.hex()]
                calls += [["encrypt", *context, clear.hex()], ["decrypt", *context, sealed.hex()]]
                expected += [sealed.hex(), clear.hex()]
    assert on_micropython(calls) == expected


def test_the_ciphertext_of_rfc_3610(on_micropython):
    """The RFC's tags cover associated data, which frames lack; its ciphertext does not."""
    for nonce, packet in RFC_PACKETS.items():
        clear = bytes(range(8, len(packet) // 2))
        assert AESCCM(RFC_KEY, 8).encrypt(bytes.fromhex(nonce), clear, RFC_HEADER).hex() == packet
        [ours] = on_micropython([["encrypt", RFC_KEY.hex(), 8, nonce, clear.hex()]])
        assert ours[:-16] == packet[:-16]


def test_any_flipped_bit_and_any_cut_is_refused(on_micropython):
    key, nonce = bytes(range(16)), bytes(13)
    whole = nonce + AESCCM(key, 8).encrypt(nonce, b"seventeen bytes..", None)
    number = int.from_bytes(whole)
    spoilt = [(number ^ 1 << bit).to_bytes(len(whole)) for bit in range(8 * len(whole))]
    spoilt += [whole[:size] for size in range(13, len(whole))] + [whole + b"\0"]
    calls = [["decrypt", key.hex(), 8, it[:13].hex(), it[13:].hex()] for it in (whole, *spoilt)]
    assert on_micropython(calls) == [b"seventeen bytes..".hex()] + [None] * len(spoilt)
