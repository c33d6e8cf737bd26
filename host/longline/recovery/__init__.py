"""Recovering the whole line from what the sink received, and raising alarms on it."""

from longline.recovery.alarms import AlarmMonitor
from longline.recovery.decoder import Decoder
from longline.recovery.observation import Observation, Sums
from longline.recovery.registry import DECODERS, make_decoder

__all__ = ["DECODERS", "AlarmMonitor", "Decoder", "Observation", "Sums", "make_decoder"]
