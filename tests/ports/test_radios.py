"""Each radio behind the same calls. "real" is micropython-lib's driver, over a fake SPI chip."""

from functools import partial

import pytest

from board_helpers import PICO, real_lora_driver

RADIOS = {
    "espnow": {},
    "espnow-esp32": {"board": "esp32"},
    "sx1262-pico": PICO,
    "sx1262-esp32s3": {"board": "esp32s3", "radio": "sx1262"},
    "sx1276-esp32": {"board": "esp32", "radio": "sx1276"},
    "sx1276-pico": {"board": "pico", "radio": "sx1276"},
    "real-sx1262-pico": PICO,
    "real-sx1262-esp32s3": {"board": "esp32s3", "radio": "sx1262"},
}
lora_only = pytest.mark.parametrize("radio", list(RADIOS)[2:], indirect=True)
ANSWER = """
    await board.radio_on()
    while heard := await board.listen(60_000):
        await board.send(bytes(reversed(heard[0])))
"""


@pytest.fixture(params=RADIOS)
def radio(request, rig):
    driver = {"driver": real_lora_driver()} if request.param.startswith("real") else {}
    return partial(rig, channel=6, **RADIOS[request.param], **driver)


def sent(bench):
    return [frame for _, _, frame in bench.air]


def test_a_full_frame_is_answered_without_delay(radio, bench):
    radio(ANSWER).start(1000)
    script = """
        await board.radio_on()
        await board.send(bytes(range(250)))
        start = board.ticks_ms()
        frame, ended = await board.listen(1000)
        say(frame, ended - start, board.ticks_ms() - ended)
    """
    [(frame, answer_ms, latency_ms)] = radio(script).start(2000).said()
    assert frame == bytes(range(250))[::-1]
    airtime_us = bench.seats[0].spent_us["send"]
    assert answer_ms <= airtime_us / 1000 + 2
    assert latency_ms <= 1


def test_a_frame_read_late_keeps_the_time_at_which_it_ended(radio, bench):
    script = """
        await board.radio_on()
        time.sleep_ms(1000)
        frame, ended = await board.listen(0)
        say(frame, time.ticks_diff(board.ticks_ms(), ended))
    """
    node = radio(script).start()
    bench.run(200)
    ago_ms = (node.seat.until_us - bench.now_us) / 1000
    bench.broadcast(b"early")
    bench.run(2000)
    assert node.said() == [(b"early", pytest.approx(ago_ms, abs=1))]


def test_after_a_nap_the_radio_works_again_and_old_frames_are_gone(radio, bench):
    script = """
        await board.radio_on()
        time.sleep_ms(1000)
        board.radio_off()
        await board.nap(1000)
        await board.radio_on()
        say((await board.listen(300_000))[0])
        await board.send(b"back")
    """
    node = radio(script).start(500)
    bench.broadcast(b"stale")
    bench.run(280_000)  # beyond the longest timeout of an SX126x
    bench.broadcast(b"fresh")
    bench.run(1000)
    assert node.said() == [b"fresh"]
    assert sent(bench) == [b"back"]


def test_the_radio_works_after_each_deep_sleep(radio, bench):
    node = radio("await board.radio_on(); await board.send(b'hi'); return 10_000").start(29_000)
    assert sent(bench) == [b"hi"] * 3
    assert not node.seat.radio_on


def test_a_send_that_never_ends_is_a_lost_frame(radio, bench):
    script = """
        await board.radio_on()
        await board.send(b"lost")
        say("returned")
        time.sleep_ms(2000)
        await board.send(b"next")
    """
    node = radio(script)
    node.board.faults.add("send hangs")
    assert node.start(1000).said() == ["returned"]
    node.board.faults.clear()
    bench.run(3000)
    assert sent(bench) == [b"next"]


def test_a_dead_radio_raises_where_the_node_can_record_it(radio):
    script = """
        try:
            await board.radio_on()
        except (OSError, RuntimeError):
            say("dead")
    """
    node = radio(script)
    node.board.faults.add("radio dead")
    assert node.start(2000).said() == ["dead"]
    assert node.crash_log() == ""


@lora_only
@pytest.mark.parametrize("use", ["pass", "await board.radio_on()"])
def test_the_lora_chip_stays_asleep_while_the_processor_does(radio, use):
    script = f"import lora_chip; say(lora_chip.chip.mode); {use}; return 10_000"
    assert radio(script).start(25_000).said() == [0, 0, 0]


@lora_only
def test_a_corrupt_packet_is_dropped_and_the_next_is_heard(radio, bench):
    script = """
        await board.radio_on()
        for _ in range(2):
            heard = await board.listen(5000)
            say(heard and heard[0])
    """
    node = radio(script).start(500)
    node.board.faults.add("bad crc")
    for frame in (b"corrupt", b"sound"):
        bench.broadcast(frame)
        bench.run(100)
        node.board.faults.clear()
    assert node.said() == [None, b"sound"]


def test_the_real_driver_sets_the_agreed_modulation(rig):
    script = """
        import lora_chip
        await board.radio_on()
        await board.send(b"12345")
        say(lora_chip.chip.settings)
    """
    [settings] = rig(script, driver=real_lora_driver(), **PICO).start(1000).said()
    preamble, implicit_header, _, crc = settings.pop("packet")
    assert (preamble, implicit_header, crc) == (12, 0, 1)
    assert settings == {"freq_khz": 868_100, "sf": 7, "bw": 125, "rate": 5}


def test_espnow_queues_a_burst_of_full_frames_each_in_its_own_buffer(rig, bench):
    script = """
        await board.radio_on()
        time.sleep_ms(1000)
        frames = []
        while heard := await board.listen(0):
            frames.append(heard)
        say([frame[0] for frame, _ in frames])
    """
    node = rig(script).start(100)
    for number in range(6):
        bench.broadcast(bytes([number]) * 250)
        bench.run(5)
    bench.run(1000)
    assert node.said() == [[0, 1, 2, 3, 4, 5]]


def test_espnow_takes_an_empty_frame_as_lost(rig):
    assert rig("await board.radio_on(); await board.send(b''); say(1)").start(1000).said() == [1]


def test_a_bridge_restarts_before_the_table_of_senders_fills_its_memory(rig, bench):
    script = "say('up'); await board.radio_on()\nwhile True: await board.listen(60_000)"
    bridge = rig(script, bridge=True).start(100)
    bridge.board.faults.add("many senders")
    for number in range(300):
        bench.broadcast(b"%06d" % number)
        bench.run(1)
    bench.run(6000)
    assert bridge.said() == ["up", "up"]
