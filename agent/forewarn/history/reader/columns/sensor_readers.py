"""The reading of a table's value columns, and the naming of the sensors that they belong to."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from forewarn.errors import InputError
from forewarn.history.reader.cells import vocabulary
from forewarn.history.reader.columns.decimal_mark import DecimalMarkDetector
from forewarn.history.reader.columns.layout import Layout
from forewarn.history.reader.columns.value_parser import ValueParser
from forewarn.history.reader.formats.batches import Batch
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.formats.table_source import MAX_COLUMNS
from forewarn.history.reader.report import quote
from forewarn_models.arrays import Floats


@dataclass
class TableSensor:
    """A sensor that was found in a table, as a column of a wide table or a tag of a long one."""

    name: str
    unit: str
    index: int = 0
    """The number that identifies the sensor in the parsed rows of a long table."""
    parser: ValueParser = field(default_factory=ValueParser)


class SensorReader(ABC):
    """A reader of a table's values, which finds the sensors that they belong to."""

    def __init__(self, header: Header, layout: Layout, mark_detector: DecimalMarkDetector) -> None:
        self._source, self._header, self._layout = header.source, header, layout
        self._mark_detector = mark_detector
        self._sensors: dict[tuple[str | int, ...], TableSensor] = {}

    @abstractmethod
    def read(self, times: Floats, batch: Batch) -> Iterator[Floats]:
        """Yields the batch as blocks of numbers, whose rows start with their parsed time."""

    @abstractmethod
    def _name_sensors(self) -> None:
        """Names the sensors, once all rows are read. One that stays nameless is dropped."""

    def finish(self) -> list[TableSensor]:
        """Returns the sensors, with unique names. The name `time` is reserved for the time."""
        self._name_sensors()
        taken = {"time"}
        for sensor in self._sensors.values():
            # JSON can spell half of a character, which could not be printed.
            name = sensor.name = sensor.name.encode(errors="replace").decode()
            copy_number = 1
            while sensor.name in taken:
                copy_number += 1
                sensor.name = f"{name} ({copy_number})"
            if name and copy_number > 1:
                self._source.remark(f"another {quote(name)} is named {quote(sensor.name)}")
            if name:
                taken.add(sensor.name)
            sensor.unit = sensor.unit or sensor.parser.unit
        return list(self._sensors.values())

    def _parse_values(
        self, sensor: TableSensor, cells: Sequence[str], line_numbers: Sequence[int]
    ) -> Floats:
        parser = sensor.parser
        if not parser.decimal_mark and ("." in (joined := "".join(cells)) or "," in joined):
            parser.decimal_mark = self._mark_detector.detect(cells, line_numbers)
        return parser.parse(cells, line_numbers)

    def _cells_of_good_quality(self, batch: Batch, column: int) -> Sequence[str]:
        """Returns the column's cells, with "" in place of each cell whose quality is bad."""
        cells = batch.columns[column]
        if column not in self._layout.quality:
            return cells
        quality_column, is_bad = self._layout.quality[column]
        codes = batch.columns[quality_column]
        if bad_rows := [row for row, cell in enumerate(cells) if cell and is_bad(codes[row])]:
            example = self._source.at(batch.line_numbers[bad_rows[0]], codes[bad_rows[0]])
            label = "values of bad quality read as missing"
            self._source.report.add_count(label, example, len(bad_rows))
            cells = list(cells)
            for row in bad_rows:
                cells[row] = ""
        return cells


class WideSensorReader(SensorReader):
    """A reader of the values of a wide table, in which each value column is one sensor."""

    def read(self, times: Floats, batch: Batch) -> Iterator[Floats]:
        """Yields one block, whose rows hold the parsed time and then each sensor's value."""
        values = []
        for column in self._layout.value_columns:
            name, unit = self._header.names[column], self._header.units[column]
            sensor = self._sensors.setdefault((column,), TableSensor(name, unit))
            cells = self._cells_of_good_quality(batch, column)
            values.append(self._parse_values(sensor, cells, batch.line_numbers))
        yield np.column_stack([times, *values])

    def _name_sensors(self) -> None:
        """Names each column that has values but no heading by its position."""
        for column, sensor in zip(self._layout.value_columns, self._sensors.values(), strict=True):
            if not sensor.name and not sensor.parser.is_empty:
                sensor.name = f"column {column + 1}"


class LongSensorReader(SensorReader):
    """A reader of the values of a long table, in which each row has a tag that names its sensor.

    If a row has several values, each value column of each tag is one sensor.
    """

    def read(self, times: Floats, batch: Batch) -> Iterator[Floats]:
        """Yields blocks whose rows hold the parsed time, a sensor's index and its value."""
        layout = self._layout
        rows_by_tag: dict[tuple[str, ...], list[int]] = {}
        tag_cells = (map(str.strip, batch.columns[column]) for column in layout.tag_columns)
        for row, tag in enumerate(zip(*tag_cells, strict=True)):
            rows_by_tag.setdefault(tag, []).append(row)
        # WinCC logs its own starts and stops under tags that begin with $RT_.
        for tag in [tag for tag in rows_by_tag if not any(tag) or tag[0].startswith("$RT_")]:
            skipped = rows_by_tag.pop(tag)
            example = self._source.at(batch.line_numbers[skipped[0]], tag[0])
            self._source.report.add_count(
                "lines skipped for naming no sensor", example, len(skipped)
            )
        columns = {
            column: self._cells_of_good_quality(batch, column) for column in layout.value_columns
        }
        if layout.has_one_value_per_row and len(columns) > 1:
            merged = [_first_filled_cell(cells) for cells in zip(*columns.values(), strict=True)]
            columns = {layout.value_columns[0]: merged}
        for column, cells in columns.items():
            block = np.column_stack([times, np.full((len(times), 2), np.nan)])
            for tag, rows in rows_by_tag.items():
                sensor = self._find_or_add_sensor(tag, column, batch, rows[0])
                line_numbers = [batch.line_numbers[row] for row in rows]
                tag_values = [cells[row] for row in rows]
                block[rows, -2] = sensor.index
                block[rows, -1] = self._parse_values(sensor, tag_values, line_numbers)
            yield block[~np.isnan(block[:, -2])]

    def _find_or_add_sensor(
        self, tag: tuple[str, ...], column: int, batch: Batch, row: int
    ) -> TableSensor:
        layout, header = self._layout, self._header
        key = tag if layout.has_one_value_per_row else (*tag, header.names[column] or column + 1)
        if key not in self._sensors:
            if len(self._sensors) == MAX_COLUMNS:
                where = self._source.at(batch.line_numbers[row])
                raise InputError(f"{where}: has more than {MAX_COLUMNS:,} tags; export fewer")
            unit_column = layout.unit_column
            unit = header.units[column] if unit_column is None else batch.columns[unit_column][row]
            self._sensors[key] = TableSensor("", unit.strip(), len(self._sensors))
        return self._sensors[key]

    def _name_sensors(self) -> None:
        """Names each sensor by parts of its key, joined with dots, as in `M1.temp`.

        The main part comes last: the tag, or the value column's name if a row has several values.
        The other parts are included only if they differ between sensors.
        """
        layout, keys = self._layout, list(self._sensors)
        headings = [self._header.names[column] for column in layout.tag_columns]
        main_part = len(headings)
        if layout.has_one_value_per_row:
            main_part = max(
                range(len(headings)),
                key=lambda part: (
                    headings[part] == "_field",
                    headings[part] in vocabulary.TAG_HEADINGS,
                ),
            )
        parts = [
            part
            for part, texts in enumerate(zip(*keys, strict=True))
            if part == main_part or len(set(texts)) > 1
        ]
        parts.sort(key=lambda part: part == main_part)
        filled = {key[-1] for key, sensor in self._sensors.items() if not sensor.parser.is_empty}
        for key, sensor in self._sensors.items():
            # In JSON, each machine's records have only the keys of its own sensors.
            is_of_another_machine = sensor.parser.is_empty and key[-1] in filled
            if not (is_of_another_machine and self._source.column_names):
                sensor.name = ".".join(str(key[part]) for part in parts if key[part])


def _first_filled_cell(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if cell.strip().lower() not in ("", "null", r"\n")), "")
