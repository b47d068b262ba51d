"""Reads a config or a register map, however an editor or a spreadsheet has saved it."""

import codecs
import logging
import re
from pathlib import Path

from forewarn.errors import InputError

log = logging.getLogger(__name__)
MAX_BYTES = 8 * 2**20
# Western text has an accent here and there. Other scripts come in runs, as does damaged UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def read_text(path: Path) -> str:
    """With `\\n` for line ends. Its errors leave naming the file to the caller."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES // 2**20} MB, which no plant needs")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        if wide or data.startswith(codecs.BOM_UTF8) or _NOT_WESTERN.search(data):
            line = error.object[: error.start].count(b"\n") + 1
            raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from error
        log.warning("%s is not UTF-8, and is read as Windows-1252", path.name)
        text = data.decode("cp1252")
    return re.sub(r"\r\n?", "\n", text)
