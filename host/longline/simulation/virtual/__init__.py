"""Virtual boards: the real MicroPython behind a pseudo-terminal, with faked hardware.

`VirtualBoard` is one board, and `Bench` a clock and an air for a few. The folder `onboard` is the
MicroPython code that runs inside each board's process.
"""

from longline.simulation.virtual.bench import Bench, Seat
from longline.simulation.virtual.board import LORA_DRIVER, Outcome, Request, VirtualBoard

__all__ = ["LORA_DRIVER", "Bench", "Outcome", "Request", "Seat", "VirtualBoard"]
