"""A host without a real-time clock."""

import time

import pytest

from daemon_helpers import contributors, events, stored

YEAR_S = 365 * 86400


@pytest.fixture
def set_clock(monkeypatch):
    true_time = time.time
    return lambda error_s: monkeypatch.setattr(time, "time", lambda: true_time() + error_s)


def clock_events(line):
    return [it.message for it in events(line.db) if it.kind == "clock"]


@pytest.mark.parametrize(("jump_s", "word"), [(YEAR_S, "forward"), (-YEAR_S, "back")])
def test_a_jump_changes_the_stamps_and_not_the_schedule(line, set_clock, jump_s, word):
    with line.in_process():
        line.attach()
        line.expect_readings()
        at = line.slot
        set_clock(jump_s)
        line.run(6)
    slots = stored(line.db)
    assert contributors(line.db, range(at - 4, at + 6))
    assert (slots[at].time - slots[at - 1].time).total_seconds() == pytest.approx(jump_s, abs=600)
    [message] = clock_events(line)
    assert f"jumped {word} by 365 days" in message


def test_a_start_in_the_past_loses_no_slot(line, set_clock):
    with line.in_process():
        line.attach()
        line.expect_readings()
    set_clock(-YEAR_S)
    with line.in_process():
        line.attach()
        line.expect_readings(within_slots=0)
    [message] = clock_events(line)
    assert "behind the newest slot" in message
