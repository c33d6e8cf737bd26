from itertools import islice

import numpy as np
import pytest

from longline.hydraulics.pipeline import pipeline_pressures
from longline.recovery import Observation, Sums, make_decoder
from longline.site import load_site
from longline.site.readings import read_readings
from longline.studies.trial import observe, recover, score
from recovery import fields
from recovery.fields import COUNT, POSITIONS_M, SLOTS, make_site

SETS = [list(range(3 * slot % 5, COUNT, 5)) for slot in range(SLOTS)]


def trial(truth, sets=SETS, **settings):
    return score(truth, recover(make_site(**settings), truth, sets))


@pytest.mark.parametrize("sums", [None, 4])
@pytest.mark.parametrize(
    ("field", "most"),  # of the error of the better plain decoder
    [
        (fields.smooth, 0.5),
        (fields.offsets, 0.5),
        (fields.waves, 0.8),
        (fields.fire, 0.7),
        (fields.memoryless, 1.1),
    ],
)
def test_the_default_needs_no_tuning(field, most, sums):
    truth = field()
    ours = trial(truth, sums=sums)
    plain = min(trial(truth, sums=sums, decoder=name).rmse for name in ("linear", "hold"))
    assert ours.rmse < most * plain
    assert 0.9 <= ours.coverage <= 0.99


@pytest.mark.parametrize(("sums", "most"), [(None, 1.5), (4, 2.5)])
def test_a_pump_that_switches_costs_little_accuracy(sums, most):
    pumped, calm = trial(fields.pumped(), sums=sums), trial(fields.offsets(), sums=sums)
    assert pumped.rmse < most * calm.rmse
    assert pumped.coverage >= 0.9


def test_irregular_spacing_and_lost_slots():
    random = np.random.default_rng(0)
    positions_m = np.sort(random.uniform(0, 400, COUNT)).round(-1)  # some coincide
    truth = fields.smooth(positions_m)
    sets = [nodes if random.random() > 0.2 else [] for nodes in SETS]
    ours = trial(truth, sets, positions_m=positions_m)
    assert ours.rmse < 0.5 * trial(truth, sets, positions_m=positions_m, decoder="hold").rmse
    assert 0.9 <= ours.coverage <= 0.99


def test_units_and_datum_do_not_matter():
    truth = fields.smooth()
    other = trial(1000 * truth - 5e6, positions_m=3.28 * POSITIONS_M + 1e4, resolution=10)
    assert other.rmse == pytest.approx(1000 * trial(truth).rmse, rel=0.02)


@pytest.mark.parametrize(
    ("count", "sums", "most_bytes"), [(100, None, 6000), (100, 10, 8000), (300, None, 9000)]
)
def test_a_pipeline_is_known_from_a_fifth_of_it_with_little_state(count, sums, most_bytes):
    positions_m = 15.0 * np.arange(count)
    site, decoder = make_site(positions_m, sums=sums), make_decoder("adaptive", positions_m, 0.01)
    for slot, row in enumerate(islice(pipeline_pressures(positions_m, 300, 0, None), 50)):
        estimate = decoder.step(observe(site, slot, range(slot % 5, count, 5), row))
    assert np.std(estimate.values - row) < 0.02  # the sensors' offsets alone are 0.03
    assert len(decoder.state()) < most_bytes


def test_linear_is_linear_interpolation():
    readings = {4: 1.0, 9: -2.0, 30: 7.0}
    estimate = make_decoder("linear", POSITIONS_M, 0.01).step(Observation(readings))
    expected = np.interp(range(COUNT), list(readings), list(readings.values()))
    assert estimate.values == pytest.approx(expected, abs=1e-4)


def test_hold_keeps_the_last_reading():
    decoder = make_decoder("hold", [0, 1, 2], 0.01)
    decoder.step(Observation({0: 1.0, 1: 5.0, 2: 2.0}))
    assert decoder.step(Observation({2: 9.0})).values.tolist() == [1, 5, 9]


def test_the_paper_recovers_a_sparse_line_exactly_from_regular_samples():
    phase = np.pi * (np.arange(COUNT) + 0.5) / COUNT
    line = 100 + 3 * np.cos(2 * phase) - np.cos(5 * phase)
    readings = {node: line[node] for node in range(2, COUNT, 4)}
    estimate = make_decoder("paper", POSITIONS_M, 0.01).step(Observation(readings))
    assert estimate.values == pytest.approx(line, abs=1e-6)


def test_the_papers_first_stage_finds_twenty_readings_in_ten_sums():
    nodes = tuple(range(0, COUNT, 2))
    readings = 50 + 4 * np.cos(2 * np.pi * (np.array(nodes) + 0.5) / (COUNT - 1))
    matrix = np.random.default_rng(0).choice([-1.0, 1.0], (10, len(nodes)))
    observation = Observation({}, (Sums(nodes, matrix, matrix @ readings),))
    estimate = make_decoder("paper", POSITIONS_M, 0.01).step(observation)
    assert estimate.values[list(nodes)] == pytest.approx(readings, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "range_m", "min_active"), [("stream", 120, 6), ("freeway", 150, 10)]
)
def test_real_measurements(public_data, name, range_m, min_active):
    path = public_data / f"{name}.nodes.csv"
    sites = [
        load_site(path, range_m=range_m, min_active=min_active, decoder=decoder)
        for decoder in ("adaptive", "linear")
    ]
    truth = read_readings(public_data / f"{name}.readings.csv", sites[0]).values[:200]
    ours, linear = (score(truth, recover(site, truth)) for site in sites)
    assert ours.rmse < linear.rmse
    assert 0.9 <= ours.coverage <= 0.99
