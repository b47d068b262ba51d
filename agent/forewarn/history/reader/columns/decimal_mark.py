"""The detection of the decimal mark, which decides whether 1,234 means 1.234 or 1234."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from forewarn.errors import InputError
from forewarn.history.reader.cells.number_parsing import parse_number_and_unit
from forewarn.history.reader.formats.batches import BatchReader
from forewarn.history.reader.formats.header import Header
from forewarn.history.reader.report import ReadReport, quote

_MARK_NAMES = {".": "point", ",": "comma"}
_ENOUGH_VOTES = 25
"""Counting stops at this many distinct cells, which is enough to outvote a few garbled ones."""


class AmbiguousDecimalMarkError(InputError):
    """An error raised when nothing in a file shows its decimal mark.

    The caller may parse the file again, with the mark that the other files of the set show.
    """


@dataclass(frozen=True)
class _MarkEvidence:
    """A summary of what some cells show about their decimal mark."""

    votes: Counter[str]
    """For each mark, the number of distinct cells that are numbers only with that mark."""
    ambiguous_cell: str
    """The first cell that is a number with either mark, like 1,234, or "" if there is none."""
    has_three_digit_integer: bool
    """Whether there is a cell like 987, beside which 1.012 may well mean 1012."""

    @classmethod
    def from_cells(cls, cells: Iterable[str]) -> "_MarkEvidence":
        votes: Counter[str] = Counter()
        ambiguous_cell, has_three_digits = "", False
        for cell in dict.fromkeys(cells):
            if "." not in cell and "," not in cell:
                has_three_digits = has_three_digits or (len(cell) == 3 and cell.isdigit())
            elif len(marks := [mark for mark in ".," if parse_number_and_unit(cell, mark)]) == 1:
                votes.update(marks)
                if votes.total() == _ENOUGH_VOTES:
                    break
            elif marks:
                ambiguous_cell = ambiguous_cell or cell
        return cls(votes, ambiguous_cell, has_three_digits)


class DecimalMarkDetector:
    """A detector of the decimal mark of each column in one file.

    It looks at the column's own cells first, then at the rest of the file, and then uses the mark
    of the other files.
    """

    def __init__(self, header: Header, columns: list[int], other_files_mark: str | None) -> None:
        self.proven_mark: str | None = None
        """The mark that cells of this file have shown, as opposed to one that was assumed."""
        self._header, self._source, self._value_columns = header, header.source, columns
        # The numbers of JSON and Parquet have a point, so the option only settles their strings.
        self._given_mark = None if self._source.column_names else self._source.options.decimal
        self._other_files_mark = self._source.options.decimal or other_files_mark
        self._file_mark: str | None = None

    def detect(self, cells: Sequence[str], line_numbers: Sequence[int]) -> str | None:
        """Returns the decimal mark of a column's cells, or None if none of them depends on it."""
        if self._given_mark:
            return self._given_mark
        evidence = _MarkEvidence.from_cells(cells)
        if evidence.votes:
            mark = evidence.votes.most_common(1)[0][0]
            self.proven_mark = self.proven_mark or mark
        elif cell := evidence.ambiguous_cell:
            line_number = line_numbers[cells.index(cell)]
            mark = self._file_mark = self._file_mark or self._detect_file_mark(cell, line_number)
        else:
            return None
        if mark == ",":
            self._source.remark("the decimal mark is a comma")
        return mark

    def _detect_file_mark(self, ambiguous_cell: str, line_number: int) -> str:
        """Returns the mark for the columns whose own cells can be read both ways."""
        source, separator = self._source, self._source.separator
        mark = "," if "," in ambiguous_cell else "."
        expects_point = separator == "," or source.column_names
        if mark == "." and expects_point and self.proven_mark != ",":
            return mark
        may_be_thousands = False
        for batch in BatchReader(self._header).read(ReadReport()):
            by_column = [_MarkEvidence.from_cells(batch.columns[n]) for n in self._value_columns]
            if votes := sum((evidence.votes for evidence in by_column), Counter[str]()):
                self.proven_mark = votes.most_common(1)[0][0]
                return self.proven_mark
            may_be_thousands = may_be_thousands or any(
                evidence.ambiguous_cell and evidence.has_three_digit_integer
                for evidence in by_column
            )
        if self._other_files_mark:
            return self._other_files_mark
        if may_be_thousands or (mark == "," and separator != ";"):
            raise AmbiguousDecimalMarkError(
                f"{source.at(line_number)}: nothing shows whether the {_MARK_NAMES[mark]} "
                f"in {quote(ambiguous_cell)} marks decimals or thousands; "
                "give --decimal point or --decimal comma"
            )
        source.remark(f"the {_MARK_NAMES[mark]} is taken to mark decimals (see --decimal)")
        return mark
