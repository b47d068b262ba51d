"""The creation of a config file, which replaces nothing and is either whole or absent."""

import os
from pathlib import Path

from forewarn.config.loading import parse_config
from forewarn.errors import InputError


def check_can_create(path: Path) -> None:
    """Raises `InputError` if `create_file` would fail, so that no work or answer is wasted."""
    if os.path.lexists(path):  # a link counts, even if it leads nowhere
        raise _exists_error(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"{path}: this user may not write in that folder; choose another --out")


def check_loads(text: str, folder: Path) -> None:
    """Raises `InputError` if `check` and `run` would refuse this config."""
    try:
        parse_config(text, folder)
    except InputError as error:
        raise InputError(f"nothing was written, as the config would be invalid: {error}") from error


def create_file(path: Path, text: str) -> None:
    try:
        file = path.open("xb")  # this follows no link, and fails if the name has been taken since
    except FileExistsError:
        raise _exists_error(path) from None
    try:
        with file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
    except BaseException as error:
        path.unlink()
        if isinstance(error, OSError):
            raise InputError(f"{path}: {error.strerror}; nothing was written") from error
        raise


def _exists_error(path: Path) -> InputError:
    return InputError(
        f"{path} already exists, and init overwrites nothing; "
        "choose another name with --out, or give --out - to print the config"
    )
