"""The loader, sleep, the watchdog and the serial line, on virtual boards."""

import pytest

from board_helpers import PICO, WINDOW_MS
from longline.flashing.session import KNOCK
from longline.simulation.virtual.bench import BOOT_US

both_chips = pytest.mark.parametrize("site", [{}, PICO], ids=["esp32", "rp2"])
COUNT_WAKES = """
    board.retain(board.retained() + b"x")
    say(len(board.retained()), board.wake_ms)
    return 60_000
"""
ECHO = """
    say("up")
    await board.radio_on()
    while True:
        await board.listen(3_600_000)
        board.write_serial(board.read_serial())
"""


def asleep_share(seat):
    asleep_us = seat.spent_us["nap"] + seat.spent_us["deep_sleep"]
    return asleep_us / (seat.spent_us.total() - 1000 * WINDOW_MS)


@both_chips
def test_retained_memory_outlives_sleep_but_not_a_power_cut(rig, site):
    node = rig(COUNT_WAKES, **site).start(150_000).start(1000)
    assert [count for count, _ in node.said()] == [1, 2, 3, 1]


@both_chips
def test_two_thousand_bytes_can_be_retained(rig, site):
    script = "say(len(board.retained())); board.retain(bytes(2000)); return 1000"
    assert rig(script, **site).start(2000).said()[:2] == [0, 2000]


def test_wake_latency_includes_the_bootloader_that_the_ticks_miss(rig):
    node = rig(COUNT_WAKES)
    node.seat.sleep_error_ppm = 30_000
    assert [late_ms for _, late_ms in node.start(150_000).said()[1:]] == [BOOT_US // 1000] * 2


def test_only_a_cold_boot_pays_for_the_maintenance_window(rig):
    node = rig(COUNT_WAKES).start(600_000)
    assert len(node.said()) == 10
    assert node.seat.spent_us["wait"] == 1000 * WINDOW_MS


@both_chips
def test_a_negative_sleep_is_not_a_sleep_of_weeks(rig, site):
    script = "say(1); old = board.retained(); board.retain(b'x'); return 9999 if old else -5"
    assert rig(script, **site).start(1000).said() == [1, 1]


def test_a_pico_sleeps_an_hour_on_time_through_interrupts_the_watchdog_and_the_tick_wrap(rig):
    node = rig("say(board.ticks_ms())", hardware={"first_ticks_ms": 2**30 - 60_000}, **PICO)
    node.board.faults.add("interrupts")
    first, second = node.start(3_601_000).said()
    assert second < first
    assert (second - first) % 2**30 == 3_600_000
    assert asleep_share(node.seat) > 0.999


@both_chips
def test_long_waits_feed_the_watchdog_and_cost_few_calls(rig, site):
    script = """
        start = board.ticks_ms()
        await board.nap(600_000)
        await board.radio_on()
        say(await board.listen(3_600_000), (board.ticks_ms() - start) // 1000)
    """
    node = rig(script, **site).start(4_300_000)
    assert node.said() == [(None, 4200)]
    assert node.seat.requests["listen"] <= 601


@both_chips
def test_the_watchdog_ends_a_hang_and_the_node_can_tell(rig, site):
    script = """
        say(machine.reset_cause(), board.retained()[:1])
        board.retain(b"working")
        time.sleep_ms(60_000)
    """
    assert rig(script, **site).start(14_000).said() == [(1, b""), (3, b"w")]


@both_chips
@pytest.mark.parametrize("damage", ["config.json", "x/longline_node/ports/common.py"])
def test_damaged_firmware_is_recorded_and_followed_by_sleep(rig, site, damage):
    node = rig("pass", **site)
    (node.board.files / "longline" / damage).write_text("{ broken")
    node.start(6 * 3_600_000)
    assert "Traceback" in node.crash_log()
    assert len(node.crash_log()) < 2000
    assert node.printed().count(b"Traceback") > 30
    assert b">>>" not in node.printed()
    assert asleep_share(node.seat) > 0.99


@both_chips
def test_a_crash_that_cannot_be_recorded_still_ends_in_sleep_with_the_radio_off(rig, site):
    node = rig("await board.radio_on(); raise MemoryError", **site)
    node.board.faults.add("flash full")
    node.start(60_000)
    assert node.seat.request.kind in ("nap", "deep_sleep")
    assert not node.seat.radio_on


@both_chips
def test_a_crashed_bridge_restarts_at_once(rig, site):
    bridge = rig("say('up'); raise ValueError('oops')", bridge=True, **site).start(6000)
    assert bridge.said() == ["up", "up"]
    assert "oops" in bridge.crash_log()


@both_chips
def test_noise_in_the_maintenance_window_does_not_strand_the_board(rig, bench, site):
    node = rig("say('up')", **site)
    bench.power_on(node.seat)
    node.line.write(b"\xff\x03\x7f")
    bench.run(20_000)
    assert b">>>" in node.printed()
    assert node.said() == []
    bench.run(20_000)
    assert node.said() == ["up"]


@both_chips
def test_a_bridge_passes_every_byte_unchanged_and_promptly(rig, bench, site):
    bridge = rig(ECHO, bridge=True, **site).start(1000)
    before = len(bridge.printed())
    bridge.line.write(bytes(range(256)) * 4)
    bench.run(1)
    assert bridge.printed()[before:] == bytes(range(256)) * 4


@pytest.mark.parametrize(("site", "bridge"), [({}, True), (PICO, True), (PICO, False)])
def test_the_knock_opens_the_maintenance_window_even_in_pieces(rig, bench, site, bridge):
    board = rig(ECHO if bridge else "pass", bridge=bridge, **site).start(1000)
    for piece in (KNOCK[:7], KNOCK[7:], b"", b"\x03"):
        board.line.write(piece)
        bench.run(500)
    assert board.printed().endswith(b">>> ")


@both_chips
def test_stored_bytes_outlive_a_power_cut(rig, site):
    node = rig("say(board.stored()); board.store(board.stored() + b'x')", **site)
    assert node.start(1000).start(1000).start(1000).said() == [b"", b"x", b"xx"]
