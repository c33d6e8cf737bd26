"""The paper's two stages: l1 for the active nodes from the sums, then for the sleeping ones."""

import numpy as np
from scipy.optimize import linprog

from longline.records import Floats
from longline.recovery.baselines import LinearDecoder
from longline.recovery.observation import Equations


class PaperDecoder(LinearDecoder):
    """The paper gives no uncertainty, so this reports that of linear interpolation."""

    name = "paper"

    def _fit(self, equations: Equations) -> tuple[Floats, Floats]:
        line, variance = super()._fit(equations)
        active = equations.involved
        readings: Floats | None = equations.readings
        if not equations.lossless:
            readings = _sparsest(self._places[active], equations.rows[:, active], equations.values)
        if readings is None:
            return line, variance
        sparse = _sparsest(self._places, np.eye(self._count)[active], readings)
        return line if sparse is None else sparse, variance


def _sparsest(places: Floats, rows: Floats, values: Floats) -> Floats | None:
    """The line of least weighted l1 norm in a cosine basis with `rows @ line = values`.

    Evenly spread samples cannot tell a slow cosine from its fast aliases, so each costs its
    frequency; the constant is free, which centres the data. None if the solver gives up.
    """
    count = len(places)
    level = rows.sum(axis=1)
    centre = float(np.linalg.lstsq(level[:, None], values, rcond=None)[0][0])
    centred = values - centre * level
    scale = np.abs(centred).max()
    if scale == 0:
        return np.full(count, centre)
    frequencies = np.arange(count)
    phase = (places - places[0] + 0.5) / (np.ptp(places) + 1)
    # Cosines cannot tell apart nodes at one position; a dear spike per node keeps it solvable.
    spikes = np.eye(count)[:, rows.any(axis=0)]
    basis = np.hstack([np.cos(np.pi * np.outer(phase, frequencies)), spikes])
    costs = np.concatenate([frequencies, np.full(spikes.shape[1], count)])
    design = rows @ basis
    solution = linprog(
        np.tile(costs, 2),
        A_eq=np.hstack([design, -design]),
        b_eq=centred / scale,
        options={"presolve": False},  # it finds nothing in a dense matrix, and doubles the time
    )
    if not solution.success:
        return None
    positive, negative = np.split(solution.x, 2)
    line: Floats = centre + scale * basis @ (positive - negative)
    return line
