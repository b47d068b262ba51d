"""CSV and similar text files: detecting the encoding and the separator, and splitting rows."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from forewarn.errors import InputError
from forewarn.history.reader.cells.number_parsing import is_number
from forewarn.history.reader.cells.timestamp_parsing import timestamp_kind
from forewarn.history.reader.formats.table_source import HEAD_LINES, Rows, Source
from forewarn.history.reader.report import NoTableError

MAX_LINE_CHARS = 1_000_000
"""Limits memory on a file that has no line breaks."""
_CHUNK_BYTES = 1 << 18
"""How much of a file is read at once. The format is detected from the first chunk."""
_MAX_CELL_CONTINUATION_LINES = 10
"""How far to look for the end of a quoted cell, before the opening quote is taken as a stray."""
_SEPARATORS = "\t;|, "
_ENCODINGS_BY_BOM = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
_CLOCK = re.compile(r"\d:\d\d")
_NON_LATIN_ENCODINGS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]


@dataclass(frozen=True)
class _DialectSettings:
    """The sample sizes and thresholds for detecting a text file's encoding and separator."""

    max_control_share: float = 0.02
    """A file with a larger share of control characters is binary. Line noise leaves only a few."""
    utf16_sample_bytes: int = 400
    """The bytes in which NULs are counted, to detect UTF-16 that has no byte-order mark."""
    min_utf16_nul_share: float = 0.25
    """In UTF-16, every second byte of ASCII text is NUL. Half of that allows for other scripts."""
    encoding_sample_lines: int = 20
    """Only the first non-ASCII lines are sampled, since later ones may be line noise."""
    separator_spread_lines: int = 20
    """The sample has up to this many evenly spaced lines, so that a title does not dominate it."""
    separator_last_lines: int = 5
    """The sample also has this many of the last lines, which are the likeliest to be data."""
    separator_line_chars: int = 2000
    """Sampled lines are cut to this length, to keep detection quick on very wide tables."""
    blank_separator_weight: float = 0.7
    """Lowers the score of blanks, which also occur inside times and after other separators."""


_SETTINGS = _DialectSettings()


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Decodes bytes that are not valid UTF-8 as Windows-1252.

    A file that starts as ASCII is taken as UTF-8, but may have a Windows degree sign further down.
    """
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("forewarn-western", _decode_as_cp1252)


def read_start(source: Source, file: IO[bytes]) -> tuple[str, str]:
    """Returns the text at the start of the file, and its encoding."""
    head = file.read(_CHUNK_BYTES)
    encoding = _detect_encoding(head, source.options.encoding)
    try:
        text = head.decode(encoding, "replace").lstrip("\ufeff")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"--encoding: cannot read '{encoding}'; try cp1252 or utf-8") from error
    if len(_CONTROL_CHARACTER.findall(text)) > len(text) * _SETTINGS.max_control_share:
        raise NoTableError(
            f"{source.name}: is not a text file; export it as CSV or xlsx, or give --encoding"
        )
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise NoTableError(f"{source.name}: is XML or HTML; export it as CSV or xlsx")
    if not source.options.encoding and not encoding.startswith("utf"):
        source.remark(f"encoding taken as {encoding} (--encoding changes that)")
    return text, encoding


def _detect_encoding(head: bytes, given_encoding: str | None) -> str:
    """Returns the encoding that a byte-order mark shows, or else the given one, or else a guess."""
    from_bom = (encoding for bom, encoding in _ENCODINGS_BY_BOM.items() if head.startswith(bom))
    if known := next(from_bom, given_encoding):
        return known
    start = head[: _SETTINGS.utf16_sample_bytes]
    even_nuls, odd_nuls = start[::2].count(0), start[1::2].count(0)
    if abs(even_nuls - odd_nuls) > len(start) * _SETTINGS.min_utf16_nul_share:
        return "utf-16-be" if even_nuls > odd_nuls else "utf-16-le"
    non_ascii = (line for line in head.splitlines() if not line.isascii())
    clean = (line for line in non_ascii if not _CONTROL_CHARACTER.search(line.decode("latin-1")))
    sample = b"\n".join(itertools.islice(clean, _SETTINGS.encoding_sample_lines))
    decoded = sample.decode("utf-8", "replace")
    # The file is taken as UTF-8 if at least half of its non-ASCII characters are valid UTF-8.
    if 2 * decoded.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", decoded)):
        return "utf-8"
    # Western text has only scattered accents, too few for a detector to work on.
    # Other scripts give runs of non-ASCII bytes.
    if re.search(rb"[\x80-\xff]{4}", sample):
        import charset_normalizer

        if best := charset_normalizer.from_bytes(sample, cp_isolation=_NON_LATIN_ENCODINGS).best():
            return best.encoding
    return "cp1252"


def detect_separator(text: str) -> str:
    """Returns the declared separator, or else the one that finds the most numbers and times.

    A space means any run of blanks.
    """
    if declared := re.match(r'(?i)"?sep=(.)', text) or re.search(r"\bWriter_Version(.)", text):
        return declared[1]
    lines = [line for line in text.splitlines()[:HEAD_LINES] if line.strip(_SEPARATORS)]
    # Lines with a time are sampled on their own too, since a long list of settings may come first.
    timed_lines = [line for line in lines if _CLOCK.search(line, 0, _SETTINGS.separator_line_chars)]
    sample = lines[-_SETTINGS.separator_last_lines :]
    for group in [lines, timed_lines] if len(timed_lines) * 2 < len(lines) else [lines]:
        sample += group[:: len(group) // _SETTINGS.separator_spread_lines + 1]
    sample = [line[: _SETTINGS.separator_line_chars] for line in sample]

    def count_parsed_chars(separator: str) -> int:
        rows = (_split_line(line, separator) for line in sample if separator in line)
        cells = (cell.strip() for row in rows for cell in row)
        return sum(len(cell) for cell in cells if is_number(cell) or timestamp_kind(cell))

    # Blanks are ruled out if most lines have a tab, a semicolon, a bar or a non-decimal comma.
    with_separator = sum(bool(re.search(r"[\t;|]|[^\d\s],|,[^\d\s]", line)) for line in sample)
    blank_weight = 0 if with_separator * 2 > len(sample) else _SETTINGS.blank_separator_weight
    best = max(
        _SEPARATORS,
        key=lambda separator: (
            count_parsed_chars(separator) * (blank_weight if separator == " " else 1)
        ),
    )
    # A single column of numbers must not be split at its decimal commas.
    has_one_heading = len(lines) > 1 and not re.search(r"[,\d]", lines[0])
    if has_one_heading and all(is_number(line) for line in lines[1:-1] or lines[1:]):
        return "\t"
    return best


def _split_line(line: str, separator: str) -> list[str]:
    if '"' in line:
        try:
            line = line.strip() if separator == " " else line
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split(None if separator == " " else separator)


def read_rows(source: Source, chunks: Iterator[str], separator: str) -> Rows:
    """Yields the rows that are not empty.

    Lines are split one at a time, so that a stray quote cannot turn the rest of the file into one
    cell. A quoted cell may still continue over a few lines.
    """
    empty_row_chars = f'{separator} \t"\x1a'  # DOS ends a file with \x1a.
    unclosed_quote = re.compile(f'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    lines = _read_lines(source, chunks)
    lookahead: list[tuple[int, str]] = []
    while numbered_line := lookahead.pop(0) if lookahead else next(lines, None):
        line_number, line = numbered_line
        if '"' in line and line.count('"') % 2 and unclosed_quote.search(line):
            lookahead += itertools.islice(lines, _MAX_CELL_CONTINUATION_LINES - len(lookahead))
            end = next(
                (count for count, (_, later) in enumerate(lookahead, 1) if later.count('"') % 2), 0
            )
            line = " ".join([line, *(later for _, later in lookahead[:end])])
            del lookahead[:end]
        if line.strip().lstrip(empty_row_chars):
            yield line_number, _split_line(line, separator)


def _read_lines(source: Source, chunks: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yields each line with its number."""
    line_number, partial_line = 1, ""
    for chunk in chunks:
        *lines, partial_line = (partial_line + chunk).split("\n")
        if len(lines[0] if lines else partial_line) > MAX_LINE_CHARS:
            raise InputError(
                f"{source.at(line_number)}: is longer than {MAX_LINE_CHARS:,} "
                "characters; export a table with one row a line"
            )
        yield from enumerate(lines, line_number)
        line_number += len(lines)
    yield line_number, partial_line


def read_text(source: Source, file: IO[bytes], encoding: str) -> Iterator[str]:
    """Yields the decoded file in chunks, with every line ended by a line feed.

    The generator tracks its own file position, so that another one can read the file meanwhile.
    """
    errors = "forewarn-western" if encoding == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    position = 0
    while True:
        if file.tell() != position:
            file.seek(position)
        chunk = file.read(_CHUNK_BYTES)
        position += len(chunk)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise InputError(
                f"{source.name}: is not {encoding} ({error}); give --encoding"
            ) from error
        # A power cut leaves NULs in a log, and joined files leave byte-order marks.
        yield text.replace("\0", "").replace("\ufeff", "")
        if not chunk:
            return
