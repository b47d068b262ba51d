"""Runs a `forewarn` command, and keeps a sample of its calls to the C kernels.

Usage: kernel_calls.py FILE ARGUMENTS... `fingerprint.py` repeats the calls in FILE, so that each
platform's kernels get the very same arguments, whatever its NumPy and its networks round to.
"""

import atexit
import itertools
import pickle
import sys
from collections.abc import Callable
from copy import deepcopy
from importlib import import_module
from inspect import getmembers, isbuiltin
from pathlib import Path
from pkgutil import iter_modules

from forewarn_models import kernels

Kernel = Callable[..., int]
Call = tuple[str, tuple[object, ...]]
"""A kernel's name, and its arguments as they were before the call."""
PICKLE_PROTOCOL = 4
"""NumPy 1 cannot read the arrays that NumPy 2 writes with protocol 5."""


def all_kernels() -> dict[str, Kernel]:
    """Returns every function of every C file, by a name such as `gaps.fill`."""
    return {
        f"{file.name}.{name}": function
        for file in iter_modules(kernels.__path__)
        for name, function in getmembers(
            import_module(f"{kernels.__name__}.{file.name}"), isbuiltin
        )
    }


def recording(name: str, kernel: Kernel, calls: list[Call]) -> Kernel:
    """Returns the kernel, made to add its calls number 1, 2, 4, 8 and so on to `calls`."""
    numbers = itertools.count(1)

    def call(*arguments: object) -> int:
        if next(numbers).bit_count() == 1:
            calls.append((name, deepcopy(arguments)))
        return kernel(*arguments)

    return call


if __name__ == "__main__":
    path, calls = Path(sys.argv.pop(1)), list[Call]()
    for name, kernel in all_kernels().items():
        file, function = name.split(".")
        setattr(getattr(kernels, file), function, recording(name, kernel, calls))
    atexit.register(lambda: path.write_bytes(pickle.dumps(calls, PICKLE_PROTOCOL)))
    from forewarn.cli import main  # late, so that its modules import the recording kernels

    main()
