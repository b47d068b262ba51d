"""What the reader shows the user: notes on what it assumed and skipped, and progress bars."""

import multiprocessing
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from tqdm import tqdm

from forewarn.errors import InputError

_MAX_QUOTED_CHARS = 48
_MAX_LISTED_NAMES = 8
_TERMINAL_PROGRESS_S = (2, 0.5)
"""The delay before a progress bar appears on a terminal, and the interval between its updates."""
_LOG_PROGRESS_S = (30, 30)
"""The delay and interval when stderr is a log, which keeps every update."""

# tqdm would start a thread to refresh slow bars, and `replay` forks after it has read the files.
tqdm.monitor_interval = 0


class NoTableError(InputError):
    """An error raised when a file holds no table of readings that can be used.

    The file is skipped with a note if another file of the set can be read.
    """


@contextmanager
def convert_library_errors(source_name: str, message: str) -> Iterator[None]:
    """Raises any error from the block as an `InputError`, with the cause in the message's `{}`.

    openpyxl and pyarrow pass on errors of any type from their parsers.
    """
    try:
        yield
    except Exception as error:
        raise InputError(f"{source_name}: {message.format(error)}") from error


class ReadReport:
    """A collection of notes on what the reader assumed and skipped.

    Equal notes share a line, so the report stays short however many files there are. A second
    pass over the same rows is given a new, unused report, so that nothing is counted twice.
    """

    def __init__(self) -> None:
        self.skipped: list[NoTableError] = []
        """Why each file that holds no table was skipped."""
        self._sources_by_remark: dict[str, dict[str, None]] = {}
        self._counts: dict[str, tuple[int, str]] = {}

    def add_remark(self, source_name: str, remark: str) -> None:
        self._sources_by_remark.setdefault(remark, {})[source_name] = None

    def add_count(self, label: str, example: str, count: int = 1) -> None:
        """Adds `count` to the total for `label`. Only the first example is kept."""
        total, first_example = self._counts.get(label, (0, example))
        if count:
            self._counts[label] = total + count, first_example

    def lines(self) -> Iterator[str]:
        for remark, (first, *others) in self._sources_by_remark.items():
            yield f"{first}{f' and {len(others)} more' if others else ''}: {remark}"
        for label, (total, first_example) in self._counts.items():
            yield f"{label}: {total:,} (first: {first_example})"


def quote(text: str) -> str:
    """Returns the text shortened and quoted, with control characters escaped for the terminal."""
    return repr(text if len(text) <= _MAX_QUOTED_CHARS else f"{text[: _MAX_QUOTED_CHARS - 1]}…")


def quote_list(names: Sequence[str]) -> str:
    """Returns the first few names in quotes, followed by the number of the others."""
    more = f" and {len(names) - _MAX_LISTED_NAMES} more" if len(names) > _MAX_LISTED_NAMES else ""
    return ", ".join(map(quote, names[:_MAX_LISTED_NAMES])) + more


def progress_bar(label: str, total: int | None = None) -> "tqdm[NoReturn]":
    """Returns a bar that counts rows on stderr, and appears only if the work takes long."""
    delay, interval = _TERMINAL_PROGRESS_S if sys.stderr.isatty() else _LOG_PROGRESS_S
    return tqdm(
        desc=label,
        total=total,
        unit=" rows",
        unit_scale=True,
        leave=False,
        delay=delay,
        mininterval=interval,
        miniters=1,
        disable=multiprocessing.parent_process() is not None,  # its output is printed at the end
    )
