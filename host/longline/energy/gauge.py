"""The charge left in one battery: the count, held within what the voltage allows."""

from collections.abc import Sequence
from statistics import median_high

from longline.energy.chemistries import Chemistry

MC_PER_MAH = 3600
_MEMORY = 3  # readings; their median ignores one glitch


class Gauge:
    """The correction is kept apart from the count, so a cold night leaves no lasting error."""

    def __init__(self, chemistry: Chemistry, capacity_mah: float) -> None:
        self.chemistry = chemistry
        self.capacity_mah = capacity_mah
        self.replace()

    def replace(self) -> None:
        """A full battery has been fitted."""
        self._spent_mc = 0.0
        self._correction_mah = 0.0
        self._recent: list[tuple[float, float]] = []  # voltage in mV, and its correction

    def spend(self, mc: float) -> None:
        self._spent_mc += mc

    def observe(self, mv: float, restarted: bool = False) -> bool:
        """Take a voltage (0: unmeasured). True if it shows that the battery was changed."""
        cell = self.chemistry
        if not cell.plausible(mv):
            return False
        changed = restarted and mv > self._former_mv() + cell.tolerance_mv
        if changed:
            self.replace()
        least_mah = self.capacity_mah * cell.share_left(mv - cell.tolerance_mv)
        most_mah = self.capacity_mah * cell.share_left(mv + cell.tolerance_mv)
        counted_mah = self._counted_mah
        self._remember(
            [*self._recent, (mv, min(max(counted_mah, least_mah), most_mah) - counted_mah)]
        )
        return changed

    @property
    def residual_mah(self) -> float:
        return max(self._counted_mah + self._correction_mah, 0.0)

    def state(self) -> list[float]:
        return [self._spent_mc, *(number for reading in self._recent for number in reading)]

    def restore(self, state: Sequence[float]) -> None:
        self._spent_mc = state[0]
        self._remember(list(zip(state[1::2], state[2::2], strict=True)))

    @property
    def _counted_mah(self) -> float:
        return self.capacity_mah - self._spent_mc / MC_PER_MAH

    def _former_mv(self) -> float:
        return median_high([mv for mv, _ in self._recent] or [float("inf")])

    def _remember(self, readings: list[tuple[float, float]]) -> None:
        self._recent = readings[-_MEMORY:]
        self._correction_mah = median_high([mah for _, mah in self._recent] or [0.0])


def days_left(residual_mah: float, mean_ma: float) -> float | None:
    """None while nothing is known to be drawn."""
    return residual_mah / mean_ma / 24 if mean_ma > 0 else None
