"""Host tools for Longline sensor networks. docs/api.md describes the names below.

Each is imported on first use, so that importing this package loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from longline.errors import LonglineError

if TYPE_CHECKING:
    from longline.scheduling import SCHEDULERS, Line, Planner, lifetime
    from longline.site import Site, load_site
    from longline.site.schedules import read_schedule, write_schedule

__all__ = [
    "SCHEDULERS",
    "Line",
    "LonglineError",
    "Planner",
    "Site",
    "lifetime",
    "load_site",
    "read_schedule",
    "write_schedule",
]

_HOMES = ("longline.site", "longline.site.schedules", "longline.scheduling")

if not TYPE_CHECKING:  # a type checker would take any mistyped name for one of these

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'longline' has no attribute {name!r}")
        return next(
            getattr(home, name) for home in map(import_module, _HOMES) if hasattr(home, name)
        )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
