"""Array types, and the one way in which arrays are stored: `.npz`, without pickle."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
State = dict[str, NDArray[Any]]


def pack(state: State) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **state)
    return buffer.getvalue()


def unpack(data: bytes) -> State:
    """Raises `ValueError` for anything that `pack` did not write."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return dict(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError) as error:
        raise ValueError(f"damaged arrays ({error})") from error


def nest(**parts: State) -> State:
    """Join states into one, each under its own prefix."""
    return {f"{name}/{key}": array for name, part in parts.items() for key, array in part.items()}


def part(state: State, name: str) -> State:
    """Undo `nest`."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def snapshot(owner: object, *fields: str) -> State:
    """Copies of an object's array and number attributes."""
    return {field.lstrip("_"): np.array(getattr(owner, field)) for field in fields}


def restore(owner: object, state: Mapping[str, NDArray[Any]], *fields: str) -> None:
    """Undo `snapshot`. Each value must have the shape of the one that it replaces."""
    for field in fields:
        current, saved = getattr(owner, field), state.get(field.lstrip("_"))
        if saved is None or saved.shape != np.shape(current):
            raise ValueError(f"'{field.lstrip('_')}' is missing or has the wrong shape")
        if isinstance(current, np.ndarray):
            setattr(owner, field, saved.astype(current.dtype))
        else:
            setattr(owner, field, type(current)(saved))
