"""The decoders that a site can name."""

from collections.abc import Sequence

from longline.errors import LonglineError
from longline.records import Floats
from longline.recovery.adaptive import AdaptiveDecoder
from longline.recovery.baselines import HoldDecoder, LinearDecoder
from longline.recovery.decoder import Decoder
from longline.recovery.paper import PaperDecoder

DECODERS: dict[str, type[Decoder]] = {
    "adaptive": AdaptiveDecoder,
    "paper": PaperDecoder,
    "linear": LinearDecoder,
    "hold": HoldDecoder,
}


def make_decoder(name: str, positions_m: Sequence[float] | Floats, resolution: float) -> Decoder:
    """A decoder that knows nothing yet, for nodes at `positions_m` (ascending)."""
    if name not in DECODERS:
        raise LonglineError(f"there is no decoder {name!r}; choose from {', '.join(DECODERS)}")
    return DECODERS[name](positions_m, resolution)
