"""The sets of the coming slots. Once nodes have heard of a set, it never changes."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from longline.records import Floats
from longline.scheduling import live_scheduler
from longline.scheduling.line import Ints
from longline.sink.batteries import Batteries
from longline.sink.health import Health
from longline.sink.layout import Layout
from longline.sink.settings import Calendar
from longline.site.model import Site
from longline_protocol.chain import Chain, join_sets, read_set, spell_sets, split_sets

_NEARLY_SPENT = 0.005  # of a full battery; such a node is not woken just for its turn


class Schedule:
    def __init__(
        self,
        site: Site,
        calendar: Calendar,
        health: Health,
        batteries: Batteries,
        state: Mapping[str, Any],
    ) -> None:
        self._scheduler = live_scheduler(site.scheduler)
        self._index = {node.address: at for at, node in enumerate(site.nodes)}
        self._calendar, self._health, self._batteries = calendar, health, batteries
        self._sets = {int(slot): text.encode() for slot, text in state.get("sets", {}).items()}
        self._chains: dict[bytes, list[Chain]] = {}
        self.published_slot: int = state.get("published_slot", -1)  # the last set that was heard
        self.script: dict[int, list[Chain]] = {}  # sets that a replay dictates, by slot
        self.rotation: bytes = state.get("rotation", "").encode()

    def state(self) -> dict[str, Any]:
        return {
            "sets": {slot: text.decode() for slot, text in self._sets.items()},
            "published_slot": self.published_slot,
            "rotation": self.rotation.decode(),
        }

    @property
    def rotation_version(self) -> int:
        """From the content, so that a sink with a new database agrees with the nodes."""
        return 1 + zlib.crc32(self.rotation) % 255

    @property
    def period(self) -> int:
        return self.rotation.count(b"f")

    def chains(self, slot: int) -> list[Chain]:
        text = self._sets.get(slot, b"")
        if text not in self._chains:
            self._chains[text] = read_set(text)
        return self._chains[text]

    def spelt_after(self, slot: int) -> list[bytes]:
        horizon = self._calendar.at(slot).fit.horizon
        return [self._sets[slot + 1 + ahead] for ahead in range(horizon)]

    def adopt_rotation(self, layout: Layout, min_active: int) -> bool:
        """True if it differs from the last."""
        before, self.rotation = self.rotation, join_sets(spell_sets(layout.rotation(min_active)))
        return self.rotation != before

    def meet_rotation(self, slot: int) -> None:
        """The nodes have heard no plan lately, so go where they are: once round the rotation.

        This slot's chain comes twice, as it may take a plan with it that the sink never hears of.
        """
        self._sets = {s: text for s, text in self._sets.items() if s <= self.published_slot}
        shifts = split_sets(self.rotation)
        for coming in range(slot, slot + len(shifts) + 1):
            if shift := shifts[coming % len(shifts)]:  # an idle slot is planned as usual
                self._sets.setdefault(coming, shift)

    def extend(self, slot: int, layout: Layout) -> None:
        """Forget what is before this slot, and plan up to its horizon."""
        self._sets = {other: text for other, text in self._sets.items() if other >= slot}
        self._chains = {t: self._chains[t] for t in self._sets.values() if t in self._chains}
        residual = self._batteries.residual()
        last = np.array([node.planned_slot for node in self._health.nodes.values()])
        for coming in range(slot, slot + self._calendar.at(slot).fit.horizon + 1):
            if coming not in self._sets:
                chains = self.script.pop(coming, None) or self._pick(coming, layout, residual, last)
                self._sets[coming] = spell_sets([chains])[0]
            members = [address for chain in self.chains(coming) for address in chain.members]
            awake = [self._index[address] for address in members if address in self._index]
            residual[awake] -= 1
            last[awake] = coming

    def _pick(self, slot: int, layout: Layout, residual: Floats, last: Ints) -> list[Chain]:
        settings, initial = self._calendar.at(slot), self._batteries.initial
        # One that asks may have a new battery, which it can only report on a duty.
        asked = np.array([node.asked for node in self._health.nodes.values()])
        able = asked | (residual > _NEARLY_SPENT * initial)
        waiting = able & (slot - last >= settings.fit.revisit)
        served = [at for stretch in layout.stretches for at in stretch.indices if waiting[at]]
        # A crowd of them is served over a few slots, longest wait first.
        due = set(sorted(served, key=lambda at: last[at])[: 2 * settings.min_active])
        drain = self._batteries.drain(settings.slot_s)
        return layout.pick(
            self._scheduler, residual, initial, settings.min_active, slot, due, drain
        )
