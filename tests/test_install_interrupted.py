"""The real installer, killed at each of its steps or short of space.

A script stands in for Python, since a real release takes pip many seconds to install.
"""

import itertools
import os
import platform
import shutil
import signal
import subprocess

import pytest

from rig.agents import ROOT
from rig.disks import FILLER_FILE, fill, small_disk

PYTHON = """#!/bin/sh
case "$*" in
*version_info*) echo 3.11 ;;
"-m venv "*)
    mkdir "$4/bin" && ln -s /bin/true "$4/bin/python" &&
        printf '#!/bin/sh\\necho %s\\n' "${0%/*}" >"$4/bin/forewarn" &&
        chmod +x "$4/bin/forewarn" ;;
esac
"""
"""The `forewarn` that it installs prints the folder of the archive that it came from."""
KILL_BEFORE_STEP = """
set -T
sync() { :; }
steps='^(touch|chmod|mkdir|cp|install|sed|cat|sync|rm|ln|mv|find|systemctl) '
trap '[[ ! $BASH_COMMAND =~ $steps ]] || ((--FATAL_STEP)) || kill -KILL $$' DEBUG
"""
"""Bash runs this first. A step is a command that changes a file. A real `sync` would wait for what
other tests write, and makes no difference to a kill.
"""
UNIT = "etc/systemd/system/forewarn.service"


def make_archive(folder):
    (folder / "docs").mkdir(parents=True)
    for name in ("packaging/install.sh", "systemd/forewarn.service", "config.toml"):
        shutil.copy(ROOT / name, folder)
    texts = {"platform": f"{platform.machine()} 3.11\n", "glibc": "2.17\n", "extras": ""}
    texts |= {"docs/install.md": folder.name, "python": PYTHON, "kill.sh": KILL_BEFORE_STEP}
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "python").chmod(0o755)
    return folder


@pytest.fixture
def old(tmp_path):
    return make_archive(tmp_path / "old")


@pytest.fixture
def new(tmp_path):
    return make_archive(tmp_path / "new")


def install(archive, root, fatal_step=0):
    """Returns the exit code."""
    killing = {"BASH_ENV": str(archive / "kill.sh"), "FATAL_STEP": str(fatal_step)}
    command = [archive / "install.sh", "--root", root, "--python", archive / "python"]
    return subprocess.run(command, env=os.environ | killing, capture_output=True).returncode


def installed_from(root):
    """Returns the archive whose release the launcher runs, after checking the unit."""
    assert (root / UNIT).read_text() == (ROOT / "systemd/forewarn.service").read_text()
    return subprocess.check_output(root / "usr/local/bin/forewarn", text=True).strip()


def listing(root):
    """Returns each file's size by its path, without the random part of a release's name."""
    release = (root / "opt/forewarn/venv").resolve().name
    paths = {str(path).replace(release, "release"): path for path in root.rglob("*")}
    return {name: path.is_file() and path.stat().st_size for name, path in paths.items()}


@pytest.mark.parametrize("is_upgrade", [False, True], ids=["first install", "upgrade"])
def test_after_a_kill_one_whole_release_runs_and_a_second_try_finishes(
    tmp_path, old, new, is_upgrade
):
    root, before = tmp_path / "root", tmp_path / "before"
    root.mkdir()
    if is_upgrade:
        assert install(old, root) == 0
    shutil.copytree(root, before, symlinks=True)
    assert install(new, root) == 0
    whole = listing(root)
    for step in itertools.count(1):
        shutil.rmtree(root)
        shutil.copytree(before, root, symlinks=True)
        if (code := install(new, root, step)) == 0:
            break
        assert code == -signal.SIGKILL
        assert not is_upgrade or installed_from(root) in (str(old), str(new))
        assert install(new, root) == 0
        assert installed_from(root) == str(new) and listing(root) == whole
    assert step > 15


def test_with_too_little_space_an_upgrade_changes_nothing(tmp_path, old, new):
    with small_disk(root := tmp_path / "root", megabytes=1) as mounted:
        if not mounted:
            pytest.skip("mounting a small tmpfs is not permitted here")
        assert install(old, root) == 0
        fill(root)
        filler, refusals = root / FILLER_FILE, 0
        while (before := listing(root)) and install(new, root):
            assert installed_from(root) == str(old) and listing(root) == before
            os.truncate(filler, filler.stat().st_size - 4096)
            refusals += 1
        assert installed_from(root) == str(new) and refusals > 3


def test_half_a_release_that_a_kill_left_does_not_take_the_space_of_the_next(tmp_path, old, new):
    root = tmp_path / "root"
    assert install(old, root) == 0
    for _ in range(3):
        assert install(new, root, fatal_step=8) == -signal.SIGKILL
    assert len(list(root.glob("opt/forewarn/release-*"))) == 2
