"""Checks that the release computes the same on every platform that an x86-64 PC can run.

Each platform gets the wheels of the install archive. It runs the forest, every C kernel, every kind
of TFLite network, and whole replays. aarch64 is emulated by qemu-user.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np
from archive import (
    ROOT,
    build_wheel,
    fetch_dependencies,
    platform_options,
    python,
    run,
    supported_pythons,
)

Command = Sequence[object]
SHIPPED_BUNDLE = ROOT / "models/forewarn_models/extruder_bundle"
CONFIG = ("--config", ROOT / "config.toml")
REPLAY = ("replay", *CONFIG, "--learn", 240)
MODELS = {"default": (), "bundle": ("--model", SHIPPED_BUNDLE)}
"""The options of each replay whose events are compared."""
EXTRA_WHEEL_TAGS = ("linux", "manylinux_2_34")
"""The tags of Forewarn's wheel and of tflite-runtime on aarch64, which `platform_options` omits."""
NETWORK_TOLERANCE = 0.02
"""The allowed difference, as a share of a network's largest output. int8 rounding varies."""
MIN_SAME_EVENT_SHARE = 0.9
"""The share of events that must be identical. Different rounding can move a warning by a frame."""
# LiteRT crashes where /proc/cpuinfo describes another architecture. This is a Raspberry Pi 4's.
PI_4_CPUINFO = """processor\t: {}
BogoMIPS\t: 108.00
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def version_of(*interpreter: object) -> str:
    return run(*interpreter, "-c", "import sys; print('%d.%d' % sys.version_info[:2])").strip()


def train_other_networks(scratch: Path) -> Path:
    """Trains a bundle with the three kinds of network that the shipped bundle lacks."""
    history, bundle = scratch / "training.csv", scratch / "trained"
    python("forewarn", "simulate", "--record", history, "--days", 5, "--seed", 2)
    python(
        "forewarn", "train", history, *CONFIG, "--forecaster", "cnn", "--method", "multilabel",
        "--spread", "die_2", "--epochs", 1, "--out", bundle,
    )  # fmt: skip
    return bundle


def unpack_arm_python(scratch: Path) -> Command:
    """Unpacks Debian's arm64 Python into `scratch`, and returns the command that emulates it.

    apt keeps its package lists there too, so the host is not changed.
    """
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
    apt_get = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt_get, "update")
    run(*apt_get, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    for package in apt.glob("archives/*.deb"):
        run("dpkg", "-x", package, root)
    if not (root / "lib").exists():  # since Debian 13, packages leave this link to the system
        (root / "lib").symlink_to("usr/lib")
    (root / "proc").mkdir(exist_ok=True)
    (root / "proc/cpuinfo").write_text(
        "".join(map(PI_4_CPUINFO.format, range(os.cpu_count() or 1)))
    )
    return "qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3"


@cache
def own_wheel(arch: str, scratch: Path) -> Path:
    return build_wheel(arch, Path(tempfile.mkdtemp(dir=scratch)))


@cache
def archived_wheels(arch: str, version: str, scratch: Path) -> list[Path]:
    """Returns the wheels that the install archive holds for this architecture and Python."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    fetch_dependencies(arch, version, folder)
    return [own_wheel(arch, scratch), *sorted(folder.iterdir())]


def install_wheels(interpreter: Command, arch: str, scratch: Path, *replacements: str) -> Command:
    """Returns a command that runs the interpreter with only the install archive's packages.

    Any `replacements` are installed in place of LiteRT and NumPy.
    """
    version, site = version_of(*interpreter), tempfile.mkdtemp(dir=scratch)
    wheels = archived_wheels(arch, version, scratch)
    extra_platforms = [f"--platform={tag}_{arch}" for tag in EXTRA_WHEEL_TAGS]
    dropped = ("ai_edge_litert-", "numpy-") if replacements else ()
    python(
        "pip", "install", "--no-deps", "--no-compile", "--target", site,
        *platform_options(arch, version), *extra_platforms, *replacements,
        *(wheel for wheel in wheels if not wheel.name.startswith(dropped)),
    )  # fmt: skip
    return "env", f"PYTHONPATH={site}", *interpreter, "-S"


def platform_commands(others: Sequence[str], scratch: Path) -> Iterator[Command]:
    """Yields the command that runs Python on each platform. The first is the reference."""
    natives = {version_of(each): [each] for each in (sys.executable, *others)}
    if untested := sorted(set(supported_pythons()) - natives.keys()):
        click.echo(f"Not tested: Python {', '.join(untested)}. Name each with --python.", err=True)
    for interpreter in natives.values():
        yield install_wheels(interpreter, "x86_64", scratch)
    arm = unpack_arm_python(scratch)
    yield install_wheels(arm, "aarch64", scratch)
    for interpreter, arch in ((natives.get("3.11"), "x86_64"), (arm, "aarch64")):
        # tflite-runtime has no wheels for Python after 3.11.
        if interpreter and version_of(*interpreter) == "3.11":
            yield install_wheels(
                interpreter, arch, scratch, "tflite-runtime==2.14.0", "numpy==1.26.4"
            )


def record_kernel_calls(history: Path) -> Path:
    """Returns a file of a replay's kernel calls. Only `--out` calls the kernel for decimals."""
    calls, out = history.with_name("calls.pickle"), history.with_name("out.csv")
    run(sys.executable, ROOT / "packaging/kernel_calls.py", calls, *REPLAY, history, "--out", out)
    return calls


def replayed_events(interpreter: Command, history: Path) -> Iterator[tuple[str, ...]]:
    for models, options in MODELS.items():
        lines = run(*interpreter, "-m", "forewarn", *REPLAY, history, *options, "--json")
        *events, _summary = map(json.loads, lines.splitlines())
        for event in events:
            yield models, event["time"], event["alarm"], event["kind"], event["change"]


def compute_results(interpreter: Command, inputs: Sequence[Path], history: Path) -> dict[str, Any]:
    """`inputs` are the arguments of `fingerprint.py`."""
    fingerprint = json.loads(run(*interpreter, ROOT / "packaging/fingerprint.py", *inputs))
    return fingerprint | {"events": list(replayed_events(interpreter, history))}


def relative_deviation(actual: Sequence[float], reference: Sequence[float]) -> float:
    return float(np.abs(np.subtract(actual, reference)).max() / np.abs(reference).max())


def compare(found: dict[str, Any], reference: dict[str, Any]) -> tuple[list[str], bool]:
    """Returns a platform's row of the table, and whether it agrees with the reference."""
    differing = [
        name for name, own in found["kernels"].items() if own != reference["kernels"][name]
    ]
    worst = max(
        relative_deviation(found["networks"][name], outputs)
        for name, outputs in reference["networks"].items()
    )
    same = len(set(found["events"]) & set(reference["events"]))
    events = max(len(found["events"]), len(reference["events"]))
    c_code = f"differs in {', '.join(differing)}" if differing else "identical"
    agrees = (
        not differing and worst <= NETWORK_TOLERANCE and same >= MIN_SAME_EVENT_SHARE * events > 0
    )
    return [*found["about"], c_code, f"{worst:.2%}", f"{same} of {events}"], agrees


@click.command(help=__doc__)
@click.option("--python", "others", multiple=True, metavar="PROGRAM", help="Another Python to try.")
def main(others: tuple[str, ...]) -> None:
    all_agree, reference = True, {}
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        history = scratch / "day.csv"
        python("forewarn", "simulate", "--record", history, "--days", 1, "--seed", 3)
        inputs = record_kernel_calls(history), SHIPPED_BUNDLE, train_other_networks(scratch)
        click.echo("| machine | Python | runtime | C code | worst network | same events |")
        click.echo("|---" * 6 + "|")
        for interpreter in platform_commands(others, scratch):
            found = compute_results(interpreter, inputs, history)
            reference = reference or found
            row, agrees = compare(found, reference)
            click.echo(f"| {' | '.join(row)} |")
            all_agree &= agrees
    click.echo(f"\nC code: {', '.join(reference['kernels'])}")
    click.echo(f"Networks: {', '.join(reference['networks'])}")
    if not all_agree:
        raise click.ClickException("the platforms disagree")


if __name__ == "__main__":
    main()
