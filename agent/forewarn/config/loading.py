"""Reads the config file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from forewarn.config.checks import check
from forewarn.config.devices import with_sources_resolved
from forewarn.config.register_maps import expand_register_maps
from forewarn.config.schema import Config
from forewarn.config.tables import build
from forewarn.config.text import read_text
from forewarn.errors import InputError

# What a manual, a mail or a Windows path brings along when it is pasted.
_CURES = {
    r"\xa0": "it has a non-breaking space; type the spaces again",
    r"[\u2018\u2019\u201c\u201d]": 'it has curly quotes; use plain " ones',
    r"\\": "write paths with /",
    r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point",
    r"=\s*(?!true|false)[\w/.:-]*[a-zA-Z/]": 'text and durations go in quotes, like "60s"',
}


def load_config(path: Path) -> Config:
    try:
        folder, tables = path.absolute().parent, _parse(read_text(path))
        expand_register_maps(tables, folder)
        config = build(Config, tables, "", folder)
        check(config)
        return with_sources_resolved(config)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the config with --config") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply to be a config") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        cures = [cure for sign, cure in _CURES.items() if re.search(sign, line)]
        raise InputError("; ".join([str(error), *cures[:1]])) from error
