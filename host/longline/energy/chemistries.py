"""Resting voltage against charge left. The curves are assumed: typical shapes near 20 C."""

from bisect import bisect_right
from dataclasses import dataclass

from longline.errors import LonglineError
from longline.site.spelling import suggest


@dataclass(frozen=True)
class Chemistry:
    name: str
    shares: tuple[float, ...]  # rising from 0 to 1
    curve_mv: tuple[int, ...]  # rising
    tolerance_mv: int  # what the ADC, the cold and the make of cell can account for

    @property
    def brownout_mv(self) -> int:
        """The board fails here."""
        return self.curve_mv[0]

    @property
    def cutoff_mv(self) -> int:
        """A node stops itself here, with half a percent left."""
        return self.curve_mv[1]

    def voltage_mv(self, share_left: float) -> int:
        return round(_interpolate(share_left, self.shares, self.curve_mv))

    def share_left(self, voltage_mv: float) -> float:
        return _interpolate(voltage_mv, self.curve_mv, self.shares)

    def plausible(self, voltage_mv: float) -> bool:
        """False for an open pin, or for USB power: such a voltage is not this battery's."""
        return 0.8 * self.brownout_mv <= voltage_mv <= 1.1 * self.curve_mv[-1]


_CHEMISTRIES = (
    Chemistry(
        "lipo",  # through a 3.3 V regulator; midway between cobalt and nickel cells
        (0, 0.005, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1),
        (3350, 3420, 3490, 3540, 3620, 3680, 3730, 3780, 3840, 3910, 3990, 4080, 4200),
        tolerance_mv=80,
    ),
    Chemistry(
        "lifepo4",
        (0, 0.005, 0.05, 0.1, 0.2, 0.3, 0.6, 0.7, 0.95, 1),
        (2700, 2900, 3100, 3200, 3240, 3270, 3295, 3320, 3340, 3400),
        tolerance_mv=70,
    ),
    Chemistry(
        "alkaline",  # three cells, through a 3.3 V regulator
        (0, 0.005, 0.1, 0.3, 0.5, 0.7, 0.9, 1),
        (3300, 3400, 3600, 3800, 3950, 4150, 4450, 4750),
        tolerance_mv=100,
    ),
    Chemistry(
        "lisocl2",
        (0, 0.005, 0.02, 0.05, 0.1, 0.98, 1),
        (2700, 3000, 3300, 3500, 3590, 3610, 3650),
        tolerance_mv=200,
    ),
)


def chemistry(name: str) -> Chemistry:
    known = {entry.name: entry for entry in _CHEMISTRIES}
    if name not in known:
        raise LonglineError(f"there is no chemistry {name!r}; {suggest(name, known)}")
    return known[name]


def _interpolate(x: float, xs: tuple[float, ...], ys: tuple[float, ...]) -> float:
    # Several times quicker than NumPy for one number, and the simulator asks at every wake.
    after = bisect_right(xs, x)
    if not 0 < after < len(xs):
        return ys[-1] if after else ys[0]
    before = after - 1
    return ys[before] + (ys[after] - ys[before]) * (x - xs[before]) / (xs[after] - xs[before])
