"""Makes the offline install archive: our wheel, the locked dependencies, and the installer."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

ROOT = Path(__file__).parents[1]
LOCK = ROOT / "packaging/runtime.lock"
COPIED_FILES = ("README.md", "config.toml", "packaging/install.sh", "systemd/forewarn.service")
GLIBC_MINORS = range(17, 29)
"""The N of the `manylinux_2_N` tags to accept. A wheel can need more: see `needed_glibc`."""
EXTRAS = ("demo", "notify", "opcua", "parquet", "report", "train", "reference")
SOURCE_ONLY_PACKAGES = ("rrcf",)
"""Packages published only as source. They are pure Python, so a wheel built here suits any CPU."""


def supported_pythons() -> list[str]:
    classifiers = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["classifiers"]
    return [line.split()[-1] for line in classifiers if ":: Python :: 3." in line]


def run(*arguments: object, **environment: str) -> str:
    """Runs a command, and returns its stdout. Its output is shown only if it fails."""
    command = list(map(str, arguments))
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if result.returncode:
        raise click.ClickException(f"{' '.join(command)}\n{result.stdout}{result.stderr}")
    return result.stdout


def python(*arguments: object, **environment: str) -> str:
    """Runs `python -m` with these arguments."""
    return run(sys.executable, "-m", *arguments, **environment)


def cross_compile_environment(arch: str, scratch: Path) -> dict[str, str]:
    """Returns the environment variables that cross-compile for `arch`, or none if it is native.

    This Python's headers suit the target too: the extensions use the stable ABI, and both
    architectures are LP64, so their C types have the same sizes.
    """
    if arch == platform.machine():
        return {}
    # Debian's pyconfig.h only includes a second pyconfig.h from a folder named after the target
    # architecture. That folder is not installed, so the native one stands in for it.
    native_headers = Path("/usr/include", sysconfig.get_config_var("MULTIARCH"))
    (scratch / f"{arch}-linux-gnu").symlink_to(native_headers)
    return {
        "CC": f"{arch}-linux-gnu-gcc",
        "LDSHARED": f"{arch}-linux-gnu-gcc -shared",
        "CFLAGS": f"-DNDEBUG -idirafter {scratch}",
        "_PYTHON_HOST_PLATFORM": f"linux-{arch}",
    }


def build_wheel(arch: str, scratch: Path) -> Path:
    """Builds Forewarn's wheel from its sdist, so that no stray file in the checkout gets in."""
    environment = cross_compile_environment(arch, scratch)
    python("build", "--no-isolation", "--outdir", scratch, ROOT, **environment)
    return next(scratch.glob("*.whl"))


def platform_options(arch: str, version: str) -> list[str]:
    """Returns the options that make pip choose wheels for this architecture and Python."""
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in GLIBC_MINORS)]
    platforms = (f"--platform={tag}_{arch}" for tag in tags)
    return ["--only-binary=:all:", f"--python-version={version}", *platforms]


def fetch_dependencies(arch: str, version: str, wheels: Path) -> None:
    python(
        "pip", "download", "--no-deps", "--require-hashes", "--requirement", LOCK,
        "--dest", wheels, *platform_options(arch, version),
    )  # fmt: skip


def fetch_extras(arch: str, pythons: Sequence[str], extras: Sequence[str], wheels: Path) -> None:
    """Downloads the wheels that the extras need, at the tested versions in development.lock.

    The versions are resolved for the oldest supported Python, as they are in the lock files.
    """
    pins = python(
        "uv", "pip", "compile", ROOT / "pyproject.toml", "--no-header", "--no-annotate",
        f"--python-version={supported_pythons()[0]}", f"--python-platform={arch}-manylinux_2_28",
        "--constraint", LOCK.with_name("development.lock"), *(f"--extra={name}" for name in extras),
    ).split()  # fmt: skip
    locked = LOCK.read_text().split()
    pins = [pin for pin in pins if pin not in locked]
    for pin in [pin for pin in pins if pin.partition("==")[0] in SOURCE_ONLY_PACKAGES]:
        python("pip", "wheel", "--no-deps", "--wheel-dir", wheels, pin)
        pins.remove(pin)
    if not pins:  # as for `report`, which has no packages
        return
    for version in pythons:
        options = platform_options(arch, version)
        python("pip", "download", "--no-deps", "--dest", wheels, *options, *pins)


def hashed_requirements(wheels: Iterable[Path]) -> str:
    """Returns the lines of a requirements file that pins these wheels by their SHA-256."""
    hashes = defaultdict(list)
    for wheel in sorted(wheels):
        digest = hashlib.sha256(wheel.read_bytes()).hexdigest()
        hashes["==".join(wheel.name.split("-")[:2])].append(f"--hash=sha256:{digest}")
    return "".join(f"{pin} {' '.join(options)}\n" for pin, options in hashes.items())


def needed_glibc(wheels: Iterable[Path]) -> str:
    """Returns the newest glibc version that any shared library in these wheels requires.

    A wheel's tag cannot be trusted for this: LiteRT's aarch64 wheel is tagged 2.27, and needs 2.34.
    """
    minors = [GLIBC_MINORS.start]
    for path in wheels:
        with zipfile.ZipFile(path) as wheel:
            for name in filter(re.compile(r"\.so(\.|$)").search, wheel.namelist()):
                minors += map(int, re.findall(rb"\0GLIBC_2\.(\d+)", wheel.read(name)))
    return f"2.{max(minors)}"


def normalise_permissions(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """Makes a tar member owned by root and readable by all, whatever the builder's umask."""
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    member.mode = 0o755 if member.mode & 0o100 else 0o644
    return member


def make_archive(arch: str, pythons: Sequence[str], out: Path, extras: Sequence[str] = ()) -> Path:
    """Builds the install archive in the folder `out`, and returns its path."""
    with tempfile.TemporaryDirectory() as scratch:
        wheel = build_wheel(arch, Path(scratch))
        release = wheel.name.split("-")[1]
        folder = Path(scratch, f"forewarn-{release}-{arch}")
        wheels = folder / "wheels"
        for version in pythons:
            fetch_dependencies(arch, version, wheels)
        locked = set(wheels.iterdir())
        shutil.copy(wheel, wheels)
        if extras:
            fetch_extras(arch, pythons, extras, wheels)
        shutil.copytree(ROOT / "docs", folder / "docs")
        for name in COPIED_FILES:
            shutil.copy(ROOT / name, folder)
        others = hashed_requirements(set(wheels.iterdir()) - locked)
        (folder / "requirements.txt").write_text(LOCK.read_text() + others)
        (folder / "platform").write_text(f"{arch} {' '.join(pythons)}\n")
        (folder / "glibc").write_text(f"{needed_glibc(wheels.iterdir())}\n")
        (folder / "extras").write_text("".join(f"{name}\n" for name in extras))

        out.mkdir(parents=True, exist_ok=True)
        path = out / f"{folder.name}.tar.gz"
        with tarfile.open(path, "w:gz", compresslevel=1) as archive:  # wheels are already zipped
            archive.add(folder, folder.name, filter=normalise_permissions)
    return path


@click.command(help=__doc__)
@click.argument("arch", type=click.Choice(["x86_64", "aarch64"]))
@click.option(
    "--python",
    "pythons",
    type=click.Choice(supported_pythons()),
    multiple=True,
    default=supported_pythons(),
    help="Include wheels for only this Python version, for a smaller archive. Repeatable.",
)
@click.option(
    "--extra", "extras", type=click.Choice(EXTRAS), multiple=True, help="Include this extra too."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default=ROOT / "dist",
    help="The folder to write the archive to.",
)
def main(arch: str, pythons: tuple[str, ...], extras: tuple[str, ...], out: Path) -> None:
    click.echo(f"Gathering wheels for Python {', '.join(pythons)} on {arch}", err=True)
    click.echo(make_archive(arch, pythons, out, extras))


if __name__ == "__main__":
    main()
