"""The files that hold what each machine's detectors and forecaster have learned."""

import hashlib
import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from forewarn.core.monitor import Learner
from forewarn.errors import InputError
from forewarn.store.folder import replace_file
from forewarn_models.arrays import State, extract_state, nest_states, unpack, write_packed

log = logging.getLogger(__name__)
FORMAT_VERSION = 2


def learned_path(folder: Path, machine: str) -> Path:
    """Returns the path of a machine's file. A hash keeps similar machine names apart."""
    safe_name = re.sub(r"[^\w-]", "_", machine, flags=re.ASCII)[:40]
    return folder / "learned" / f"{safe_name}-{_digest(machine)[:8]}.npz"


def snapshot(learners: Sequence[Learner], last_frame: int) -> State:
    """Returns the learners' combined state. `last_frame` is the last frame id that it covers."""
    parts = nest_states(**{_digest(learner.signature): learner.state() for learner in learners})
    return parts | {"format": np.array(FORMAT_VERSION), "last_frame": np.array(last_frame)}


def restore(learners: Sequence[Learner], state: State) -> list[Learner]:
    """Restores each learner from `state`, and returns the learners that were restored.

    A learner whose saved state is missing or does not fit is left as it was.
    """
    restored = []
    for learner in learners:
        if saved := saved_part(state, learner.signature):
            initial = learner.state()
            try:
                learner.restore(saved)
                restored.append(learner)
            except (ValueError, KeyError) as error:
                log.warning("learned state does not fit (%s); it is learned again", error)
                learner.restore(initial)
    return restored


def saved_part(state: State, signature: str) -> State:
    """Returns what the learner with this signature saved, which is empty if it saved nothing."""
    return extract_state(state, _digest(signature))


def write(path: Path, state: State) -> None:
    path.parent.mkdir(exist_ok=True)
    with replace_file(path) as file:
        write_packed(file, state)


def read(path: Path) -> State:
    """Returns the saved state, which is empty if the file is missing or damaged.

    Damage costs little, since the state can be learned again from the stored frames.
    """
    try:
        state = unpack(path.read_bytes())
        version = int(state["format"])
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError) as error:
        log.warning("%s cannot be read (%s); it is learned again", path, error)
        return {}
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, newer than this release's {FORMAT_VERSION}; "
            "upgrade Forewarn, or delete the file to learn again"
        )
    return state


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
