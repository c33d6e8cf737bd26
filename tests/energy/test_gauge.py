import json

import numpy as np
import pytest

from longline.energy import Gauge, chemistry, days_left
from longline.site.batteries import read_battery_log

NAMES = ("lipo", "lifepo4", "alkaline", "lisocl2")
STEP_MC = 3600  # 1 mAh of the 1,000


def drained(name, mah, count_factor=1.0):
    cell = chemistry(name)
    gauge = Gauge(cell, 1000)
    for used in range(1, mah + 1):
        gauge.spend(count_factor * STEP_MC)
        gauge.observe(cell.voltage_mv(1 - used / 1000))
    return gauge


@pytest.mark.parametrize("name", NAMES)
def test_curves_fall_and_stop_before_the_brownout(name):
    cell = chemistry(name)
    voltages = [cell.voltage_mv(share) for share in np.linspace(-0.1, 1.1, 500)]
    assert voltages == sorted(voltages)
    assert voltages[0] == cell.brownout_mv < cell.cutoff_mv < cell.voltage_mv(0.01)


@pytest.mark.parametrize("name", NAMES)
def test_an_exact_count_does_not_wander_with_noise_or_restarts(name):
    cell, random = chemistry(name), np.random.default_rng(1)
    gauge = Gauge(cell, 1000)
    for left in range(999, 0, -1):
        gauge.spend(STEP_MC)
        assert not gauge.observe(cell.voltage_mv(left / 1000) + random.uniform(-30, 30), True)
        assert gauge.residual_mah == pytest.approx(left)


@pytest.mark.parametrize("name", NAMES)
def test_voltage_corrects_a_wrong_count_before_the_end(name):
    assert drained(name, 990, count_factor=0.5).residual_mah < 80
    assert drained(name, 800, count_factor=2).residual_mah > 25


def test_a_flat_cell_trusts_the_count_until_the_knee():
    assert drained("lisocl2", 900, count_factor=0.5).residual_mah == pytest.approx(550)


def test_glitches_and_cold_nights_leave_no_mark():
    gauge = drained("lisocl2", 500)
    for mv in (0, 90, 5000, 2900, 3600, 3600):
        gauge.observe(mv)
        assert gauge.residual_mah == pytest.approx(500)
    for mv, residual_mah in ((3100, 20), (3600, 500)):
        gauge.observe(mv)
        gauge.observe(mv)
        assert gauge.residual_mah == pytest.approx(residual_mah)


@pytest.mark.parametrize("name", NAMES)
def test_a_changed_battery_is_told_from_a_restart(name):
    gauge, cell = drained(name, 980), chemistry(name)
    assert not gauge.observe(0, restarted=True)
    assert not gauge.observe(cell.voltage_mv(0.02), restarted=True)
    assert gauge.residual_mah == pytest.approx(20)
    assert gauge.observe(cell.voltage_mv(1), restarted=True)
    assert gauge.residual_mah == 1000


def test_a_half_empty_battery_shows_at_once():
    gauge = Gauge(chemistry("lipo"), 1000)
    gauge.observe(chemistry("lipo").voltage_mv(0.5))
    assert 500 <= gauge.residual_mah < 650


def test_state_carries_everything():
    gauge, copy = drained("lipo", 700, count_factor=0.5), Gauge(chemistry("lipo"), 1000)
    copy.restore(json.loads(json.dumps(gauge.state())))
    for mv in (3400, 3650, 4200):
        assert copy.residual_mah == gauge.residual_mah
        assert copy.observe(mv, restarted=True) == gauge.observe(mv, restarted=True)


def test_days_left():
    assert (days_left(240, 0.5), days_left(240, 0)) == (20, None)


def test_a_real_cell_reads_nearly_empty_at_brownout_with_no_count(public_data):
    gauge = Gauge(chemistry("lipo"), 1500)
    for sample in read_battery_log(public_data / "battery_esp32_lipo.csv"):
        gauge.observe(1000 * sample.voltage_v)
    assert gauge.residual_mah < 75
