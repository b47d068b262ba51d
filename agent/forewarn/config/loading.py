"""Reads the config file."""

import codecs
import tomllib
from pathlib import Path

from forewarn.config.checks import check
from forewarn.config.devices import with_sources_resolved
from forewarn.config.register_maps import expand_register_maps
from forewarn.config.schema import Config
from forewarn.config.tables import build
from forewarn.errors import InputError

MAX_BYTES = 8 * 2**20


def load_config(path: Path) -> Config:
    try:
        folder, tables = path.absolute().parent, tomllib.loads(_read(path))
        expand_register_maps(tables, folder)
        config = build(Config, tables, "", folder)
        check(config)
        return with_sources_resolved(config)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name the config with --config") from error
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: is not UTF-8; save the file as UTF-8") from error
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from error


def _read(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES // 2**20} MB, which no config needs")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig")
