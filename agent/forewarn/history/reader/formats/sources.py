"""The search for tables in files, folders, archives and workbooks."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePath
from typing import IO, Any

from forewarn.errors import InputError
from forewarn.history.reader.formats import (
    delimited_text,
    json_records,
    labview,
    parquet,
    twincat,
    workbook,
)
from forewarn.history.reader.formats.table_source import Source, TableSource
from forewarn.history.reader.options import ReadOptions
from forewarn.history.reader.report import NoTableError, ReadReport

_MAX_ARCHIVE_DEPTH = 4
"""How deep archives may be nested. The limit stops an archive that contains itself."""

_SIGNATURE_BYTES = 16
"""Enough of a file's start to hold the longest signature below."""
_DECOMPRESSORS_BY_SIGNATURE: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_UNSUPPORTED_FORMATS_BY_SIGNATURE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"SQLite format": "a SQLite database",
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_PARQUET_SIGNATURE = re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")
"""A control character follows, unlike in a CSV file whose first column is named PAR1."""
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_NON_TABLE_EXTENSION = re.compile(
    r"\.(md|rst|pdf|docx?|png|jpe?g|svg|html?|xml|toml|ya?ml|ini|py)$", re.I
)
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def find_sources(
    paths: Sequence[Path], read_options: ReadOptions, report: ReadReport
) -> Iterator[TableSource]:
    """Yields each table in the paths, and adds each unsupported file to `report.skipped`."""
    for path in dict.fromkeys(paths):
        members = [path]
        if path.is_dir():
            names = (str(file.relative_to(path)) for file in path.rglob("*") if file.is_file())
            members = [path / name for name in _select_members(list(names), str(path), report)]
        for member in members:
            with _convert_read_errors(str(member)), ExitStack() as stack:
                file: IO[bytes] = stack.enter_context(member.open("rb"))
                if not file.seekable():
                    pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                    shutil.copyfileobj(pipe, file)
                yield from _sources_in_file(Source(str(member), read_options, report), file)


def _select_members(names: list[str], container_name: str, report: ReadReport) -> Iterator[str]:
    """Yields the names in a folder or archive that may be tables, with `2.csv` before `10.csv`."""
    for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name)):
        if any(part.startswith((".", "~$", "__MACOSX")) for part in PurePath(name).parts):
            continue
        if _NON_TABLE_EXTENSION.search(name):
            report.add_remark(f"{container_name}/{name}", "skipped: not a table")
        else:
            yield name


def _sources_in_file(source: Source, file: IO[bytes], depth: int = 0) -> Iterator[TableSource]:
    """Yields the tables in a file. Its first bytes give the format, as names are often wrong."""
    if depth > _MAX_ARCHIVE_DEPTH:
        raise InputError(
            f"{source.name}: archives are nested over {_MAX_ARCHIVE_DEPTH} deep; unpack it first"
        )
    file.seek(0)
    start = file.read(_SIGNATURE_BYTES)
    file.seek(0)
    if signature := next(filter(start.startswith, _DECOMPRESSORS_BY_SIGNATURE), None):
        with _DECOMPRESSORS_BY_SIGNATURE[signature](file) as inner:
            yield from _sources_in_file(source, inner, depth + 1)
    elif signature := next(filter(start.startswith, _UNSUPPORTED_FORMATS_BY_SIGNATURE), None):
        description = _UNSUPPORTED_FORMATS_BY_SIGNATURE[signature]
        problem = f"{source.name}: this is {description}; save it as CSV or xlsx"
        source.report.skipped.append(NoTableError(problem))
    elif start.startswith(_ZIP_SIGNATURES):
        yield from _sources_in_zip(source, file, depth)
    elif _PARQUET_SIGNATURE.match(start):
        yield parquet.read_table(source, file)
    else:
        try:
            yield _open_text(source, file)
        except NoTableError as error:
            source.report.skipped.append(error)


def _open_text(source: Source, file: IO[bytes]) -> TableSource:
    start, encoding = delimited_text.read_start(source, file)

    def read_text() -> Iterator[str]:
        with _convert_read_errors(source.name):
            yield from delimited_text.read_text(source, file, encoding)

    if json_records.is_json(start):
        return json_records.read_table(source, read_text)
    separator = source.options.separator or delimited_text.detect_separator(start)
    table = source.as_table(
        lambda: delimited_text.read_rows(source, read_text(), separator), separator
    )
    if start.lstrip('\n\r"').startswith(labview.SIGNATURE):
        return labview.read_table(table)
    return (twincat.SIGNATURE.search(start) and twincat.read_table(table)) or table


def _sources_in_zip(source: Source, file: IO[bytes], depth: int) -> Iterator[TableSource]:
    """Yields the tables in a zip archive, or in an xlsx workbook, which is also a zip file."""
    with zipfile.ZipFile(file) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        if "xl/workbook.xml" in names:
            yield from workbook.read_sheets(source, file)
            return
        for member in _select_members(names, source.name, source.report):
            member_source = replace(source, name=f"{source.name}/{member}")
            try:
                inner = archive.open(member)
            except (RuntimeError, NotImplementedError) as error:
                raise InputError(
                    f"{member_source.name}: is encrypted or packed in an unusual way; "
                    "unpack it first"
                ) from error
            with inner:
                yield from _sources_in_file(member_source, inner, depth + 1)


@contextmanager
def _convert_read_errors(name: str) -> Iterator[None]:
    """Raises a failure to read or decompress a file as an `InputError` that names the file."""
    try:
        yield
    except _READ_ERRORS as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{name}: {reason}") from error
        raise InputError(f"{name}: is damaged or cut short ({error}); copy it again") from error
