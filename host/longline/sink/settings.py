"""The settings that change over the air, and the slot at which they do."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from longline.records import SettingsStatus
from longline.sink.fit import Fit, fit_site
from longline.site.model import Site
from longline_protocol.plan import Plan, Timing

_NOTICE_HORIZONS = 3  # every node wakes once in a horizon, so it may miss the news twice


@dataclass(frozen=True)
class Settings:
    slot_s: int
    min_active: int
    sums: int | None
    fit: Fit
    calibration: dict[str, list[float]]  # gain and offset, where they are not 1 and 0
    version: int = 1
    announced_slot: int = 0
    from_slot: int = 0

    @property
    def timing(self) -> Timing:
        return Timing(self.slot_s, self.fit.hop_ms, self.fit.rows)


class Calendar:
    """The settings in force, and those that are announced. One change is under way at a time."""

    def __init__(self, site: Site, state: list[dict[str, Any]] | None) -> None:
        calibration = {n.id: [n.gain, n.offset] for n in site.nodes if (n.gain, n.offset) != (1, 0)}
        self._wanted = Settings(
            site.slot_s, site.min_active, site.sums, fit_site(site), calibration
        )
        stored = [replace(Settings(**entry), fit=Fit(**entry["fit"])) for entry in state or []]
        self._older, self.newest = stored or (self._wanted, self._wanted)
        self.current = self._older

    def state(self) -> list[dict[str, Any]]:
        return [vars(entry) | {"fit": asdict(entry.fit)} for entry in (self._older, self.newest)]

    def turn_to(self, slot: int, heard: bool) -> bool:
        """True if a change is announced in this slot. None is while the line is not heard."""
        # A slot opens here while the bridges are still in the one before, so they need both.
        if slot > self.newest.from_slot:
            self._older = self.newest
        now = self.current = self.at(slot)
        if self._older != self.newest or not heard:
            return False
        if replace(now, version=1, announced_slot=0, from_slot=0) == self._wanted:
            return False
        from_slot = slot + _NOTICE_HORIZONS * max(now.fit.revisit, now.fit.horizon)
        self.newest = replace(
            self._wanted, version=now.version + 1, announced_slot=slot, from_slot=from_slot
        )
        return True

    def at(self, slot: int) -> Settings:
        return self.newest if slot >= self.newest.from_slot else self._older

    def plan(self, slot: int) -> Plan:
        """Without sets."""
        plan = Plan(slot, self._older.timing)
        if self.newest.version != self._older.version:
            plan.change, plan.change_slot = self.newest.timing, self.newest.from_slot
        return plan

    def status(self) -> SettingsStatus:
        new = self.newest
        return SettingsStatus(new.version, new.from_slot, new.slot_s, new.min_active, new.sums)
