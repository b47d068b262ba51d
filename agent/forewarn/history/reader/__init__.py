"""Reads history files as historians, HMIs, loggers and spreadsheets save them.

Each file is parsed once, into a temporary file, so that the whole of it is evidence and every
refusal comes before the first row. `docs/history-files.md` gives the rules.

    sources, text, workbook   paths become rows of text cells
    header, layout, timing    which rows are data, and what each column is for
    numbers, stamps, quality  cells become floats
    batches, clock, sensors,  do that for a whole file, and keep the result on disk
    decimals, table, spill
    calendar, zones           date order and time zone, once every file has been seen
    series, repeats, merging  time order, within a file and across files
"""

from forewarn.history.reader.hints import Hints
from forewarn.history.reader.history import History

__all__ = ["Hints", "History"]
