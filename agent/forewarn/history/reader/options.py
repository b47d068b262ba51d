"""The user's options for reading history files."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading history files. The reader detects what is left as None."""

    step: float | None = None
    """Seconds between the rows of a file that has no time column."""
    timezone: str | None = None
    """The zone of times that state none, such as `Europe/Berlin` or `+01:00`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    decimal: str | None = None
    """The decimal mark: `.` or `,`."""
    encoding: str | None = None
    separator: str | None = None
    time_column: str | None = None
    """A column name from the header, or `none` to read the file as having no time column."""
    tag_column: str | None = None
    """The column that names each row's sensor or machine, or `none` if no column does."""
