"""A Parquet file, read as rows of text cells, a batch at a time. It needs the extra `parquet`."""

import itertools
from typing import IO, Any

from forewarn.errors import InputError
from forewarn.extras import require
from forewarn.history.reader.formats.batches import rows_per_batch
from forewarn.history.reader.formats.table_source import Rows, Source, TableSource
from forewarn.history.reader.report import convert_library_errors

_BUFFER_BYTES = 1 << 16
"""How much of a column is read at once. Without a buffer, it is all that a row group has of it."""
_DAMAGED = "the Parquet file is damaged or cut short ({}); copy it again"


def read_table(source: Source, file: IO[bytes]) -> TableSource:
    try:
        require("pyarrow", "parquet")
    except InputError as error:
        raise InputError(f"{source.name}: is a Parquet file; {error}") from error
    import pyarrow.parquet

    with convert_library_errors(source.name, _DAMAGED):
        parquet = pyarrow.parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        names = _flatten(parquet.schema_arrow.empty_table()).column_names
        index_names = (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    # pandas stores its index last. It goes first, as in the CSV files of pandas.
    order = sorted(range(len(names)), key=lambda column: names[column] not in index_names)

    def rows() -> Rows:
        line_numbers = itertools.count(1)
        with convert_library_errors(source.name, _DAMAGED):
            batch_rows = rows_per_batch(len(names))
            for batch in parquet.iter_batches(batch_rows, use_threads=False):
                table = _flatten(pyarrow.Table.from_batches([batch]))
                columns = [_to_text(table.column(column)) for column in order]
                yield from ((next(line_numbers), list(row)) for row in zip(*columns, strict=True))

    headings = ["" if names[each].startswith("__index_level_") else names[each] for each in order]
    return source.as_table(rows, names=headings)


def _flatten(table: Any) -> Any:
    """Returns the table with each field of a struct as a column, named like `motor.speed`."""
    while (flat := table.flatten()).column_names != table.column_names:
        table = flat
    return table


def _to_text(column: Any) -> list[str]:
    import pyarrow as pa

    suffix = ""
    if pa.types.is_timestamp(column.type):
        # A timestamp with a zone is stored in UTC, and one without as a local time.
        suffix = "Z" if column.type.tz else ""
        column = column.cast(pa.timestamp("us"), safe=False)
    elif pa.types.is_duration(column.type):
        column, suffix = column.cast(pa.duration("us"), safe=False).cast(pa.int64()), "e-6"
    try:
        cells: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return ["a list or bytes"] * len(column)
    return [cell and cell + suffix for cell in cells] if suffix else cells
