"""The records that the stages of the register map reader pass on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from forewarn.config.register_maps.modbus_tables import table_in_title

SensorTable = dict[str, Any]
"""A sensor's keys, as in a config."""
UNDER_COLUMNS = "under columns in register_map (for init, --column)"
"""The end of the advice to give a column its meaning."""


class Line(NamedTuple):
    """The text cells of one line of a sheet."""

    number: int
    cells: list[str]


class Column(NamedTuple):
    """A column of a table, and what it means."""

    position: int
    heading: str
    meaning: str
    """One of `headings.MEANINGS`, or `display_format`, or empty if it is unknown."""
    is_guess: bool = False
    """Whether the heading only resembles a known one."""


class Doubt(NamedTuple):
    """A way in which a row may have been misread. Rows with an equal doubt share one warning."""

    key: str
    """The sensor key in doubt. A config that sets it for the sensor ends the doubt."""
    text: str
    setting: str = ""
    """The key of `register_map` that settles it, if `init` can ask for that."""
    is_notice: bool = False
    """Whether the map proves the value, and the warning only draws attention to it."""


@dataclass(eq=False)
class Row:
    """A line of a table, with the sensor that it is becoming."""

    place: str
    """Where it is, for messages: `line 4`, or `sheet 'Meter', row 4`."""
    cells: list[str]
    section: str = ""
    """The nearest title above it that names a Modbus table."""
    title: str = ""
    """Its name in the map."""
    name: str = ""
    """The sensor's name, which is unique and fit for a topic."""
    numbers: list[int] = field(default_factory=list)
    """Its addresses as the map prints them. The first is the one in use."""
    location: tuple[str, int] | None = None
    """Its Modbus table, and its address counted from 0."""
    keys: SensorTable = field(default_factory=dict)
    is_basic: bool = False
    """Whether it is a row of a basic map, and so is a sensor whatever it seems to be."""
    left_out: str = ""
    """What it is, such as `reserved`, if it is not taken by default."""
    doubts: list[Doubt] = field(default_factory=list)
    faults: list[Doubt] = field(default_factory=list)
    """Why it cannot be read."""

    @property
    def section_table(self) -> str | None:
        return table_in_title(self.section)

    @property
    def is_wide(self) -> bool:
        """Whether its type has more than 16 bits."""
        return not self.keys.get("type", "int16").endswith("16")

    @property
    def is_float(self) -> bool:
        return "float" in self.keys.get("type", "")

    @contextmanager
    def noting_fault(self, key: str) -> Iterator[None]:
        """Turns a `ValueError` from reading the sensor key `key` into a fault of this row."""
        try:
            yield
        except ValueError as error:
            self.faults.append(Doubt(key, str(error)))

    def __getitem__(self, column: Column) -> str:
        return self.cells[column.position] if column.position < len(self.cells) else ""


@dataclass
class Table:
    """The rows under one header, wherever in the file that header is repeated."""

    headings: list[str]
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The titles above the header, and the headings between the rows."""
    columns: dict[str, list[Column]] = field(default_factory=dict)
    """The columns by their meaning, with the most trusted first."""

    def add(self, column: Column) -> None:
        self.columns.setdefault(column.meaning, []).append(column)

    def reinterpret(self, column: Column, meaning: str) -> None:
        self.columns[column.meaning].remove(column)
        self.add(column._replace(meaning=meaning, is_guess=True))

    def columns_for(self, *meanings: str) -> list[Column]:
        return [each for meaning in meanings for each in self.columns.get(meaning, ())]

    def cell(self, row: Row, *meanings: str) -> str:
        """Returns the row's first cell with one of these meanings that is not empty."""
        for column in self.columns_for(*meanings):
            if text := row[column]:
                return text
        return ""

    def doubt(self, doubt: Doubt) -> None:
        for row in self.rows:
            row.doubts.append(doubt)


def how_to_set(key: str, value: str) -> str:
    """Returns the advice to set a key of `register_map`, which `init` takes as an option."""
    return f'set {key} = "{value}" in register_map (for init, --{key} {value})'
