"""A year of the reference site in the database: size, memory, start, page and report.

The slots are synthetic, and heavier than real ones: all 20 awake nodes report a battery each slot.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
from tqdm import trange

from longline.reports import write_report
from longline.reports.export import export_readings
from longline.storage import Reader, Store
from longline.web import start_server

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browser_helpers import chromium, show
from storage_helpers import alarm, make_record, make_run, make_site, time_of

YEAR_SLOTS = 105_120
DAY_SLOTS = 288
MESSAGE_BYTES = 220
STATE_BYTES = 100_000
SITE = make_site(100)

Result = tuple[str, float, str, float | None]  # what, value, unit, limit


def median_ms(action: Callable[[], object], runs: int = 5) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def writing(path: Path) -> list[Result]:
    random = np.random.default_rng(0)
    day = [make_record(SITE, slot) for slot in range(DAY_SLOTS)]

    def add(store: Store, slot: int, state: dict[str, bytes]) -> None:
        store.add_plan(slot, random.bytes(MESSAGE_BYTES))
        for side in (0, 1):
            store.add_message(slot, side, random.bytes(MESSAGE_BYTES))
        events = (alarm("n040", cleared=slot % 24 == 0),) if slot % 12 == 0 else ()
        store.add_slot(
            replace(day[slot % DAY_SLOTS], slot=slot, events=events), time_of(slot), state
        )

    with Store(path, SITE, durable=False) as store:
        for slot in trange(YEAR_SLOTS - DAY_SLOTS, unit="slot", disable=None):
            add(store, slot, {})
            if slot == 30 * DAY_SLOTS:
                after_a_month_mb = peak_mb()
    slots = iter(range(YEAR_SLOTS - DAY_SLOTS, YEAR_SLOTS))
    with Store(path, SITE) as store:
        slot_ms = median_ms(
            lambda: add(store, next(slots), {"sink": random.bytes(STATE_BYTES)}), DAY_SLOTS
        )

    def resume() -> None:
        with Store(path, SITE) as store:
            store.state()

    return [
        ("File after a year", path.stat().st_size / 1e6, "MB", 500),
        ("Memory gained from month 1 to month 12", peak_mb() - after_a_month_mb, "MB", 10),
        ("One slot in four durable commits", slot_ms, "ms", None),
        ("Opening and reading the restart state", median_ms(resume), "ms", 200),
    ]


def reading(path: Path) -> list[Result]:
    def export_a_month() -> None:
        with Reader(path) as reader:
            for _ in export_readings(
                reader.slots(since=time_of(YEAR_SLOTS - 30 * DAY_SLOTS)), "csv"
            ):
                pass

    before_mb = peak_mb()
    command = [sys.executable, "-m", "longline", "status", str(path)]
    return [
        (
            "`longline status`, whole process",
            median_ms(lambda: subprocess.check_output(command)),
            "ms",
            2000,
        ),
        ("A month as CSV (864,000 rows)", median_ms(export_a_month, 1) / 1000, "s", None),
        ("Memory gained by that export", peak_mb() - before_mb, "MB", 10),
    ]


def serving(path: Path) -> list[Result]:
    def get(route: str) -> None:
        connection = HTTPConnection("127.0.0.1", server.port)
        connection.request("GET", route, headers={"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        response.read()
        connection.close()
        if response.status != 200:
            sys.exit(f"{route}: HTTP {response.status}")

    routes = ("status", "history?slots=288", "history", "events", "battery?node=n040")
    with start_server(path, "127.0.0.1:0") as server:
        results: list[Result] = [
            (f"`{route}`", median_ms(lambda route=route: get(route)), "ms", 500)
            for route in ("/metrics", *(f"/api/v1/{route}" for route in routes))
        ]
        try:
            with chromium() as driver:
                page_ms = median_ms(lambda: show(driver, server.url), 3)
            results.append(("The page, until every chart is drawn", page_ms / 1000, "s", 5))
        except pytest.skip.Exception as reason:
            print(f"The page was not timed: {reason}", file=sys.stderr)
    return results


def reporting(path: Path) -> list[Result]:
    results: list[Result] = []
    for slots, nodes, limit_s in ((288, 100, 1), (10_000, 1000, 10)):
        run = make_run(make_site(nodes), slots)
        name = f"Report of {slots:,} slots and {nodes:,} nodes"
        seconds = median_ms(lambda run=run: write_report(path, run), 3) / 1000
        results += [
            (name, seconds, "s", limit_s),
            ("Its size", path.stat().st_size / 1e6, "MB", 10),
        ]
    return results


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sink.db")
        results = writing(path) + reading(path) + serving(path) + reporting(Path(folder, "r.html"))
    print("| Case | Measured | Limit |\n|---|---|---|")
    missed = False
    for what, value, unit, limit in results:
        over = limit is not None and value > limit
        missed |= over
        bound = "" if limit is None else f"{limit} {unit}: {'MISSED' if over else 'met'}"
        print(f"| {what} | {value:.3g} {unit} | {bound} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
