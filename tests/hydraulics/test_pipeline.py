from itertools import islice

import numpy as np
import pytest

from longline.hydraulics.pipeline import leak_position_m, pipeline_pressures

POSITIONS_M = np.linspace(500, 1500, 101)


def pressures(seed=0, leak_slot=None, positions_m=POSITIONS_M):
    return np.array(list(islice(pipeline_pressures(positions_m, 300, seed, leak_slot), 20)))


def test_the_seed_decides_the_readings():
    assert (pressures() == pressures()).all()
    assert (pressures() != pressures(seed=1)).all()


def test_a_leak_steepens_the_fall_up_to_its_position():
    drop = pressures() - pressures(leak_slot=10)
    assert not drop[:10].any()
    upstream = POSITIONS_M[1:] <= leak_position_m(POSITIONS_M)
    assert (np.diff(drop[10])[upstream] > 1e-3).all()
    assert np.diff(drop[10])[~upstream] == pytest.approx(0)


def test_nodes_at_one_position_have_pressures():
    assert np.isfinite(pressures(leak_slot=0, positions_m=[7, 7])).all()
