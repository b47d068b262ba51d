"""Tells the user what was assumed and skipped, in a few lines however many files there are."""

import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

from tqdm import tqdm

from forewarn.errors import InputError


class NoTable(InputError):
    """A file with no readings in it. Among others it is skipped; alone it is an error."""


class Report:
    def __init__(self) -> None:
        self._remarks: dict[str, dict[str, None]] = {}
        self._counts: dict[str, tuple[int, str]] = {}

    def say(self, source: str, remark: str) -> None:
        self._remarks.setdefault(remark, {})[source] = None

    def count(self, what: str, example: str, number: int = 1) -> None:
        total, first = self._counts.get(what, (0, example))
        if number:
            self._counts[what] = total + number, first

    def lines(self) -> Iterator[str]:
        for remark, (first, *others) in self._remarks.items():
            yield f"{first}{f' and {len(others)} more' if others else ''}: {remark}"
        for what, (total, first) in self._counts.items():
            yield f"{what}: {total:,} (first: {first})"


def quoted(text: str) -> str:
    """Short, and with no control characters to upset a terminal."""
    return repr(text if len(text) <= 48 else f"{text[:47]}…")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(map(quoted, names[:8])) + more


def progress(label: str, total: int | None = None) -> "tqdm[NoReturn]":
    """Appears only on long work, and seldom in a log."""
    delay, interval = (2, 0.5) if sys.stderr.isatty() else (30, 30)
    return tqdm(
        desc=label,
        total=total,
        unit=" rows",
        unit_scale=True,
        leave=False,
        delay=delay,
        mininterval=interval,
        maxinterval=2 * interval,
    )
