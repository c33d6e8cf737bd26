"""The simulated hardware is as unkind as the docs say."""

from itertools import groupby

import numpy as np
import pytest

from longline.scheduling import Line
from longline.simulation.air import Air, Transmission
from longline.simulation.conditions import Conditions
from longline.simulation.device import Request
from longline.simulation.oscillator import Oscillator
from longline.simulation.reference import reference_site
from longline.simulation.station import STATES
from longline.simulation.world import World

SITE = reference_site(30)


class Script:
    def __init__(self, *requests):
        self._requests, self.frames = iter(requests), []

    def power_on(self):
        return next(self._requests, Request("wait", 10**9))

    def resume(self, outcome):
        self.frames += [outcome.frame] if outcome.frame else []
        return self.power_on()

    def power_off(self):
        pass

    def serial_waiting(self):
        return False


def play(scripts, duration_us=10**6):
    world = World(SITE, Conditions(), 0, lambda at: scripts.get(at) or Script(), lambda _: 0)
    for address in scripts:
        world.nodes[address - 1].power_on()
    world.run_until(duration_us)
    return world


def sender(frame=b"x" * 100, after_ms=10):
    return Script(Request("radio_on"), Request("wait", after_ms), Request("send", frame=frame))


def listener(*first):
    return Script(*first, Request("radio_on"), *[Request("listen", 200)] * 3)


def test_a_frame_reaches_only_radios_that_are_on_and_in_range():
    near, far, late = listener(), listener(), listener(Request("nap", 100))
    play({1: sender(), 11: near, 12: far, 2: late})
    assert (near.frames, far.frames, late.frames) == ([b"x" * 100], [], [])


def test_frames_collide_only_where_both_are_heard():
    between, beside = listener(), listener()
    play({5: sender(b"a" * 100), 21: sender(b"b" * 100), 13: between, 1: beside})
    assert (between.frames, beside.frames) == ([], [b"a" * 100])


def test_a_radio_cannot_hear_while_it_sends():
    def heard(after_ms):
        both = Script(Request("radio_on"), Request("send", frame=b"y" * 200), Request("listen", 99))
        play({1: both, 2: sender(after_ms=after_ms)})
        return both.frames

    assert (heard(1), heard(20)) == ([], [b"x" * 100])


def test_charge_is_metered_by_state():
    requests = [Request("radio_on"), Request("listen", 100), Request("send", frame=b"x" * 250)]
    script = Script(*requests, Request("deep_sleep", 1_000_000), Request("deep_sleep", 10**9))
    world = play({1: script}, 2000 * 10**6)
    air_s = (192 + 8 * 293) / 1e6
    expected = {"sleep": 20, "wake": 30.5, "listen": 10.5, "send": 260 * air_s}
    assert dict(zip(STATES, world.nodes[0].charge_mc(), strict=True)) == pytest.approx(
        dict.fromkeys(STATES, 0) | expected, rel=0.001
    )


@pytest.mark.parametrize(("burst", "mean_run"), [(None, 1.25), (5, 5)])
def test_losses_have_the_asked_share_and_length(burst, mean_run):
    air = Air(Line.from_site(SITE), {}, Conditions(loss=0.2, burst=burst), 0)
    sent = Transmission(0, 1, 3, b"x")
    lost = [not list(air.arrivals(sent, lambda at: at == 4)) for _ in range(40_000)]
    runs = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.015)
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.08)


def test_sleep_clocks_have_a_fixed_error_a_daily_swing_and_noise():
    def errors_ppm(drift_ppm, swing_ppm):
        clocks = [Oscillator(drift_ppm, swing_ppm, str(seed)) for seed in range(200)]
        hours_us = range(0, 86_400 * 10**6, 3600 * 10**6)
        slept_us = [[clock.sleep_us(at, 10**6, True) for at in hours_us] for clock in clocks]
        return np.array(slept_us) / 1000 - 10**6

    assert errors_ppm(0, 0).std() == pytest.approx(np.hypot(20, 10), rel=0.05)
    assert errors_ppm(5000, 0).std() == pytest.approx(5000 / 3**0.5, rel=0.1)
    assert np.ptp(errors_ppm(0, 2000), axis=1).max() == pytest.approx(4000, rel=0.05)
