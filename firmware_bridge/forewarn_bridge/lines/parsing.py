"""Bytes in, fields out. No I/O."""

import binascii
import json
import re
from collections.abc import Iterator

from forewarn_bridge.settings import LineFormat

MAX_LINE = 2048
Fields = dict[str, str]
"""Each value's text, by its key or the number of its column."""

_ENDS = re.compile(rb"[\r\n]")
_NOISE = re.compile(rb"[\x00-\x08\x0b-\x1f\x7f\xfe\xff]")
# Scales pad between the sign and the digits, and put the unit after them.
_NUMBER = re.compile(
    r"([+-]?) *((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*[^\d.,+-]*[23]?", re.ASCII
)
_SWITCHES = {"true": 1.0, "on": 1.0, "high": 1.0, "false": 0.0, "off": 0.0, "low": 0.0}
_CHECKED = re.compile(rb"\$(FW,(\d{1,5})((?:,[\w.-]+=[^,*$]*)*))\*([0-9A-F]{4})")


def number(text: str) -> float | None:
    if found := _NUMBER.fullmatch(text.strip()):
        return float(found[1] + found[2].replace(",", "."))
    return _SWITCHES.get(text.strip().lower())


class LineParser:
    def __init__(self, layout: LineFormat, separator: str | None = None) -> None:
        self._layout = layout
        self._separator = separator
        self._partial = b""
        self._spoiled = False
        self._widths = (0, 0)
        """Of the last line and of the last that was accepted, in columns."""
        self._sequence: int | None = None
        self.lost = 0
        """Lines that the sequence numbers show to be missing."""
        self.interrupt()

    def interrupt(self) -> None:
        """What comes next may be the end of a line whose start was missed."""
        self._partial, self._sequence = b"", None
        self._spoiled = self._layout in ("delimited", "key-value")  # the others would notice

    @property
    def midway(self) -> bool:
        return bool(self._partial)

    def feed(self, data: bytes) -> Iterator[Fields]:
        *lines, rest = _ENDS.split(self._partial + data)
        self._partial = rest[: MAX_LINE + 1]
        for line in lines:
            spoiled, self._spoiled = self._spoiled, False
            whole = line.strip() and not spoiled and len(line) <= MAX_LINE
            if whole and (fields := self._parse(line)):
                yield fields

    def _parse(self, line: bytes) -> Fields | None:
        if self._layout == "forewarn":
            return self._checked(line)
        line = line.strip(b"\x02\x03")  # STX and ETX
        if _NOISE.search(line):
            return None
        text = line.decode(errors="replace").strip()
        if self._layout == "json":
            return _from_json(text)
        return self._keyed(text) if self._layout == "key-value" else self._columns(text)

    def _split(self, text: str) -> list[str]:
        mark = self._separator or next((mark for mark in ";\t," if mark in text), " ")
        return re.sub(r"([+=:-]) +", r"\1", text).split() if mark == " " else text.split(mark)

    def _columns(self, text: str) -> Fields | None:
        """A line of another width is a banner or a fragment, unless the next is like it."""
        cells = self._split(text.rstrip(";,"))
        if all(number(cell) is None for cell in cells):
            return None
        last, accepted = self._widths
        whole = len(cells) in (last, accepted)
        self._widths = len(cells), len(cells) if whole else accepted
        return {str(n): cell for n, cell in enumerate(cells, 1)} if whole else None

    def _keyed(self, text: str) -> Fields:
        pairs = (re.split("[=:]", cell, maxsplit=1) for cell in self._split(text))
        return {pair[0].strip(): pair[1] for pair in pairs if len(pair) == 2}

    def _checked(self, line: bytes) -> Fields | None:
        found = _CHECKED.fullmatch(line[max(line.rfind(b"$"), 0) :])
        if not found or binascii.crc_hqx(found[1], 0xFFFF) != int(found[4], 16):
            return None
        sequence, last = int(found[2]), self._sequence
        if sequence == last:
            return None
        if last is not None and sequence > last:  # a lower number is a restart, or a wrap
            self.lost += sequence - last - 1
        self._sequence = sequence
        pairs = (pair.partition("=") for pair in found[3].decode(errors="replace").split(",")[1:])
        return {key: value for key, _, value in pairs}


def _from_json(text: str) -> Fields | None:
    """Nested keys are joined by dots."""

    def flattened(tree: object, path: str) -> Iterator[tuple[str, str]]:
        if isinstance(tree, dict | list):
            for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree, 1):
                yield from flattened(branch, f"{path}.{key}")
        else:
            yield path[1:], str(tree)

    try:
        return dict(flattened(json.loads(text), "")) if text[:1] in ("{", "[") else None
    except (ValueError, RecursionError):
        return None
