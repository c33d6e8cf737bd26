"""What holds for every decoder."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from longline.errors import LonglineError
from longline.recovery import DECODERS, Observation, Sums, make_decoder
from longline.studies.trial import observe, recover
from recovery.fields import COUNT, POSITIONS_M, make_site, noise, smooth

pytestmark = pytest.mark.parametrize("name", DECODERS)

TRUTH = smooth(slots=24)
TRUTH[16:] += 1  # a jump of the whole line, which `adaptive` treats apart
SETS = [list(range(slot % 5, COUNT, 5)) for slot in range(len(TRUTH))]


def observations(sums=None):
    site = make_site(sums=sums)
    return [observe(site, slot, SETS[slot], row) for slot, row in enumerate(TRUTH)]


def values(estimates):
    return np.array([estimate.values for estimate in estimates])


def test_readings_pass_through_and_only_they_are_marked_measured(name):
    estimates = recover(make_site(decoder=name), TRUTH, SETS)
    for row, nodes, estimate in zip(TRUTH, SETS, estimates, strict=True):
        assert np.flatnonzero(estimate.measured).tolist() == nodes
        assert estimate.values[nodes] == pytest.approx(row[nodes], abs=0.005)
        assert estimate.sigma[nodes] == pytest.approx(0.01 / 12**0.5)
        assert (estimate.sigma[~estimate.measured] > estimate.sigma[nodes[0]]).all()


@pytest.mark.parametrize("sums", [None, 4])
def test_the_readings_of_sleeping_nodes_change_nothing(name, sums):
    site, changed = make_site(decoder=name, sums=sums), noise(100, slots=len(TRUTH))
    for slot, nodes in enumerate(SETS):
        changed[slot, nodes] = TRUTH[slot, nodes]
    assert (values(recover(site, changed, SETS)) == values(recover(site, TRUTH, SETS))).all()


def test_with_fewer_sums_nothing_is_measured_and_the_sums_are_kept(name):
    decoder = make_decoder(name, POSITIONS_M, 0.01)
    for observation in observations(sums=4):
        estimate, (sums,) = decoder.step(observation), observation.sums
        assert not estimate.measured.any()
        assert sums.matrix @ estimate.values[list(sums.nodes)] == pytest.approx(
            sums.values, abs=0.05
        )


@pytest.mark.parametrize("sums", [None, 4])
def test_a_restart_in_every_slot_changes_nothing(name, sums):
    steady, restarted = (make_decoder(name, POSITIONS_M, 0.01) for _ in range(2))
    slots = observations(sums)
    slots[10:12] = [Observation({})] * 2
    for observation in slots:
        state, restarted = restarted.state(), make_decoder(name, POSITIONS_M, 0.01)
        restarted.restore(state)
        expected, found = steady.step(observation), restarted.step(observation)
        assert found.values == pytest.approx(expected.values, rel=1e-9)
        assert found.sigma == pytest.approx(expected.sigma, rel=1e-6)


@pytest.mark.parametrize("flaw", ["damaged", "version 2", "nodes have changed", "afresh"])
def test_state_that_does_not_fit_is_dropped_with_a_warning(name, flaw, caplog):
    other = "hold" if name == "linear" else "linear"
    old = make_decoder(
        other if flaw == "afresh" else name, POSITIONS_M + (flaw == "nodes have changed"), 0.01
    )
    old.step(observations()[0])
    state = old.state()
    if flaw == "damaged":
        state = state[: len(state) // 2]
    elif flaw == "version 2":
        buffer = io.BytesIO()
        np.savez(buffer, **dict(np.load(io.BytesIO(state))) | {"version": 2})
        state = buffer.getvalue()
    decoder = make_decoder(name, POSITIONS_M, 0.01)
    decoder.restore(state)
    assert flaw in caplog.text
    assert np.isnan(decoder.step(Observation({})).values).all()


def test_lost_slots_keep_the_line_and_widen_its_uncertainty(name):
    decoder = make_decoder(name, POSITIONS_M, 0.01)
    for observation in observations():
        decoder.step(observation)
    lost = [decoder.step(Observation({})) for _ in range(80)]
    assert not any(estimate.measured.any() for estimate in lost)
    assert lost[0].sigma.mean() < lost[10].sigma.mean() < lost[-1].sigma.mean()
    assert np.abs(lost[-1].values - TRUTH[-1]).max() < 2


def test_repeated_and_overlapping_sums_add_nothing(name):
    sums = Sums((3, 9, 20), np.array([[1.0, 1, 1], [1, -1, 1]]), np.array([6.0, 2.0]))
    once, twice = (
        make_decoder(name, POSITIONS_M, 0.01).step(Observation({3: 1.0, 30: 5.0}, chains))
        for chains in ((sums,), (sums, sums))
    )
    assert once.values[[3, 9, 20, 30]] == pytest.approx([1, 2, 3, 5], abs=0.01)
    assert twice.values == pytest.approx(once.values)


@given(st.data())
def test_any_line_and_any_readings_give_finite_estimates(name, data):
    places = st.lists(st.sampled_from([0, 0.001, 5, 70, 1e5]), min_size=1, max_size=6)
    positions_m = sorted(data.draw(places))
    decoder, heard = make_decoder(name, positions_m, 0.01), False
    reading = st.sampled_from([0.0, 0.01, -3.0, 5242.87, -5242.88, np.nan])
    slot = st.dictionaries(st.integers(0, len(positions_m) - 1), reading)
    for direct in data.draw(st.lists(slot, min_size=1, max_size=6)):
        heard |= bool(np.isfinite(list(direct.values())).any())
        estimate = decoder.step(Observation(direct))
        assert (np.isfinite(estimate.values) == heard).all()
        assert ((estimate.sigma > 0) == heard).all()


def test_a_mistyped_name_gets_the_choices(name):
    with pytest.raises(LonglineError, match=f"choose from .*{name}"):
        make_decoder(name + "s", POSITIONS_M, 0.01)
