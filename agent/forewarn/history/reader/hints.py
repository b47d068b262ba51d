"""What the user says about the files."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    step: float | None = None
    """Seconds between the rows of a file that has no time column."""
    timezone: str | None = None
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    decimal: str | None = None
    """`.` or `,`."""
    encoding: str | None = None
    separator: str | None = None
    time_column: str | None = None
    """A name from the header, or `none`."""
