"""`longline serve`: the live page and the API on a database, without a sink."""

import argparse
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from longline.web import start_server


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("db", type=Path, metavar="DB", help="a sink's or a simulation's database")
    parser.add_argument(
        "--http",
        default="127.0.0.1:8080",
        metavar="HOST:PORT",
        help="default %(default)s; beyond loopback, set a token in LONGLINE_TOKEN",
    )


def run(args: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    server = start_server(args.db, args.http, os.environ.get("LONGLINE_TOKEN"))
    with server, suppress(KeyboardInterrupt):
        print(f"Serving {args.db} at {server.url} (Ctrl-C stops)", flush=True)
        while True:
            time.sleep(3600)
