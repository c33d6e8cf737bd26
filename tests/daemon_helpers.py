"""The real daemon as a process, and a truth by which to judge its database."""

import subprocess
import sys
import threading
import time

import pytest

from longline.storage import Reader

PATIENCE_S = 120  # never used up, unless something is broken


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)
    return result


class Process:
    """`longline sink`, with both of its outputs in `log`."""

    def __init__(self, *words, program=(sys.executable, "-m", "longline", "sink"), **options):
        command = [*program, *map(str, words)]
        self.log = ""
        self.child = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
        )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        with self.child.stdout:
            for line in self.child.stdout:
                self.log += line

    def expect(self, text, times=1):
        wait_until(lambda: self.log.count(text) >= times or not self._reader.is_alive())
        assert self.log.count(text) >= times, text
        return self

    def end(self, signal=None):
        """The exit code."""
        if signal:
            self.child.send_signal(signal)
        code = self.child.wait(PATIENCE_S)
        self._reader.join()
        return code


@pytest.fixture
def sink():
    processes = []

    def start(*words, **options):
        processes.append(Process(*words, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.child.kill()
        process.end()
        print(process.log)  # shown if the test has failed


def truth(index, slot):
    """Far apart for any two nodes, and for any two slots that are near each other."""
    return 1 + 1.3 * index + 0.05 * (slot % 23)


class Course:
    """Runs a world slot by slot. A new sink begins its slot 0 about a quarter of a slot in."""

    def __init__(self, site):
        self._slot_us = 10**6 * site.slot_s
        self.world = None

    @property
    def slot(self):
        return self.world.now_us // self._slot_us

    def sense(self, index):
        return truth(index, self.slot)

    def run(self, slots):
        self.world.run_until(self.world.now_us + round(slots * self._slot_us))

    def run_until(self, condition, within_slots):
        end = self.slot + within_slots
        while not condition():
            assert self.slot < end, f"it did not happen within {within_slots} slots"
            self.run(1)


def stored(db):
    """The slots by number, once every measured value has been checked against the truth."""
    with Reader(db) as reader:
        slots = {slot.slot: slot for slot in reader.slots()}
    for number, slot in slots.items():
        for index, reading in enumerate(slot.readings()):
            assert reading.measured == (reading.node in slot.contributed)
            if reading.measured:
                assert reading.value == pytest.approx(truth(index, number), abs=0.01)
    return slots


def contributors(db, numbers):
    """Of these slots; none unless all of them are complete."""
    slots = stored(db)
    if not all(number in slots and slots[number].complete for number in numbers):
        return set()
    return {node for number in numbers for node in slots[number].contributed}


def events(db):
    with Reader(db) as reader:
        return [it.event for it in reader.events()]


def alarms(db):
    with Reader(db) as reader:
        return {(it.event.kind, it.event.node) for it in reader.alarms()}
