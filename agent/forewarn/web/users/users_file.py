"""The file that `web.users_file` names. Each of its lines is `NAME:ROLE:HASH`."""

import contextlib
import fcntl
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from forewarn.config.tables import ConfigKeyError
from forewarn.config.text_encoding import read_text
from forewarn.errors import InputError
from forewarn.store.folder import replace_file
from forewarn.web.access_control import Role
from forewarn.web.users.accounts import HASH_PATTERN, User, check_name, name_key

Users = dict[str, User]
"""By the `name_key` of each user's name."""
NEW_FILE_MODE = 0o640


class UsersFile:
    """The users file, which is read again whenever it has changed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last_read: tuple[object, Users] = None, {}

    def read(self) -> Users:
        """Returns the present users. Raises `ConfigKeyError` if the file is missing or invalid."""
        try:
            status = self._path.stat()
            version = status.st_ino, status.st_size, status.st_ctime_ns
            read_version, users = self._last_read
            if version != read_version:
                users = _parse(read_text(self._path))
                self._last_read = version, users
            return users
        except FileNotFoundError:
            problem = f"there is no {self._path}; create it with `forewarn user add NAME`"
        except OSError as error:
            problem = f"cannot read {self._path}: {error.strerror}"
        except InputError as error:
            problem = f"{self._path}: {error}"
        raise ConfigKeyError("web.users_file", problem)


def _parse(text: str) -> Users:
    """No error quotes a line, since someone may have typed a password into it."""
    users: Users = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        if not (match := re.fullmatch(f"(.*):(viewer|operator):({HASH_PATTERN})", line.strip())):
            raise InputError(
                f"line {number} is not NAME:viewer:HASH or NAME:operator:HASH; "
                "delete it, and add the user with `forewarn user add NAME`"
            )
        name, role, password_hash = match.groups()
        try:
            check_name(name)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from error
        if name_key(name) in users:
            raise InputError(f"line {number} repeats the name of an earlier line; delete one")
        users[name_key(name)] = User(name, cast(Role, role), password_hash)
    return users


@contextlib.contextmanager
def edit_users(path: Path, data_dir: Path) -> Iterator[Users]:
    """Yields the users, and then replaces the file with what the caller has made of them."""
    path = path.resolve()
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)  # so that two commands do not lose each other's change
        users = UsersFile(path).read() if path.exists() else {}
        yield users
        try:
            with replace_file(path) as file:
                _set_permissions(file.fileno(), path, data_dir)
                for user in users.values():
                    file.write(f"{user.name}:{user.role}:{user.password_hash}\n".encode())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
        os.fsync(folder)  # a power cut must not bring back a user who was removed
    finally:
        os.close(folder)


def _set_permissions(descriptor: int, path: Path, data_dir: Path) -> None:
    """Copies those of `path`. If root makes a new file, the service's group may read it."""
    if path.exists():
        old = path.stat()
        os.fchown(descriptor, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
        return
    if os.geteuid() == 0 and data_dir.exists():
        os.fchown(descriptor, -1, data_dir.stat().st_gid)
    os.fchmod(descriptor, NEW_FILE_MODE)
