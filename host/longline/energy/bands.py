"""How much of each hour a LoRa transmitter may use."""

from longline.site.model import Lora

# From kHz, to kHz, percent: secondary summaries of ETSI EN 300 220-2 and ERC 70-03.
# The slivers between the 868 MHz bands get the strictest limit.
_BANDS = (
    (433_050, 434_790, 10.0),
    (863_000, 865_000, 0.1),
    (865_000, 868_600, 1.0),
    (868_600, 869_400, 0.1),
    (869_400, 869_650, 10.0),
    (869_650, 869_700, 0.1),
    (869_700, 870_000, 1.0),
)


def duty_percent(lora: Lora) -> float | None:
    """The site's own limit, or the strictest of the bands that its channel touches."""
    if lora.duty_percent is not None:
        return lora.duty_percent if lora.duty_percent < 100 else None
    low_khz, high_khz = lora.freq_khz - lora.bw_khz / 2, lora.freq_khz + lora.bw_khz / 2
    limits = (percent for start, end, percent in _BANDS if start < high_khz and low_khz < end)
    return min(limits, default=None)
