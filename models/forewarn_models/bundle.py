"""A bundle on disk: a JSON manifest, and `.tflite` and `.npz` files that it lists by checksum."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from forewarn_models.arrays import State, unpack
from forewarn_models.forecast.encoding import Scaling
from forewarn_models.network import TfliteNetwork
from forewarn_models.predictors.rule import Limit

FORMAT = 1
MANIFEST = "manifest.json"
MAX_BYTES = 64 * 2**20


class BundleError(Exception):
    """The bundle cannot be used, and why."""


class Model(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One trained model. Its files are `<name>.tflite`, `<name>.npz` or both."""

    name: str
    method: str
    outputs: tuple[str, ...] = ()
    """The events that a predictor foresees, in the order of its outputs."""
    thresholds: dict[str, float] = {}
    """For the events that it was chosen for: the risk at which it warns."""
    limit: Limit | None = None
    """For the rule analyzer, alone or as an input of trees."""


class Manifest(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    sensors: tuple[str, ...]
    setpoints: tuple[str, ...]
    events: tuple[str, ...] = ()
    """All that were targets in training, whether or not they could be learned."""
    step: float
    window: int
    horizon: int
    scaling: dict[str, list[float]]
    period: tuple[str, str]
    forecaster: str
    """`ridge`, `lstm` or `cnn`. `forecaster.npz` holds the ridge, which a network also has."""
    hidden: int = 0
    """The size of the network's state; 0 without a network."""
    errors: list[float]
    """Each sensor's held-out RMSE at 15 frames, which drift is measured against."""
    predictors: tuple[Model, ...] = ()
    limits: dict[str, Limit] = {}
    """Of the events that were limit alarms in training."""
    known_outputs: dict[str, list[float]] = {}
    """What each network gives for `network.known_input`."""
    scores: dict[str, Any] = {}
    """On held-out data, for people to read."""
    checksums: dict[str, str] = {}


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    files: Mapping[str, bytes]
    """Beside each `<name>.tflite` is `<name>.float.tflite`, which only `evaluate` runs."""

    @property
    def identity(self) -> str:
        return _checksum(msgspec.json.encode(self.manifest))

    @property
    def networks(self) -> list[str]:
        files = (name for name in sorted(self.files) if not name.endswith(".float.tflite"))
        return [name.removesuffix(".tflite") for name in files if name.endswith(".tflite")]

    def unquantised(self) -> "Bundle":
        floats = {f"{name}.tflite": self.files[f"{name}.float.tflite"] for name in self.networks}
        return Bundle(self.manifest, {**self.files, **floats})

    @property
    def scaling(self) -> Scaling:
        return Scaling(**{name: np.array(row) for name, row in self.manifest.scaling.items()})

    def network(self, name: str) -> TfliteNetwork:
        return TfliteNetwork(self.files[f"{name}.tflite"])

    def arrays(self, name: str) -> State:
        return unpack(self.files[f"{name}.npz"])

    def write(self, folder: Path) -> None:
        """Replace `folder` in one step, so that a reader never finds half a bundle."""
        check_destination(folder)
        checksums = {name: _checksum(data) for name, data in sorted(self.files.items())}
        known = {name: self.network(name).known_output().tolist() for name in self.networks}
        manifest = msgspec.structs.replace(self.manifest, checksums=checksums, known_outputs=known)
        text = msgspec.json.format(msgspec.json.encode(manifest), indent=1) + b"\n"
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=".bundle-"))
        (scratch / "new").mkdir()
        for name, data in {**self.files, MANIFEST: text}.items():
            (scratch / "new" / name).write_bytes(data)
        os.sync()
        if folder.exists():
            folder.rename(scratch / "old")
        (scratch / "new").rename(folder)
        shutil.rmtree(scratch)

    @classmethod
    def read(cls, folder: Path) -> "Bundle":
        try:
            manifest = _parse(_read(folder / MANIFEST))
            files = {name: _read(folder / Path(name).name) for name in manifest.checksums}
        except OSError as error:
            raise BundleError(f"cannot read {error.filename}: {error.strerror}") from error
        for name, data in files.items():
            if _checksum(data) != manifest.checksums[name]:
                raise BundleError(f"{name} is damaged: its checksum is wrong; copy it again")
        bundle = cls(manifest, files)
        for name in bundle.networks:
            bundle._rehearse(name)
        sizes = {
            len(row) for row in (manifest.sensors, manifest.errors, *manifest.scaling.values())
        }
        if len(sizes) > 1:
            raise BundleError(f"the lists of sensors in {MANIFEST} disagree")
        return bundle

    def _rehearse(self, name: str) -> None:
        """A runtime can load a model and still compute it wrongly."""
        try:
            network = self.network(name)
            output = network.known_output()
        except (ValueError, RuntimeError) as error:
            raise BundleError(f"this TFLite runtime cannot run {name}.tflite: {error}") from error
        if name == "forecaster" and network.shape[1] != self.manifest.window:
            raise BundleError(f"{MANIFEST} and {name}.tflite disagree about the window")
        known = np.array(self.manifest.known_outputs.get(name, []))
        if known.shape != output.shape or abs(output - known).max() > 0.05 * (1 + abs(known).max()):
            raise BundleError(f"{name}.tflite does not give its known output; train it again")


def check_destination(folder: Path) -> None:
    """Only an empty folder, or one that holds nothing but a bundle, may be replaced."""
    if not folder.exists():
        return
    if folder.is_dir():
        names = {path.name for path in folder.iterdir()}
        foreign = {name for name in names if not name.endswith((".tflite", ".npz"))}
        if not names or foreign == {MANIFEST}:
            return
    raise BundleError(f"{folder} holds something other than a bundle; choose another folder")


def _parse(text: bytes) -> Manifest:
    try:
        version = msgspec.json.decode(text, type=dict).get("format")
        if isinstance(version, int) and version > FORMAT:
            raise BundleError(
                f"its format {version} is newer than this release's {FORMAT}; upgrade Forewarn"
            )
        return msgspec.json.decode(text, type=Manifest)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BundleError(f"{MANIFEST} is damaged: {error}") from error


def _read(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise BundleError(f"{path.name} is larger than {MAX_BYTES // 2**20} MB")
    return path.read_bytes()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
