"""Checks that the release computes the same on every platform that can be had on an x86-64 PC.

Each platform gets the wheels of the install archive. It runs the forest, every kind of TFLite
network, and a whole `replay`. aarch64 is emulated by qemu-user.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np
from archive import ROOT, make_archive, platform_options, python, supported_pythons

Command = Sequence[object]
SHIPPED = ROOT / "models/forewarn_models/extruder_bundle"
CONFIG = ("--config", ROOT / "config.toml")
TAGS = ("linux", "manylinux_2_34")
"""Beyond the archive's: our own wheel's, and that of tflite-runtime on aarch64."""
TOLERANCE = 0.02
"""Of a network's largest output. Runtimes round their int8 arithmetic differently."""
SAME_EVENTS = 0.9
"""That rounding can move a warning by a frame."""
# LiteRT crashes where /proc/cpuinfo describes another architecture. This is a Raspberry Pi 4's.
CORE = """processor\t: {}
BogoMIPS\t: 108.00
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def run(*command: object) -> str:
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if result.returncode:
        raise click.ClickException(f"{' '.join(result.args)}\n{result.stderr}")
    return result.stdout


def version_of(*interpreter: object) -> str:
    return run(*interpreter, "-c", "import sys; print('%d.%d' % sys.version_info[:2])").strip()


def train_other_networks(scratch: Path) -> Path:
    """The shipped bundle has the LSTM and the ResNet; this has the other three kinds."""
    history, bundle = scratch / "training.csv", scratch / "trained"
    python("forewarn", "simulate", "--record", history, "--days", 5, "--seed", 2)
    python(
        "forewarn", "train", history, *CONFIG, "--forecaster", "cnn", "--method", "multilabel",
        "--spread", "die_2", "--epochs", 1, "--out", bundle,
    )  # fmt: skip
    return bundle


def arm_python(scratch: Path) -> Command:
    """Debian's, unpacked into a folder. apt keeps its lists there too, so the host is untouched."""
    apt, root = scratch / "apt", scratch / "arm64"
    for folder in ("lists/partial", "archives/partial"):
        (apt / folder).mkdir(parents=True)
    (apt / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
    }
    get = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*get, "update")
    run(*get, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    for package in apt.glob("archives/*.deb"):
        run("dpkg", "-x", package, root)
    if not (root / "lib").exists():  # since Debian 13, packages leave this link to the system
        (root / "lib").symlink_to("usr/lib")
    (root / "proc").mkdir(exist_ok=True)
    (root / "proc/cpuinfo").write_text("".join(map(CORE.format, range(os.cpu_count() or 1))))
    return "qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3"


@cache
def archived_wheels(arch: str, version: str, scratch: Path) -> list[Path]:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    run("tar", "-xf", make_archive(arch, [version], folder), "-C", folder)
    return sorted(folder.glob("*/wheels/*.whl"))


def installed(interpreter: Command, arch: str, scratch: Path, *instead: str) -> Command:
    """That Python, seeing only the archive's packages, with LiteRT replaced if `instead` says."""
    version, site = version_of(*interpreter), tempfile.mkdtemp(dir=scratch)
    wheels = archived_wheels(arch, version, scratch)
    dropped = ("ai_edge_litert-", "numpy-") if instead else ()
    python(
        "pip", "install", "--no-deps", "--no-compile", "--target", site,
        *platform_options(arch, version), *(f"--platform={tag}_{arch}" for tag in TAGS), *instead,
        *(wheel for wheel in wheels if not wheel.name.startswith(dropped)),
    )  # fmt: skip
    return "env", f"PYTHONPATH={site}", *interpreter, "-S"


def platforms(others: Sequence[str], scratch: Path) -> Iterator[Command]:
    """The first is the reference."""
    natives = {version_of(each): [each] for each in (sys.executable, *others)}
    if untested := sorted(set(supported_pythons()) - natives.keys()):
        click.echo(f"Not tested: Python {', '.join(untested)}. Name each with --python.", err=True)
    for interpreter in natives.values():
        yield installed(interpreter, "x86_64", scratch)
    arm = arm_python(scratch)
    yield installed(arm, "aarch64", scratch)
    for interpreter, arch in ((natives.get("3.11"), "x86_64"), (arm, "aarch64")):
        if interpreter and version_of(*interpreter) == "3.11":  # its last Python
            yield installed(interpreter, arch, scratch, "tflite-runtime==2.14.0", "numpy==1.26.4")


def results(interpreter: Command, bundles: Sequence[Path], history: Path) -> dict[str, Any]:
    fingerprint = json.loads(run(*interpreter, ROOT / "packaging/fingerprint.py", *bundles))
    replay = "replay", history, *CONFIG, "--model", SHIPPED, "--learn", 240, "--json"
    *events, _summary = map(json.loads, run(*interpreter, "-m", "forewarn", *replay).splitlines())
    story = [(each["time"], each["alarm"], each["kind"], each["change"]) for each in events]
    return fingerprint | {"events": story}


def deviation(ours: Sequence[float], theirs: Sequence[float]) -> float:
    return float(np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max())


@click.command(help=__doc__)
@click.option("--python", "others", multiple=True, metavar="PROGRAM", help="Another Python to try.")
def main(others: tuple[str, ...]) -> None:
    agreed, reference = True, None
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        bundles, history = (SHIPPED, train_other_networks(scratch)), scratch / "day.csv"
        python("forewarn", "simulate", "--record", history, "--days", 1, "--seed", 3)
        click.echo("| machine | Python | runtime | forest | worst network | same events |")
        click.echo("|---" * 6 + "|")
        for interpreter in platforms(others, scratch):
            found = results(interpreter, bundles, history)
            reference = reference or found
            forest = deviation(found["forest"], reference["forest"])
            networks = reference["networks"].items()
            worst = max(deviation(found["networks"][name], outputs) for name, outputs in networks)
            same = len(set(found["events"]) & set(reference["events"]))
            events = max(len(found["events"]), len(reference["events"]))
            cells = *found["about"], f"{forest:.2g}", f"{worst:.2%}", f"{same} of {events}"
            click.echo(f"| {' | '.join(cells)} |")
            agreed &= forest == 0 and worst <= TOLERANCE and same >= SAME_EVENTS * events > 0
        click.echo(f"\nNetworks: {', '.join(dict(networks))}")
    if not agreed:
        raise click.ClickException("the platforms disagree")


if __name__ == "__main__":
    main()
