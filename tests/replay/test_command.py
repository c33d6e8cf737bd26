"""Decoding again, the printed result, and bad input."""

import csv
import json
import shutil
from dataclasses import replace

import pytest

from longline.cli.main import main
from longline.storage import Reader, Store


@pytest.fixture(scope="module")
def database(field_line):
    """The calibration changes, a node leaves, and then there are fewer sums than nodes."""
    line = field_line()
    line.run(12)
    nodes = [replace(node, gain=2.0, offset=3.0) for node in line.site.nodes if node.id != "n5"]
    line.start_sink(nodes=tuple(nodes), sums=3)
    line.run(30)
    line.stop_sink()
    return str(line.path)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_same_decoder_gives_what_was_stored(database, tmp_path):
    again, stored = tmp_path / "again.csv", tmp_path / "stored.csv"
    assert main(["replay", database, "--decoder", "linear", "--out", str(again)]) == 0
    assert main(["export", database, "--out", str(stored)]) == 0
    assert len(rows_of(stored)) > 400
    for new, old in zip(rows_of(again), rows_of(stored), strict=True):
        assert new | {"sigma": 0} == old | {"sigma": 0}  # which is stored in single precision


def test_another_decoder_changes_only_the_estimates(database, tmp_path, replay):
    again, stored = tmp_path / "again.csv", tmp_path / "stored.csv"
    code, result = replay(database, "--decoder", "adaptive", "--out", again)
    main(["export", database, "--out", str(stored)])
    pairs = list(zip(rows_of(again), rows_of(stored), strict=True))
    assert (code, result["slots"]) == (0, len({new["slot"] for new, _ in pairs}))
    assert {new["measured"] for new, old in pairs if new["value"] != old["value"]} == {"0"}


def test_a_range_as_json_lines(database, tmp_path, replay):
    out = tmp_path / "again.jsonl"
    replay(database, "--decoder", "hold", "--out", out, "--first", 5, "--last", 7)
    assert {json.loads(row)["slot"] for row in out.read_text().splitlines()} == {5, 6, 7}


def test_the_printed_divergence(database, capsys, break_addition):
    words = ["replay", database, "--runtime", "cpython", "--first", "8", "--last", "10"]
    assert main(words) == 0
    assert capsys.readouterr().out.startswith("No divergence in 3 slots")
    break_addition(9)
    assert main(words) == 1
    with Reader(database) as reader:
        record = reader.slot(9)
    node = record.planned[1]
    steps = round(100 * record.estimate.values[record.site.ids.index(node)])
    assert capsys.readouterr().out.splitlines()[:3] == [
        f"Divergence in slot 9, node {node}: sum 1 from the firmware",
        f"  expected  {steps}",
        f"  came      {steps + 1}",
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("none.db", "no file none.db"),
        ("text.db", "not a sink's database"),
        ("empty.db", "no slot yet"),
        ("sink.db --first 900", "nothing from slot 900 on"),
        ("sink.db --first 9 --last 3", "swap"),
        ("sink.db --schedule text.db", "its own site"),
        ("sink.db --range 90", "its own site"),
        ("sink.db --decoder linear", "both"),
        ("sink.db --out a.csv", "both"),
        ("sink.db --decoder linaer --out a.csv", "linear"),
        ("sink.db --decoder linear --out a.xlsx", ".csv or .jsonl"),
        ("sink.db --decoder linear --out a.csv --first 900", "nothing"),
        ("sink.db --decoder linear --out - --json", "standard output"),
        ("sink.db --decoder linear --out backup", "would be lost"),
    ],
)
def test_bad_input(database, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    for name in ("sink.db", "backup"):
        shutil.copy(database, name)
    (tmp_path / "text.db").write_text("hello")
    with Reader(database) as reader:
        Store("empty.db", reader.site(), durable=False).close()
    assert main(["replay", *words.split(), "--runtime", "cpython"]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "a.csv").exists()
