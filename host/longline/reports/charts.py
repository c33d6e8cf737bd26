"""The files that draw charts, for the live page to serve and the report to inline."""

from importlib.resources import files
from importlib.resources.abc import Traversable


def chart_files() -> dict[str, Traversable]:
    assets = files(__package__) / "assets"
    return {
        "plotly.min.js": files("plotly") / "package_data" / "plotly.min.js",
        "charts.js": assets / "charts.js",
        "style.css": assets / "style.css",
    }
