"""The names of the files that `replay` writes when it replays several recordings or machines."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from forewarn.cli.shared.output import check_output_paths, is_special_file
from forewarn.errors import InputError

MAX_PART_BYTES = 80
"""Two parts of this length leave room for the rest within the 255 bytes of a file's name."""


def unique_name_parts(names: Iterable[str]) -> list[str]:
    """Returns a part of a file's name for each name, with only letters, digits, `-` and `_`.

    A repeat gets a number. Letter case is ignored, as some file systems ignore it.
    """
    parts: dict[str, str] = {}
    for name in names:
        safe = re.sub(r"[^\w-]", "_", name).encode()[:MAX_PART_BYTES].decode(errors="ignore") or "_"
        part, number = safe, 1
        while part.casefold() in parts:
            number += 1
            part = f"{safe}-{number}"
        parts[part.casefold()] = part
    return list(parts.values())


def with_name_parts(path: Path | None, parts: Sequence[str]) -> Path | None:
    """Puts the parts before the extension, so that `out.csv` becomes `out.PART.csv`."""
    return path.with_name(".".join([path.stem, *parts]) + path.suffix) if path and parts else path


def check_output_patterns(files: Sequence[Path], out: Path | None, report: Path | None) -> None:
    """Raises `InputError` unless a file for each replay can be named after --out and --report."""
    check_output_paths(files, out, report)
    for path in filter(None, (out, report)):
        if is_special_file(path):
            raise InputError(f"cannot name a file for each replay after {path}; name a plain file")
        # One replay could read, or replace, what another takes as input.
        for folder in files:
            if path.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"{path} is in {folder}, which is an input; write elsewhere")
