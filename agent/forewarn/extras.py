"""Optional dependencies, and how to add one that is missing."""

import importlib.util
import platform
import shlex
import sys
from pathlib import Path

from forewarn.errors import InputError

OFFLINE_MARK = "forewarn-extras"
"""The offline installer leaves this file in its environment. It lists the extras installed."""


def require(module: str, extra: str) -> None:
    """Refuse early, with the cure, when an optional dependency is absent."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"this needs {module}, which is not installed; {how_to_add(extra)}")


def how_to_add(extra: str) -> str:
    """Advice that needs no source folder here. An offline install has no pip either."""
    if (mark := Path(sys.prefix, OFFLINE_MARK)).exists():
        extras = dict.fromkeys([*mark.read_text().split(), extra])
        options = " ".join(f"--extra {name}" for name in extras)
        return (
            f"where the install archive was made, run ./build.sh dist {platform.machine()} "
            f"{options}, and then run that archive's install.sh here"
        )
    from importlib.metadata import requires

    listed = (line.partition(";") for line in requires("forewarn") or ())
    packages = [package.strip() for package, _, marker in listed if f'"{extra}"' in marker]
    command = shlex.join([sys.executable, "-m", "pip", "install", *packages])
    return f"add the '{extra}' extra with: {command}"
