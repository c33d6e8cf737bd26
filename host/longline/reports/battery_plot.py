"""Voltage and days left over time, as a picture."""

import math
from pathlib import Path

from matplotlib import rc_context
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from longline.reports.batteries import Trends
from longline.reports.text import printable

_NAMED = 6  # more colours than this cannot be told apart
_DOTS_UP_TO = 50  # points; a single reading draws no line


def plot_batteries(path: Path, title: str, trends: Trends) -> None:
    """The first few nodes are named and coloured, and the rest are grey."""
    # A $ in an id is not mathematics.
    with rc_context({"text.parse_math": False, "date.converter": "concise", "timezone": "UTC"}):
        figure = Figure(figsize=(10, 6), layout="constrained")
        volts, days = figure.subplots(2, sharex=True)
        for rank, points in enumerate(trends.values()):
            times = date2num([point.time for point in points])  # type: ignore[no-untyped-call]
            style = {
                "color": f"C{rank}" if rank < _NAMED else "0.8",
                "zorder": 3 if rank < _NAMED else 2,
                "marker": "." if len(points) <= _DOTS_UP_TO else "",
            }
            volts.plot(times, [point.voltage_v for point in points], **style)
            left = [math.nan if point.days_left is None else point.days_left for point in points]
            days.plot(times, left, **style)
        names = [printable(node) for node in trends][:_NAMED]
        if len(trends) > _NAMED:
            names.append(f"{len(trends) - _NAMED} more")
        figure.legend(volts.lines[: len(names)], names, loc="outside right upper", frameon=False)
        volts.set(title=printable(title), ylabel="volts")
        days.set(xlabel="UTC", ylabel="days left")
        days.xaxis_date()
        if all(point.days_left is None for points in trends.values() for point in points):
            days.text(0.5, 0.5, "not known", ha="center", transform=days.transAxes)
            days.tick_params(left=False, labelleft=False)
        for axes in (volts, days):
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.grid(color="0.92")
        figure.savefig(path, dpi=120)
