"""The browser's files. The reports of `replay` and `evaluate` embed those of the charts."""

from importlib.resources import files

CHART_LIBRARY = "vendor/uPlot.iife.min.js"
CHART_LICENCE = "vendor/LICENSE"
CHART_STYLES = ("vendor/uPlot.min.css", "charts.css")
CHART_MODULES = ("dom.js", "words.js", "time_axis.js", "zoom.js", "chart_marks.js", "charts.js")
"""Each comes after those that it imports."""


def read_static(name: str) -> bytes:
    return files("forewarn.web").joinpath(f"static/{name}").read_bytes()
