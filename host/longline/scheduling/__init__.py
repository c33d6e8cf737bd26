"""Which nodes wake in which slot. Importing this does not import SciPy."""

from longline.scheduling.advice import Addition, Stretch
from longline.scheduling.checks import check_site
from longline.scheduling.line import Line
from longline.scheduling.live import LIVE_SCHEDULERS, LiveScheduler, live_scheduler
from longline.scheduling.longevity import lifetime
from longline.scheduling.planner import SCHEDULERS, Count, Planner

__all__ = [
    "LIVE_SCHEDULERS",
    "SCHEDULERS",
    "Addition",
    "Count",
    "Line",
    "LiveScheduler",
    "Planner",
    "Stretch",
    "check_site",
    "lifetime",
    "live_scheduler",
]
