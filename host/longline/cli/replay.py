"""`longline replay`: a schedule or a field database through the firmware."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import asdict
from itertools import chain, islice
from pathlib import Path

from longline.cli.options import add_site_arguments, site_from
from longline.errors import LonglineError
from longline.recovery.registry import DECODERS
from longline.replay import Verdict, decode_again, replay_database, replay_schedule
from longline.reports.export import export_readings
from longline.reports.files import check_output
from longline.reports.text import printable
from longline.simulation.runtimes import RUNTIMES, start_runtime
from longline.site.schedules import read_schedule
from longline.site.spelling import suggest
from longline.site.text import replacing
from longline.storage import END, Reader, StoredSlot, is_database

_USAGE = """%(prog)s SITE --schedule FILE [options]
       %(prog)s DB [options]
       %(prog)s DB --decoder NAME --out FILE [options]"""
_FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", "": "csv"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = _USAGE
    parser.epilog = "Exits with 0 without a divergence, 1 with one, and 2 for bad input."
    add_site_arguments(parser)
    parser.add_argument("--schedule", type=Path, metavar="FILE", help="from `longline plan --out`")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="for the new estimates: .csv, .jsonl or -"
    )
    parser.add_argument("--first", type=_slot, default=0, metavar="SLOT", help="start here")
    parser.add_argument("--last", type=_slot, default=END, metavar="SLOT", help="end after this")
    parser.add_argument("--runtime", choices=RUNTIMES, help="default: micropython, if installed")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    if args.first > args.last:
        raise LonglineError(f"--first {args.first} is after --last {args.last}; swap them")
    if not args.site.is_file():
        raise LonglineError(f"there is no file {args.site}; name a site or a sink's database")
    if not is_database(args.site):
        return _replay_schedule(args)
    if args.schedule or _overrides_site(args):
        raise LonglineError(
            f"{args.site} is a database, which holds its own site and plans; "
            "leave out --schedule and the flags that override a site file"
        )
    if args.decoder or args.out:
        return _decode(args)
    with Reader(args.site) as reader, closing(start_runtime(args.runtime)) as runtime:
        verdict = replay_database(reader, runtime, args.first, args.last)
    return _report(verdict, runtime.name, args.json)


def _slot(text: str) -> int:
    if not text.isdecimal() or len(text) > 15:
        raise argparse.ArgumentTypeError(f"{text!r} is not a slot; slots count from 0")
    return int(text)


def _overrides_site(args: argparse.Namespace) -> bool:
    bare = argparse.ArgumentParser()
    add_site_arguments(bare)
    defaults = vars(bare.parse_args(["-"]))
    return any(vars(args)[name] != defaults[name] for name in defaults.keys() - {"site", "decoder"})


def _replay_schedule(args: argparse.Namespace) -> int:
    if not args.schedule or args.out:
        raise LonglineError(
            f"{args.site} is not a sink's database; if it is a site, give --schedule FILE "
            "from `longline plan --out FILE`, and no --out"
        )
    site = site_from(args)
    stop = None if args.last == END else args.last + 1
    sets = islice(read_schedule(args.schedule, site), args.first, stop)
    if (head := next(sets, None)) is None:
        raise LonglineError(f"{args.schedule} ends before slot {args.first}; lower --first")
    with closing(start_runtime(args.runtime)) as runtime:
        verdict = replay_schedule(site, chain([head], sets), runtime, args.first)
    return _report(verdict, runtime.name, args.json)


def _decode(args: argparse.Namespace) -> int:
    if not (args.decoder and args.out):
        raise LonglineError("decoding again needs both --decoder NAME and --out FILE")
    if args.decoder not in DECODERS:
        raise LonglineError(f"no decoder {args.decoder!r}; {suggest(args.decoder, DECODERS)}")
    piped, kind = args.out == Path("-"), _FORMATS.get(args.out.suffix.lower())
    if kind is None:
        raise LonglineError(f"{args.out}: end the name in .csv or .jsonl")
    if piped and args.json:
        raise LonglineError("--json and `--out -` both need standard output; name a file")
    if not piped:
        check_output(args.out)
    count = 0

    def slots(reader: Reader) -> Iterator[StoredSlot]:
        nonlocal count
        for slot in decode_again(reader, args.decoder, args.first, args.last):
            count += 1
            yield slot

    with (
        Reader(args.site) as reader,
        nullcontext(sys.stdout) if piped else replacing(args.out) as file,
    ):
        file.writelines(export_readings(slots(reader), kind))
    if args.json:
        print(json.dumps({"decoder": args.decoder, "slots": count, "out": str(args.out)}))
    elif not piped:
        print(f"Decoded {count:,} slots with {args.decoder} into {args.out}.")
    return 0


def _report(verdict: Verdict, runtime: str, as_json: bool) -> int:
    found = verdict.divergence
    done = (
        f"{verdict.slots:,} slots ({verdict.messages:,} messages, {verdict.readings:,} readings), "
        f"with the firmware on {runtime}."
    )
    if as_json:
        print(json.dumps({"runtime": runtime} | asdict(verdict)))
    elif found:
        node = "" if found.node is None else f", node {printable(found.node)}"
        print(
            f"Divergence in slot {found.slot}{node}: {found.what}\n"
            f"  expected  {found.expected}\n"
            f"  came      {found.came}\n"
            f"Before it, no divergence in {done}"
        )
    else:
        print(f"No divergence in {done}")
    return 1 if found else 0
