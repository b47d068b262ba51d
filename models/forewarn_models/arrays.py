"""Array types, and the saving of arrays and model state as `.npz` without pickle."""

import io
import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
State = dict[str, NDArray[Any]]
WRITE_PIECE_VALUES = 2**15


def interpolation_matrix(known: Indices, wanted: Indices) -> Floats:
    """Returns the matrix that interpolates values at the `known` positions to the `wanted` ones."""
    return np.array([np.interp(wanted, known, row) for row in np.eye(len(known))]).T


def fill_forward(before: NDArray[Any], rows: Floats) -> Floats:
    """Returns `before` and then the rows, with each NaN replaced by the last value above it."""
    filled: Floats = np.concatenate([before[None], rows])
    if not np.isnan(rows).any():
        return filled
    positions = np.arange(len(filled)).reshape(-1, *[1] * before.ndim)
    last_known = np.maximum.accumulate(np.where(np.isnan(filled), 0, positions))
    return np.take_along_axis(filled, last_known, axis=0)


def changed_rows(*columns: NDArray[Any]) -> set[int]:
    """Returns the rows in which any of the arrays differs from its row before."""
    table = np.column_stack(columns)
    return set((np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1).tolist())


def pack(state: State) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **state)
    return buffer.getvalue()


def write_packed(file: IO[bytes], state: State) -> None:
    """Writes the format of `pack`, a piece at a time.

    NumPy would hold two or three copies of each array while it compresses them.
    """
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for key, array in state.items():
            header = npy.header_data_from_array_1_0(array) | {"fortran_order": False}
            with archive.open(f"{key}.npy", "w") as member:
                npy.write_array_header_1_0(member, header)
                for start in range(0, array.size, WRITE_PIECE_VALUES):
                    member.write(array.flat[start : start + WRITE_PIECE_VALUES].tobytes())


def unpack(data: bytes) -> State:
    """Returns the arrays in `data`. Raises `ValueError` if `pack` did not write it."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return dict(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError) as error:
        raise ValueError(f"damaged arrays ({error})") from error


def nest_states(**parts: State) -> State:
    """Joins states into one, with each part's keys prefixed by that part's name."""
    return {f"{name}/{key}": array for name, part in parts.items() for key, array in part.items()}


def extract_state(state: State, name: str) -> State:
    """Returns the part that `nest_states` stored under `name`."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def saved_as(**attributes: str) -> dict[str, str]:
    """Builds a `Stateful.SAVED` table: `saved_as(stored_key="attribute_name")`."""
    return attributes


class Stateful:
    """A base class that saves and restores attributes: arrays, numbers and other `Stateful`s."""

    SAVED: dict[str, str] = saved_as()
    """The attribute that is stored under each key. The keys are part of the format of learned
    state and bundles, so they never change. The attributes may be renamed freely."""

    def state(self) -> State:
        """Returns the object's own arrays, since copies would double its memory during a save.

        So write or restore the state before the object is next updated, and do not change it.
        """
        state: State = {}
        for key, attribute in self.SAVED.items():
            value = getattr(self, attribute)
            if isinstance(value, Stateful):
                state |= nest_states(**{key: value.state()})
            else:
                state[key] = np.asarray(value)
        return state

    def restore(self, state: State) -> None:
        """Copies in what `state` returned. Raises `ValueError` if a value has another shape."""
        for key, attribute in self.SAVED.items():
            current = getattr(self, attribute)
            if isinstance(current, Stateful):
                current.restore(extract_state(state, key))
            elif key not in state or state[key].shape != np.shape(current):
                raise ValueError(f"'{key}' is missing or has the wrong shape")
            elif isinstance(current, np.ndarray):
                setattr(self, attribute, state[key].astype(current.dtype))
            else:
                setattr(self, attribute, state[key].item())
