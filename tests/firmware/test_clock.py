import numpy as np
import pytest

from longline.simulation.oscillator import Oscillator
from longline_node.clock import Clock


@pytest.mark.parametrize("real", [float, np.float32])  # boards have only the latter
@pytest.mark.parametrize(("hours", "most_ms"), [(0.4, 40), (2.5, 450), (10, 5500), (30, 4000)])
def test_a_learnt_clock_is_close_and_knows_how_close(hours, most_ms, real):
    errors_ms, doubts_ms = [], []
    for seed in range(20):
        oscillator, clock, now_us = Oscillator(5000, 200, str(seed)), Clock(), 0
        for index, share in enumerate([0.2, *np.random.default_rng(seed).uniform(0.6, 1.4, 80)]):
            vars(clock).update({name: real(value) for name, value in vars(clock).items()})
            sleep_ms = int(3_600_000 * hours * share)
            true_us = oscillator.sleep_us(now_us, clock.sleep(sleep_ms), True)
            now_us, error_ms = now_us + true_us, round(true_us / 1000 - sleep_ms)
            if index >= 15:
                errors_ms.append(abs(error_ms))
                doubts_ms.append(clock.doubt_ms())
            clock.mark()
            clock.correct(error_ms)
    assert np.mean(errors_ms) < most_ms
    assert np.mean(np.greater(errors_ms, doubts_ms)) < 0.005
    assert np.mean(doubts_ms) < 6 * np.mean(errors_ms)  # doubt is paid for in listening
