"""Reads rows straight from the pages of a damaged SQLite file.

SQLite reaches a row by way of the file's header, the schema and the table's interior pages, so one
bad page can hide every row. Here each leaf page is read on its own. The layout is that of SQLite's
"Database File Format". Python's sqlite3 module does not offer SQLite's own recovery extension.
"""

import contextlib
import os
import struct
from collections.abc import Iterator
from pathlib import Path

from forewarn.store.schema import PAGE_SIZE

Value = int | float | str | bytes | None
Row = tuple[int, list[Value]]
"""The rowid and the columns. An INTEGER PRIMARY KEY column is None, since the rowid holds it."""

_TABLE_LEAF = 13
_LEAF_HEADER_BYTES = 8
_MOST_LOCAL_BYTES = PAGE_SIZE - 35
_LEAST_LOCAL_BYTES = (PAGE_SIZE - 12) * 32 // 255 - 23
_OVERFLOW_BYTES = PAGE_SIZE - 4
_HIGHEST_ROWID = 2**48
"""Far beyond any that the agent gives out."""
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
"""By serial type, as are the next."""
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT, _FIRST_BLOB = 7, 12
_WAL_BYTE_ORDERS = {b"\x37\x7f\x06\x82": "<", b"\x37\x7f\x06\x83": ">"}
_WAL_HEADER_BYTES, _WAL_FRAME_HEADER_BYTES = 32, 24


class PageReader:
    """A reader of a database's pages, which sees the commits in its write-ahead log too.

    It does not know which pages are free, so it also gives rows that were deleted or replaced.
    """

    def __init__(self, path: Path) -> None:
        self._logged = _committed_pages(Path(f"{path}-wal"))
        self._file = os.open(path, os.O_RDONLY)
        in_file = -(-os.fstat(self._file).st_size // PAGE_SIZE)
        self.count = max([in_file, *self._logged])

    def rows(self, number: int) -> Iterator[Row]:
        """The readable rows of a page, the highest rowid first. Only a table's leaves have any."""
        page = self._page(number)
        if page[0] != _TABLE_LEAF:
            return
        cells = min(int.from_bytes(page[3:5]), (PAGE_SIZE - _LEAF_HEADER_BYTES) // 2)
        for offset in reversed(struct.unpack_from(f">{cells}H", page, _LEAF_HEADER_BYTES)):
            try:
                row = self._cell(page, offset)
            except (IndexError, ValueError, struct.error):
                continue
            yield row

    def close(self) -> None:
        os.close(self._file)

    def _page(self, number: int) -> bytes:
        """What cannot be read, or lies past the end of the file, is zeros."""
        if number in self._logged:
            return self._logged[number]
        try:
            page = os.pread(self._file, PAGE_SIZE, (number - 1) * PAGE_SIZE)
        except OSError:
            page = b""
        return page.ljust(PAGE_SIZE, b"\0")

    def _cell(self, page: bytes, offset: int) -> Row:
        size, offset = _varint(page, offset)
        rowid, offset = _varint(page, offset)
        if size > self.count * PAGE_SIZE or rowid > _HIGHEST_ROWID:
            raise ValueError("no row is that large")
        if size <= _MOST_LOCAL_BYTES:
            return rowid, _columns(page[offset : offset + size])
        local = _LEAST_LOCAL_BYTES + (size - _LEAST_LOCAL_BYTES) % _OVERFLOW_BYTES
        end = offset + (local if local <= _MOST_LOCAL_BYTES else _LEAST_LOCAL_BYTES)
        record, following = bytearray(page[offset:end]), int.from_bytes(page[end : end + 4])
        while len(record) < size and 0 < following <= self.count:
            overflow = self._page(following)
            record += overflow[4:]
            following = int.from_bytes(overflow[:4])
        if following:
            raise ValueError("the chain of overflow pages is broken")
        return rowid, _columns(bytes(record[:size]))


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """The number, and the offset after it."""
    number = 0
    for position in range(offset, offset + 8):
        number = number << 7 | data[position] & 0x7F
        if data[position] < 0x80:
            return number, position + 1
    return number << 8 | data[offset + 8], offset + 9


def _columns(record: bytes) -> list[Value]:
    """Raises `ValueError` unless the header accounts for every byte of the record."""
    header_end, cursor = _varint(record, 0)
    values: list[Value] = []
    start = header_end
    while cursor < header_end:
        kind, cursor = _varint(record, cursor)
        value, start = _column(record, start, kind)
        values.append(value)
    if start != len(record):
        raise ValueError("the record is not as long as its header says")
    return values


def _column(record: bytes, start: int, kind: int) -> tuple[Value, int]:
    """The value of this serial type, and the offset after it."""
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], start
    if kind in _INTEGER_BYTES:
        end = start + _INTEGER_BYTES[kind]
        return int.from_bytes(record[start:end], signed=True), end
    if kind == _FLOAT:
        return struct.unpack_from(">d", record, start)[0], start + 8
    if kind < _FIRST_BLOB:
        raise ValueError("a reserved serial type")
    end = start + (kind - _FIRST_BLOB) // 2
    return record[start:end].decode() if kind % 2 else record[start:end], end


def _committed_pages(wal: Path) -> dict[int, bytes]:
    """By number: each page as the last whole commit in the write-ahead log left it."""
    committed: dict[int, bytes] = {}
    uncommitted: dict[int, bytes] = {}
    with contextlib.suppress(OSError, KeyError, struct.error), wal.open("rb") as file:
        header = file.read(_WAL_HEADER_BYTES)
        order = _WAL_BYTE_ORDERS[header[:4]]
        checksum = _wal_checksum((0, 0), header[:24], order)
        while frame := file.read(_WAL_FRAME_HEADER_BYTES + PAGE_SIZE):
            number, ends_commit, salt, *stored = struct.unpack_from(">II8sII", frame)
            page = frame[_WAL_FRAME_HEADER_BYTES:]
            checksum = _wal_checksum(checksum, frame[:8] + page, order)
            if salt != header[16:24] or list(checksum) != stored:
                break
            uncommitted[number] = page
            if ends_commit:
                committed |= uncommitted
                uncommitted = {}
    return committed


def _wal_checksum(start: tuple[int, int], data: bytes, order: str) -> tuple[int, int]:
    first, second = start
    for even, odd in struct.iter_unpack(f"{order}II", data):
        first = (first + even + second) & 0xFFFFFFFF
        second = (second + odd + first) & 0xFFFFFFFF
    return first, second
