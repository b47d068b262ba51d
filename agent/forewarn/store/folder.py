"""The data folder: its lock file, its reserve of disk space, and atomic file writes."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from forewarn.errors import InputError

LOCK_FILE = "forewarn.lock"
RESERVE_FILE_BYTES = 4 * 2**20
"""The size of the file that holds disk space back for an emergency."""
MIN_FREE_BYTES = 8 * 2**20
"""With less free space than this, the disk counts as full."""
_SEQ_DIGITS = 20


@contextlib.contextmanager
def replace_file(path: Path) -> Iterator[BinaryIO]:
    """Opens a scratch file that replaces `path` atomically once it is written.

    A power cut leaves either the old file or the new one, never part of a file.
    """
    scratch = path.with_name(f"{path.name}.new")
    try:
        with scratch.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


class DataFolder:
    """The agent's data folder, locked against a second agent.

    It also keeps two things that must survive a full disk or a destroyed database: a reserve of
    disk space, and the highest event `seq`, which is stored in the lock file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        # The file "ballast" holds no data. It is deleted to free space when the disk is full.
        self._reserve_file = path / "ballast"
        self._lock_fd = _lock(path)
        self.save_highest_seq(self.highest_seq)
        self.create_reserve()

    def restore_lock(self) -> None:
        """Makes the folder and its lock file again, if they have been deleted."""
        with contextlib.suppress(OSError, InputError):  # a lock that still exists is refused
            seq, deleted_fd = self.highest_seq, self._lock_fd
            self._lock_fd = _lock(self.path)
            os.close(deleted_fd)
            self.save_highest_seq(seq)

    @property
    def highest_seq(self) -> int:
        """The `seq` in the lock file, which keeps event numbers rising if the database is lost."""
        text = os.pread(self._lock_fd, _SEQ_DIGITS, 0)
        return int(text) if text.isdigit() else 0

    def save_highest_seq(self, seq: int) -> None:
        """Overwrites the number in the lock file in place, which needs no free space."""
        with contextlib.suppress(OSError):
            os.pwrite(self._lock_fd, b"%0*d" % (_SEQ_DIGITS, seq), 0)

    @property
    def free_bytes(self) -> int:
        stats = os.fstatvfs(self._lock_fd)
        return stats.f_bavail * stats.f_frsize

    @property
    def is_nearly_full(self) -> bool:
        return self.free_bytes < MIN_FREE_BYTES

    def create_reserve(self) -> None:
        """Creates the reserve file, if it is missing and the disk has space for it."""
        if (
            not self._reserve_file.exists()
            and self.free_bytes > MIN_FREE_BYTES + RESERVE_FILE_BYTES
        ):
            with contextlib.suppress(OSError), self._reserve_file.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, RESERVE_FILE_BYTES)

    def release_reserve(self) -> None:
        with contextlib.suppress(OSError):
            self._reserve_file.unlink()

    def close(self) -> None:
        os.close(self._lock_fd)


def _lock(folder: Path) -> int:
    """Returns the descriptor of the folder's lock file, which holds the lock until it is closed."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o660)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"another Forewarn is already using {folder}; stop it, or choose another data_dir"
        ) from None
    return descriptor
