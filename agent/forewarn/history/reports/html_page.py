"""A report as one HTML page that has its style, its scripts and its data inside it."""

import base64
import hashlib
import json
import re
from importlib.resources import files

from forewarn import __version__
from forewarn.core.payloads import Payload
from forewarn.history.reports.markup import Content, Html, folded, tag
from forewarn.web.static_files import (
    CHART_LIBRARY,
    CHART_LICENCE,
    CHART_MODULES,
    CHART_STYLES,
    read_static,
)

REPORT_MODULES = ("plots.js", "timeline.js", "report.js")
"""Each comes after those that it imports."""
_IMPORT_OR_EXPORT = re.compile(r"^import .*;\n|^export ", re.MULTILINE)


def render_page(title: str, body: Content, data: Payload) -> str:
    """`data` is what `static/report.js` draws."""
    library, script = read_static(CHART_LIBRARY).decode(), _joined_modules()
    styles = [*(read_static(name).decode() for name in CHART_STYLES), _read_own("report.css")]
    # The browser then loads nothing, and runs no script but these two.
    policy = (
        f"default-src 'none'; script-src {_hash(library)} {_hash(script)}; "
        "style-src 'unsafe-inline'; img-src data:"
    )
    # With no "<" in it, no name can end the element or begin a comment.
    data_json = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    licence = folded(
        "Charts by uPlot: its licence", tag("pre", read_static(CHART_LICENCE).decode())
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag("title", title),
            tag("style", Html("\n".join(styles))),
            tag("main", tag("p", tag("b", "Forewarn"), " ", title, class_="title"), body),
            tag("footer", tag("p", f"Made by Forewarn {__version__}. Times are in UTC."), licence),
            tag("script", Html(data_json), type="application/json", id="data"),
            tag("script", Html(library)),
            tag("script", Html(script), type="module"),
            "</html>\n",
        ]
    )


def _joined_modules() -> str:
    """Returns the modules as one, since a page that is opened as a file cannot import any.

    They then share one scope, so their top-level names must differ.
    """
    sources = [read_static(name).decode() for name in CHART_MODULES]
    sources += map(_read_own, REPORT_MODULES)
    # A browser hashes a script with its line ends made plain.
    return _IMPORT_OR_EXPORT.sub("", "\n".join(sources).replace("\r\n", "\n"))


def _read_own(name: str) -> str:
    return files("forewarn.history.reports").joinpath(f"static/{name}").read_text("utf-8")


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
