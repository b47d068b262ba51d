"""Makes the offline install archive: our wheel, the locked dependencies, and the installer."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

import click

ROOT = Path(__file__).parents[1]
LOCK = ROOT / "packaging/runtime.lock"
CONTENTS = ("README.md", "config.toml", "packaging/install.sh", "systemd/forewarn.service")
GLIBC_MINORS = range(17, 29)
"""Wheels may need glibc up to 2.28."""


def supported_pythons() -> list[str]:
    classifiers = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["classifiers"]
    return [line.split()[-1] for line in classifiers if ":: Python :: 3." in line]


def python(*arguments: object, **environment: str) -> None:
    """Quiet, unless it fails."""
    command = [sys.executable, "-m", *map(str, arguments)]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if result.returncode:
        raise click.ClickException(f"{' '.join(command)}\n{result.stdout}{result.stderr}")


def cross_compiler(arch: str, scratch: Path) -> dict[str, str]:
    """Our Python's headers will do: the ABI is the stable one, and both machines are LP64."""
    if arch == platform.machine():
        return {}
    # Debian's pyconfig.h only includes the one that is in the target's own folder.
    ours = Path("/usr/include", sysconfig.get_config_var("MULTIARCH"))
    (scratch / f"{arch}-linux-gnu").symlink_to(ours)
    return {
        "CC": f"{arch}-linux-gnu-gcc",
        "LDSHARED": f"{arch}-linux-gnu-gcc -shared",
        "CFLAGS": f"-DNDEBUG -idirafter {scratch}",
        "_PYTHON_HOST_PLATFORM": f"linux-{arch}",
    }


def build_wheel(arch: str, scratch: Path) -> Path:
    """By way of the sdist, so that nothing left over in the checkout gets in."""
    python("build", "--no-isolation", "--outdir", scratch, ROOT, **cross_compiler(arch, scratch))
    return next(scratch.glob("*.whl"))


def platform_options(arch: str, version: str) -> list[str]:
    """Have pip choose wheels for another machine."""
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in GLIBC_MINORS)]
    platforms = (f"--platform={tag}_{arch}" for tag in tags)
    return ["--only-binary=:all:", f"--python-version={version}", *platforms]


def fetch_dependencies(arch: str, version: str, wheels: Path) -> None:
    python(
        "pip", "download", "--no-deps", "--require-hashes", "--requirement", LOCK,
        "--dest", wheels, *platform_options(arch, version),
    )  # fmt: skip


def as_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """And readable by the service, whatever the builder's umask."""
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    member.mode = 0o755 if member.mode & 0o100 else 0o644
    return member


def make_archive(arch: str, pythons: Sequence[str], out: Path) -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        wheel = build_wheel(arch, Path(scratch))
        release = wheel.name.split("-")[1]
        folder = Path(scratch, f"forewarn-{release}-{arch}")
        for version in pythons:
            fetch_dependencies(arch, version, folder / "wheels")
        shutil.copy(wheel, folder / "wheels")
        shutil.copytree(ROOT / "docs", folder / "docs")
        for name in CONTENTS:
            shutil.copy(ROOT / name, folder)
        ours = f"forewarn=={release} --hash=sha256:{hashlib.sha256(wheel.read_bytes()).hexdigest()}"
        (folder / "requirements.txt").write_text(f"{LOCK.read_text()}{ours}\n")
        (folder / "platform").write_text(f"{arch} {' '.join(pythons)}\n")

        out.mkdir(parents=True, exist_ok=True)
        path = out / f"{folder.name}.tar.gz"
        with tarfile.open(path, "w:gz", compresslevel=1) as archive:  # wheels are already zipped
            archive.add(folder, folder.name, filter=as_root)
    return path


@click.command(help=__doc__)
@click.argument("arch", type=click.Choice(["x86_64", "aarch64"]))
@click.option(
    "--python",
    "pythons",
    type=click.Choice(supported_pythons()),
    multiple=True,
    default=supported_pythons(),
    help="Only this version, for a smaller archive.",
)
@click.option("--out", type=click.Path(path_type=Path), default=ROOT / "dist", help="A folder.")
def main(arch: str, pythons: tuple[str, ...], out: Path) -> None:
    click.echo(f"Gathering wheels for Python {', '.join(pythons)} on {arch}", err=True)
    click.echo(make_archive(arch, pythons, out))


if __name__ == "__main__":
    main()
