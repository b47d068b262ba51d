"""How times, durations and numbers are written and read."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

UNITS = {"w": 604_800, "d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1, "ms": 0.001}
_AMOUNT = r"\s*(\d+(?:\.\d+)?)\s*(ms|min|[wdhms])\s*"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LONGEST = 100 * 365 * UNITS["d"]


def parse_duration(text: str) -> float:
    """Seconds in a text such as `500ms` or `1h30m`."""
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        raise ValueError(f"'{text}' is not a duration; write it like 500ms, 30s, 10m, 2h or 7d")
    seconds = sum(float(number) * UNITS[unit] for number, unit in re.findall(_AMOUNT, text))
    if seconds > LONGEST:
        raise ValueError(f"'{text}' is longer than 100 years")
    return seconds


def duration(seconds: float) -> str:
    """Rounded, for people."""
    for unit, least in (("d", 2), ("h", 2), ("min", 1)):
        if seconds >= least * UNITS[unit]:
            return f"{round(seconds / UNITS[unit], 1):g} {unit}"
    return f"{seconds:.3g} s"


def iso(time: float) -> str:
    """UTC, with milliseconds only where there are any."""
    milliseconds = round(time * 1000)
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return (
        moment.isoformat(timespec="milliseconds" if milliseconds % 1000 else "seconds")[:-6] + "Z"
    )


def quantity(value: float, unit: str = "") -> str:
    """Four significant digits, never fewer than the whole number's."""
    number = f"{value:.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return f"{number} {unit}".rstrip()


def apart(first: float, second: float, unit: str = "") -> tuple[str, str]:
    """Two quantities, with as many digits as it takes to show how they differ."""
    if not 0 < abs(first - second) < abs(first) / 100:
        return quantity(first, unit), quantity(second, unit)
    digits = min(15, 2 + math.ceil(math.log10(abs(first) / abs(first - second))))
    return f"{first:.{digits}g} {unit}".rstrip(), f"{second:.{digits}g} {unit}".rstrip()


def number(value: float | None, digits: int = 12) -> float | None:
    """For JSON, which has no NaN."""
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines of a table for a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
