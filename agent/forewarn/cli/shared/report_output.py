"""The output of `replay` and `evaluate`: a report on the terminal, and as an HTML page."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.options import PATH
from forewarn.cli.shared.output import open_atomically, print_json, print_note
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.history.reports.sections import Section
    from forewarn.history.reports.verdict.records import Verdict

report_option = click.option(
    "--report",
    type=PATH,
    metavar="FILE",
    help="Also write the results, with plots that zoom, as one HTML file that works offline.",
)


def check_output_paths(files: Sequence[Path], out: Path | None, report: Path | None) -> None:
    """Raises `InputError` if --out or --report cannot be written, or would overwrite an input.

    Call it before the backtest, so that the user does not wait a long time for the error.
    """
    for path in filter(None, (out, report)):
        if path.exists() and any(path.samefile(file) for file in files):
            raise InputError(f"{path} is also an input; write to another file")
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise InputError(f"cannot write {path}; name a file in a folder that exists")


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
