"""Everything that the agent keeps in its data folder: the SQLite database and learned state.

`status` and `ack` use the database when no agent runs. So that they start quickly, numpy is
imported only where a frame or a summary is converted to or from arrays.
"""

import importlib
import sys


def _import_sqlite_utils() -> None:
    """Imports sqlite-utils, and keeps it from importing numpy and pandas.

    It wants them only to infer the types of columns, which the store never asks of it. They take
    half a second and 50 MB. None in `sys.modules` makes an import fail.
    """
    hidden = {"numpy", "pandas"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        importlib.import_module("sqlite_utils")
    finally:
        for name in hidden:
            del sys.modules[name]


_import_sqlite_utils()
