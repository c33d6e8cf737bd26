"""Runs a schedule or a field database through the firmware, up to the first divergence."""

from longline.replay.decode import decode_again
from longline.replay.field import replay_database
from longline.replay.schedule import replay_schedule
from longline.replay.verdict import Divergence, Verdict

__all__ = ["Divergence", "Verdict", "decode_again", "replay_database", "replay_schedule"]
