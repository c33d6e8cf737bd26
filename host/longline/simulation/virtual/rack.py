"""A site's virtual boards in the simulator's world, with their bridges' cables in lockstep."""

import random
from collections.abc import Callable, Mapping
from functools import partial

from longline.simulation.conditions import Conditions
from longline.simulation.virtual.board import SERIAL_BYTES_PER_MS, VirtualBoard
from longline.simulation.virtual.lockstep import Lockstep
from longline.simulation.world import World
from longline.site.model import Site

_SWITCH_ON_US = 2_000_000


class Rack:
    """`boards` are by address, and hold their firmware."""

    def __init__(
        self,
        site: Site,
        boards: Mapping[int, VirtualBoard],
        conditions: Conditions,
        sense: Callable[[int], float | None],
        patience_s: float,
    ) -> None:
        self.world = World(site, conditions, 0, boards.__getitem__, sense)
        self.lockstep = Lockstep({it: boards[it].cable for it in self.world.bridges}, patience_s)
        for side in self.world.bridges:
            boards[side].on_serial = partial(self._send, side)
        self._free_us = dict.fromkeys(self.world.bridges, 0)  # when each line has sent all

    def switch_on(self) -> None:
        moment = random.Random(0).randrange
        for station in (*self.world.bridges.values(), *self.world.nodes):
            self.world.schedule(moment(_SWITCH_ON_US), station.power_on, False)

    def _send(self, side: int, output: bytes) -> None:
        now_us = self.world.now_us
        duration_us = round(1000 * len(output) / SERIAL_BYTES_PER_MS)
        self._free_us[side] = max(now_us, self._free_us[side]) + duration_us
        self.world.schedule(self._free_us[side] - now_us, partial(self._arrive, side), output)

    def _arrive(self, side: int, output: bytes) -> None:
        self.lockstep.carry(side, output)
        for bridge in self.world.bridges.values():
            bridge.notice_serial()
