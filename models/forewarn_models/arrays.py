"""Array types, and the one way in which arrays are stored: `.npz`, without pickle."""

import io
import zipfile
import zlib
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


class Stateful:
    """Saves and restores the attributes named in `SAVED`: arrays, numbers and other `Stateful`s."""

    SAVED: tuple[str, ...] = ()

    def state(self) -> State:
        state: State = {}
        for field in self.SAVED:
            name, value = field.lstrip("_"), getattr(self, field)
            if isinstance(value, Stateful):
                state |= nest(**{name: value.state()})
            else:
                state[name] = np.array(value)
        return state

    def restore(self, state: State) -> None:
        """Each value must have the shape of the one that it replaces, or `ValueError` is raised."""
        for field in self.SAVED:
            name, current = field.lstrip("_"), getattr(self, field)
            if isinstance(current, Stateful):
                current.restore(part(state, name))
            elif name not in state or state[name].shape != np.shape(current):
                raise ValueError(f"'{name}' is missing or has the wrong shape")
            elif isinstance(current, np.ndarray):
                setattr(self, field, state[name].astype(current.dtype))
            else:
                setattr(self, field, state[name].item())
