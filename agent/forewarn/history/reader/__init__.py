"""The reader of history files, as historians, HMIs, loggers and spreadsheets save them.

Each file is parsed in full into a temporary file before any row is returned. So a doubt such as
the order of day and month is resolved from all the rows, and every input error is raised before
the first row. `docs/history-files.md` gives the rules.

The stages, in order. Each package imports only from those listed before it.

    cells     parses a single cell as a number, a time or a known word, for all the stages
    formats   unpacks files, turns each format into rows of text cells and finds the header
    times     finds and parses the time columns, the order of day and month, and the time zone
    columns   finds the table's layout and parses each sensor's values
    rows      stores parsed rows on disk, puts them in time order and merges the files

`table_parser` takes one table through the stages, and `history` does so for a set of files.
`options` holds the user's options, and `report` collects the notes for the user.
"""

from forewarn.history.reader.history import HistoryTable
from forewarn.history.reader.options import ReadOptions

__all__ = ["HistoryTable", "ReadOptions"]
