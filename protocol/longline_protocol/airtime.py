"""How long a frame occupies the air."""


def airtime_us(size: int, lora: "tuple[int, int] | None") -> int:
    """`lora` is (spreading factor, bandwidth in kHz), or None for ESP-NOW at 1 Mbit/s."""
    if lora is None:
        # A long 802.11b preamble, then the payload inside 43 bytes of vendor action frame.
        return 192 + 8 * (43 + size)
    # The SX126x datasheet's formula at coding rate 4/5, preamble 12, explicit header and CRC.
    sf, bw_khz = lora
    symbol_us = (1000 << sf) // bw_khz
    bits_per_block = 4 * (sf - 2 if symbol_us >= 16_000 else sf)
    blocks = -(-max(8 * size + 44 - 4 * sf, 0) // bits_per_block)
    return symbol_us * (4 * (12 + 8 + 5 * blocks) + 17) // 4
