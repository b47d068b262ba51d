"""Tests of the offline archive and its installer, which installs into a temporary folder."""

import platform
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement

from forewarn import __version__
from forewarn.errors import InputError
from forewarn.extras import require
from rig.agents import ROOT

pytestmark = pytest.mark.xdist_group("install")
UNIT = ROOT / "systemd" / "forewarn.service"


def run(*command, code=0):
    result = subprocess.run(command, capture_output=True, text=True, cwd="/")
    assert result.returncode == code, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """The folder of an unpacked install archive. Building it downloads the dependencies."""
    folder, version = tmp_path_factory.mktemp("dist"), "{}.{}".format(*sys.version_info)
    builder = ROOT / "packaging" / "archive.py"
    options = "--python", version, "--extra", "reference", "--out", folder
    run(sys.executable, builder, platform.machine(), *options)
    run("tar", "-xf", *folder.glob("*.tar.gz"), "-C", folder)
    return folder / f"forewarn-{__version__}-{platform.machine()}"


def install(archive, root, *options, code=0):
    script = archive / "install.sh"
    return run(script, "--root", root, "--python", sys.executable, *options, code=code)


def file_contents(*folders):
    paths = (path for folder in folders for path in folder.rglob("*"))
    return {path: path.read_bytes() for path in paths if path.is_file()}


def test_the_wheel_holds_the_three_packages_and_nothing_else(archive):
    with zipfile.ZipFile(*archive.glob("wheels/forewarn-*-cp311-abi3-*.whl")) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    sources = {
        str(path.relative_to(package.parent))
        for package in ROOT.glob("[afm]*/forewarn*")
        for path in package.rglob("*")
        if path.is_file() and path.suffix not in (".c", ".h", ".so")
        if "__pycache__" not in path.parts
    }
    compiled = {name.replace(".pyi", ".abi3.so") for name in sources if name.endswith(".pyi")}
    assert packed == sources | compiled


def test_install_upgrade_and_uninstall_keep_the_config_and_data(archive, tmp_path):
    config, data = tmp_path / "etc/forewarn", tmp_path / "var/lib/forewarn"
    launcher, program = tmp_path / "usr/local/bin/forewarn", tmp_path / "opt/forewarn"
    enabled = tmp_path / "etc/systemd/system/multi-user.target.wants/forewarn.service"
    assert __version__ in install(archive, tmp_path)
    assert re.search(r"^forewarn:.*nologin$", (tmp_path / "etc/passwd").read_text(), re.M)
    assert enabled.is_symlink()
    assert (config.stat().st_mode | data.stat().st_mode) & 0o007 == 0

    settings, bundle = config / "config.toml", ROOT / "models/forewarn_models/extruder_bundle"
    settings.write_text(re.sub("# model = .*", f'model = "{bundle}"', settings.read_text()))
    run(launcher, "simulate", "--record", tmp_path / "day.csv", "--days", "0.05")
    run(launcher, "import", tmp_path / "day.csv")
    before, first = file_contents(config, data), (program / "venv").resolve()
    assert data / "forewarn.db" in before
    run(program / "venv/bin/python", "-W", "ignore", "-c", "import rrcf")
    advice = f"./build.sh dist {platform.machine()} --extra reference --extra demo,"
    assert advice in run(launcher, "demo", code=2)

    enabled.unlink()
    install(archive, tmp_path)
    assert list(program.glob("release-*")) == [(program / "venv").resolve()] != [first]
    assert not enabled.is_symlink(), "an upgrade must not enable a disabled service"
    assert "is valid" in run(launcher, "check")

    damaged = shutil.copytree(archive, tmp_path / "damaged")
    next(damaged.glob("wheels/click-*")).write_bytes(next(damaged.glob("wheels/tq*")).read_bytes())
    assert "nothing was changed" in install(damaged, tmp_path, code=2)
    assert list(program.glob("release-*")) == [(program / "venv").resolve()]

    run(program / "install.sh", "--root", tmp_path, "--uninstall")
    assert not program.exists() and not launcher.exists()
    assert not list(tmp_path.glob("etc/systemd/**/forewarn.service"))
    assert file_contents(config, data) == before
    install(archive, tmp_path, "--purge")
    assert not config.exists() and not data.exists()


@pytest.mark.parametrize(
    ("archive_platform", "message"),
    [("riscv64 3.11", "is for riscv64"), (f"{platform.machine()} 3.99", "is for Python 3.99")],
)
def test_an_archive_for_another_machine_is_refused(tmp_path, archive_platform, message):
    shutil.copy(ROOT / "packaging" / "install.sh", tmp_path)
    (tmp_path / "platform").write_text(f"{archive_platform}\n")
    assert message in install(tmp_path, tmp_path / "root", code=2)
    assert not (tmp_path / "root").exists()


@pytest.mark.parametrize(
    ("bits", "library", "message"),
    [
        (32, "echo glibc 2.36", "32-bit system, whatever its kernel (aarch64)"),
        (
            64,
            "echo glibc 2.31",
            "needs glibc 2.34 or later, and this system has glibc 2.31; upgrade",
        ),
        (64, "echo glibc 2.4", "needs glibc 2.34"),
        (64, "false", "this system has another C library"),
    ],
)
def test_the_installer_refuses_an_unsupported_pi_and_says_what_to_do(
    tmp_path, monkeypatch, bits, library, message
):
    getconf = f'if [ "$1" = LONG_BIT ]; then echo {bits}; else {library}; fi'
    for name, script in (("uname", "echo aarch64"), ("getconf", getconf)):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    shutil.copy(ROOT / "packaging" / "install.sh", tmp_path)
    (tmp_path / "platform").write_text("aarch64 {}.{}\n".format(*sys.version_info))
    (tmp_path / "glibc").write_text("2.34\n")
    assert message in install(tmp_path, tmp_path / "root", code=2)
    assert not (tmp_path / "root").exists()


def test_the_glibc_that_is_needed_is_read_from_the_libraries_and_not_the_tags(tmp_path):
    tools = runpy.run_path(str(ROOT / "packaging/archive.py"))
    lock = (ROOT / "packaging/runtime.lock").read_text()
    pin = re.search(r"^ai-edge-litert==\S+", lock, re.M)[0]
    options = tools["platform_options"]("aarch64", "3.11")
    tools["python"]("pip", "download", "--no-deps", "--dest", tmp_path, *options, pin)
    needed = tools["needed_glibc"](tmp_path.iterdir())
    assert needed == "2.34" and f"glibc {needed}" in (ROOT / "docs/platforms.md").read_text()


def test_setup_refuses_a_32_bit_python_that_reports_a_64_bit_kernel(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    with pytest.raises(SystemExit, match="linux32"):
        runpy.run_path(str(ROOT / "setup.py"))


@pytest.mark.parametrize(
    ("machine", "runtime"),
    [("aarch64", "ai-edge-litert"), ("armv7l", "tflite-runtime"), ("armv8l", "tflite-runtime")],
)
def test_each_architecture_gets_exactly_one_tflite_runtime(machine, runtime):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    marked = [each for each in map(Requirement, listed) if each.marker and "lite" in each.name]
    assert [e.name for e in marked if e.marker.evaluate({"platform_machine": machine})] == [runtime]


def test_advice_for_a_missing_extra_needs_no_source_folder():
    with pytest.raises(InputError) as refusal:
        require("a_module_that_is_absent", "parquet")
    assert str(refusal.value).endswith(f"{sys.executable} -m pip install 'pyarrow>=15'")


def test_systemd_accepts_the_unit_and_finds_it_well_confined(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/forewarn/venv/bin/forewarn", sys.executable))
    assert UNIT.name not in run("systemd-analyze", "verify", "--man=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=16", unit)
