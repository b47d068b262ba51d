"""The output of `replay` and `evaluate`: a report on the terminal, and as an HTML page."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.options import PATH
from forewarn.cli.shared.output import open_atomically, print_json, print_note

if TYPE_CHECKING:
    from forewarn.history.reports.sections import Section
    from forewarn.history.reports.verdict.records import Verdict

report_option = click.option(
    "--report",
    type=PATH,
    metavar="FILE",
    help="Also write the results, with plots that zoom, as one HTML file that works offline.",
)


def print_report(
    sections: Sequence["Section | Verdict"], records: Sequence[object], as_json: bool
) -> None:
    """Prints the sections as text, or with `as_json` the records as JSON lines."""
    if as_json:
        for record in records:
            print_json(record)
    else:
        click.echo("\n\n".join(section.as_text() for section in sections))


def write_html_report(path: Path, page: str) -> None:
    with open_atomically(path) as file:
        # A file's name may hold bytes that are not UTF-8.
        file.write(page.encode(errors="replace").decode())
    print_note(f"Wrote {path}")


def format_file_names(files: Sequence[Path]) -> str:
    """Returns the files' names for a report's title, such as `march.csv and 2 more`."""
    return files[0].absolute().name + (f" and {len(files) - 1} more" if files[1:] else "")
