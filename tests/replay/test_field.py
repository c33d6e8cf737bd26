"""A database with every kind of fault replays clean, and any alteration is found where it is."""

import math
import shutil
import sqlite3
import struct
from contextlib import closing
from dataclasses import replace

import pytest

from longline.replay import replay_database
from longline.simulation.runtimes import MicroPython
from longline.site import Node
from longline.storage import Reader
from longline_protocol.chain import Chain
from longline_protocol.frame import LEFT, MAX_BODY, RIGHT
from longline_protocol.message import ABSENT, MEASURED, NO_READING, TOO_HIGH, TOO_LOW, read_message

SLOT = 20


def quiet(field_line, slots=25, **changes):
    line = field_line(**changes)
    line.run(slots)
    line.stop_sink()
    return line.path


@pytest.fixture(scope="module")
def healthy(field_line):
    return quiet(field_line)


@pytest.fixture(scope="module")
def compressed(field_line):
    return quiet(field_line, sums=3, min_active=6, decoder="adaptive")


@pytest.fixture(scope="module")
def troubled(field_line):
    line = field_line(loss=0.2)
    nodes, bridges = line.world.nodes, line.world.bridges
    line.sensors = {2: None, 6: math.inf, 9: -1e9}
    line.run(15)
    line.stop_sink()
    line.run(12)
    line.start_sink()
    line.run(10)
    for stations in ([bridges[RIGHT]], nodes[4:8], [bridges[LEFT]]):
        for station in stations:
            station.power_off()
        line.run(5.3)
        for station in stations:
            station.power_on()
        line.run(8)
    edited = [replace(node, gain=-2.5, offset=1.0) for node in line.site.nodes if node.id != "n4"]
    line.start_sink(nodes=tuple(edited), slot_s=90, resolution=0.0625)
    line.run(30)
    line.start_sink(sums=2)
    line.run(30)
    line.stop_sink()
    return line.path


class Copy:
    """A database to tamper with, in one slot."""

    def __init__(self, source, folder):
        self.path = shutil.copy(source, folder)
        with Reader(source) as reader:
            self.record = reader.slot(SLOT)
        self.members = self.record.planned

    def sql(self, query, *values):
        with closing(sqlite3.connect(self.path)) as db, db:
            return db.execute(query, values).fetchall()

    def alter(self, table, change):
        for row, data in self.sql(f"SELECT rowid, data FROM {table} WHERE slot = ?", SLOT):
            change(message := read_message(data))
            self.sql(f"UPDATE {table} SET data = ? WHERE rowid = ?", message.pack(), row)

    def set_cell(self, node, offset, data):
        cells = bytearray(self.sql("SELECT cells FROM lines WHERE slot = ?", SLOT)[0][0])
        start = 14 * self.record.site.ids.index(node) + offset
        cells[start : start + len(data)] = data
        self.sql("UPDATE lines SET cells = ? WHERE slot = ?", bytes(cells), SLOT)


@pytest.fixture
def copy(healthy, tmp_path):
    return Copy(healthy, tmp_path)


@pytest.fixture
def found(replay):
    def divergence(path):
        code, result = replay(path, "--first", SLOT - 2)
        assert (code, result["divergence"]["slot"], result["slots"]) == (1, SLOT, 2)
        return result["divergence"]

    return divergence


def test_the_troubled_line_had_every_fault(troubled):
    with Reader(troubled) as reader:
        records = list(reader.slots())
        messages = [read_message(data) for _, _, data in reader.messages()]
    marks = {mark for message in messages for mark in message.marks}
    assert marks > {ABSENT, NO_READING, TOO_HIGH, TOO_LOW, MEASURED}
    assert any(it.marks and not it.plan.sets for it in messages)  # begun by a node
    assert any(it.turn_ms for it in messages)
    assert any(it.chain.backward for it in messages)
    assert any(len(it.sums) < len(it.marks) for it in messages)
    assert len({it.step for it in messages}) == len({it.slot_s for it in records}) == 2
    assert len({it.site.ids for it in records}) == 2
    assert not all(it.complete for it in records)


def test_faults_are_not_divergences(troubled, replay):
    code, result = replay(troubled)
    with Reader(troubled) as reader:
        assert result["slots"] >= reader.count() > 100
        assert result["readings"] >= sum(len(it.contributed) for it in reader.slots())
    assert (code, result["divergence"]) == (0, None)


def test_micropython_agrees(troubled, replay, micropython):
    code, result = replay(troubled, runtime="micropython")
    assert (code, result["runtime"]) == (0, "micropython")


def test_messages_of_several_frames_to_one_sink(field_line, replay):
    nodes = tuple(Node(f"n{at}", at / 2, at) for at in range(1, 71))
    path = quiet(field_line, 5, nodes=nodes, min_active=70, left_m=None, right_m=60.0, slot_s=300)
    with Reader(path) as reader:
        slot = max(it.slot for it in reader.slots() if len(it.contributed) == 70)
        assert max(len(data) for _, _, data in reader.messages(slot, slot)) > MAX_BODY
    code, result = replay(path, "--first", slot, "--last", slot)
    assert (code, result["slots"]) == (0, 1)
    assert result["readings"] >= 70


def test_a_slot_without_a_record_still_runs_through_the_firmware(copy, replay, found):
    for table in ("lines", "slots"):
        copy.sql(f"DELETE FROM {table} WHERE slot = ?", SLOT)
    assert replay(copy.path)[0] == 0
    copy.alter("messages", lambda message: message.marks.__setitem__(1, NO_READING))
    assert found(copy.path)["node"] == copy.members[1]


def test_a_message_may_come_after_its_slot_was_closed(copy, replay):
    late = read_message(copy.sql("SELECT data FROM messages WHERE slot = ?", SLOT + 1)[0][0])
    late.plan.sets = []
    assert set(late.chain.members) != {int(name[1:]) for name in copy.members}
    copy.sql("INSERT INTO messages VALUES (NULL, ?, 0, ?)", SLOT, late.pack())
    assert replay(copy.path)[0] == 0


def test_a_sum_that_is_off_by_one(copy, found):
    copy.alter("messages", lambda message: message.sums.__setitem__(2, message.sums[2] + 1))
    divergence = found(copy.path)
    assert divergence["node"] == copy.members[2]
    assert float(divergence["expected"]) - float(divergence["came"]) == pytest.approx(0.01)


@pytest.mark.parametrize("steps", [1, 40])
def test_one_of_fewer_sums_that_is_off(compressed, tmp_path, replay, found, steps):
    copy = Copy(compressed, tmp_path)
    assert replay(copy.path)[0] == 0
    copy.alter("messages", lambda message: message.sums.__setitem__(2, message.sums[2] + steps))
    assert "sum 2" in found(copy.path)["what"]


@pytest.mark.parametrize("mark", [ABSENT, NO_READING, TOO_HIGH])
@pytest.mark.parametrize("with_sum", [False, True])
def test_an_altered_mark(copy, found, mark, with_sum):
    def change(message):
        message.marks[1] = mark
        message.sums[1] *= not with_sum

    copy.alter("messages", change)
    assert found(copy.path)["node"] == copy.members[1]


def test_a_missing_message(copy, found):
    copy.sql("DELETE FROM messages WHERE slot = ?", SLOT)
    assert found(copy.path)["node"] == copy.members[0]


@pytest.mark.parametrize("table", ["messages", "plans"])
def test_bytes_that_are_cut_short(copy, found, table):
    copy.sql(f"UPDATE {table} SET data = substr(data, 1, 9) WHERE slot = ?", SLOT)
    assert "cut short" in found(copy.path)["came"]


def test_a_plan_with_another_chain(copy, found):
    def drop_first(message):
        message.chain = Chain(message.chain.members[1:])
        del message.marks[0], message.sums[0]

    copy.alter("plans", drop_first)
    assert found(copy.path)["node"] == copy.members[0]


@pytest.mark.parametrize("table", ["messages", "plans"])
def test_a_plan_with_another_coming_set(copy, found, table):
    copy.alter(table, lambda message: message.plan.sets.__setitem__(2, Chain([1]).spell()))
    divergence = found(copy.path)
    assert f"slot {SLOT + 3}" in divergence["what"]
    assert divergence["node"]


def test_a_plan_of_another_slot(copy, found):
    copy.alter("plans", lambda message: setattr(message.plan, "slot", 3))
    assert found(copy.path)["came"] == "3"


@pytest.mark.parametrize("column", ["planned", "heard", "contributed"])
def test_an_altered_set_in_the_record(copy, found, column):
    copy.sql("DELETE FROM plans WHERE slot = ?", SLOT)  # the earlier plans announced it too
    copy.sql(f"UPDATE lines SET {column} = substr({column}, 3) WHERE slot = ?", SLOT)
    assert found(copy.path)["node"] == copy.members[0]


@pytest.mark.parametrize("value", [123.0, math.nan])
def test_an_altered_value(copy, found, value):
    copy.set_cell(copy.members[3], 0, struct.pack("<d", value))
    divergence = found(copy.path)
    assert (divergence["node"], divergence["came"]) == (copy.members[3], f"{value:g}")


def test_an_estimate_given_as_measured(copy, found):
    sleeper = next(node for node in copy.record.site.ids if node not in copy.members)
    copy.set_cell(sleeper, 12, b"\x01")
    assert found(copy.path)["node"] == sleeper


def test_the_range_decides_what_is_looked_at(copy, replay):
    copy.set_cell(copy.members[0], 0, struct.pack("<d", 99))
    assert (
        replay(copy.path, "--last", SLOT - 1)[0] == replay(copy.path, "--first", SLOT + 1)[0] == 0
    )
    assert replay(copy.path, "--first", SLOT, "--last", SLOT)[0] == 1


@pytest.mark.parametrize("kind", ["healthy", "compressed"])
def test_firmware_that_adds_wrongly(request, kind, tmp_path, break_addition, found):
    copy = Copy(request.getfixturevalue(kind), tmp_path)
    break_addition(SLOT)
    divergence = found(copy.path)
    assert divergence["node"] == copy.members[1]
    assert int(divergence["came"]) == int(divergence["expected"]) + 1


@pytest.mark.parametrize(
    ("line", "what"),
    [
        ("message.sums[rank] += 1", "sum 0"),
        (f"message.marks[rank] = {NO_READING}", "mark 0"),
        ("message.plan.sets.pop()", "sets"),
        ("raise OSError", "sent on"),
    ],
)
def test_it_is_the_files_under_micropython_that_run(copy, micropython, line, what):
    def prepare(folder):
        with (folder / "longline_node" / "node.py").open("a") as file:
            file.write(
                "\n_add = Message.add\n"
                "def _faulty(message, rank, slot, mark, reading):\n"
                "    _add(message, rank, slot, mark, reading)\n"
                f"    if slot == {SLOT}:\n"
                f"        {line}\n"
                "Message.add = _faulty\n"
            )

    with Reader(copy.path) as reader, closing(MicroPython(prepare=prepare)) as runtime:
        divergence = replay_database(reader, runtime, SLOT - 1).divergence
    assert (divergence.slot, divergence.node) == (SLOT, copy.members[0])
    assert what in divergence.what
