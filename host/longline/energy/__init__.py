"""What a board draws, and what its battery has left."""

from longline.energy.chemistries import Chemistry, chemistry
from longline.energy.gauge import Gauge, days_left
from longline.energy.hardware import Hardware, hardware_for, sleep_warning

__all__ = [
    "Chemistry",
    "Gauge",
    "Hardware",
    "chemistry",
    "days_left",
    "hardware_for",
    "sleep_warning",
]
