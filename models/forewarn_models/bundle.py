"""The bundle format: a folder of `.tflite` and `.npz` files, with a JSON manifest that lists their
checksums.
"""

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
from forewarn_models.settings import Limit

FORMAT_VERSION = 2
MANIFEST_FILE = "manifest.json"
MAX_FILE_BYTES = 64 * 2**20
KNOWN_OUTPUT_TOLERANCE = 0.05
"""How far a network's output may be from the recorded one, as a share of 1 plus the largest
recorded value. It allows for small numerical differences between TFLite runtimes.
"""
_OPTIONAL_KEYS = ("counters", "angles")


class BundleError(Exception):
    """An error raised when a bundle cannot be used. The message gives the reason."""


class Model(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The manifest's entry for one trained predictor.

    The predictor's files are `<name>.tflite`, `<name>.npz` or both. The field names are JSON keys.
    """

    name: str
    method: str
    outputs: tuple[str, ...] = ()
    """The events that the predictor predicts, in the order of its outputs."""
    thresholds: dict[str, float] = {}
    """The risk at which to warn, for each event that training chose this predictor for."""
    limit: Limit | None = None
    """The limit, if this predictor is the rule analyzer or uses the rule's risk as a feature."""
    reads_alarm_states: bool = False
    """Whether the predictor's input includes the past states of its `outputs`."""
    unknown_state_thresholds: dict[str, float] = {}
    """The thresholds that such a predictor uses instead while an event's own state is unknown."""


class Manifest(Struct, frozen=True, kw_only=True):
    """The contents of a bundle's `manifest.json`: what was trained, and on which data.

    The field names are JSON keys, so they cannot be renamed.
    """

    format: int = FORMAT_VERSION
    sensors: tuple[str, ...]
    setpoints: tuple[str, ...]
    counters: tuple[str, ...] = ()
    """The sensors that were trained on as rates."""
    angles: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    """Every event that training was given, including any that it could not learn."""
    step: float
    window: int
    horizon: int
    scaling: dict[str, list[float]]
    period: tuple[str, str]
    forecaster: str
    """`ridge`, `lstm` or `cnn`. All three have a ridge regression, stored in `forecaster.npz`."""
    hidden: int = 0
    """The size of the forecasting network's hidden state, or 0 if there is no network."""
    errors: list[float]
    """Each sensor's held-out RMSE at 15 frames, which drift is measured against."""
    predictors: tuple[Model, ...] = ()
    limits: dict[str, Limit] = {}
    """The limit of each event that was a limit alarm in training."""
    known_outputs: dict[str, list[float]] = {}
    """Each network's output for `network.known_input`, recorded when the bundle was written."""
    scores: dict[str, Any] = {}
    """Scores on held-out data. They are only for people to read."""
    checksums: dict[str, str] = {}


@dataclass(frozen=True)
class Bundle:
    """A machine's trained models in memory: a manifest, and the contents of the files it lists."""

    manifest: Manifest
    files: Mapping[str, bytes]
    """Beside each `<name>.tflite` is `<name>.float.tflite`, which only `evaluate` runs."""

    @property
    def checksum(self) -> str:
        """A checksum of the manifest, which includes the files' checksums.

        Learned state is stored under it. So the keys that older bundles lack count only if set.
        """
        keys = msgspec.structs.asdict(self.manifest)
        keys = {key: value for key, value in keys.items() if value or key not in _OPTIONAL_KEYS}
        return _checksum(msgspec.json.encode(keys))

    @property
    def networks(self) -> list[str]:
        files = (name for name in sorted(self.files) if not name.endswith(".float.tflite"))
        return [name.removesuffix(".tflite") for name in files if name.endswith(".tflite")]

    def with_float_weights(self) -> "Bundle":
        """Returns a copy in which each network has its float weights instead of int8 ones."""
        floats = {f"{name}.tflite": self.files[f"{name}.float.tflite"] for name in self.networks}
        return Bundle(self.manifest, {**self.files, **floats})

    @property
    def scaling(self) -> Scaling:
        return Scaling.from_manifest(self.manifest.scaling)

    def network(self, name: str) -> TfliteNetwork:
        return TfliteNetwork(self.files[f"{name}.tflite"])

    def arrays(self, name: str) -> State:
        return unpack(self.files[f"{name}.npz"])

    def write(self, folder: Path) -> None:
        """Writes the bundle, replacing `folder` by a rename so that no reader finds half of it."""
        check_destination(folder)
        checksums = {name: _checksum(data) for name, data in sorted(self.files.items())}
        known = {name: self.network(name).known_output().tolist() for name in self.networks}
        manifest = msgspec.structs.replace(self.manifest, checksums=checksums, known_outputs=known)
        text = msgspec.json.format(msgspec.json.encode(manifest), indent=1) + b"\n"
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=folder.parent, prefix=".bundle-"))
        (scratch / "new").mkdir()
        for name, data in {**self.files, MANIFEST_FILE: text}.items():
            (scratch / "new" / name).write_bytes(data)
        os.sync()
        if folder.exists():
            folder.rename(scratch / "old")
        (scratch / "new").rename(folder)
        shutil.rmtree(scratch)

    @classmethod
    def read(cls, folder: Path) -> "Bundle":
        try:
            manifest = _parse_manifest(_read_file(folder / MANIFEST_FILE))
            files = {name: _read_file(folder / Path(name).name) for name in manifest.checksums}
        except OSError as error:
            raise BundleError(f"cannot read {error.filename}: {error.strerror}") from error
        for name, data in files.items():
            if _checksum(data) != manifest.checksums[name]:
                raise BundleError(f"{name} is damaged: its checksum is wrong; copy it again")
        bundle = cls(manifest, files)
        for name in bundle.networks:
            bundle._check_network(name)
        sizes = {
            len(row) for row in (manifest.sensors, manifest.errors, *manifest.scaling.values())
        }
        if len(sizes) > 1:
            raise BundleError(f"the lists of sensors in {MANIFEST_FILE} disagree")
        return bundle

    def _check_network(self, name: str) -> None:
        """Checks a network's known output, since a runtime may load it but compute it wrongly."""
        try:
            network = self.network(name)
            output = network.known_output()
        except (ValueError, RuntimeError) as error:
            raise BundleError(f"this TFLite runtime cannot run {name}.tflite: {error}") from error
        if name == "forecaster" and network.shape[1] != self.manifest.window:
            raise BundleError(f"{MANIFEST_FILE} and {name}.tflite disagree about the window")
        known = np.array(self.manifest.known_outputs.get(name, []))
        tolerance = KNOWN_OUTPUT_TOLERANCE * (1 + abs(known).max(initial=0))
        if known.shape != output.shape or abs(output - known).max() > tolerance:
            raise BundleError(f"{name}.tflite does not give its known output; train it again")


def check_destination(folder: Path) -> None:
    """Raises `BundleError` unless `folder` is absent, is empty or holds nothing but a bundle."""
    if not folder.exists():
        return
    if folder.is_dir():
        names = {path.name for path in folder.iterdir()}
        other_files = {name for name in names if not name.endswith((".tflite", ".npz"))}
        if not names or other_files == {MANIFEST_FILE}:
            return
    raise BundleError(f"{folder} holds something other than a bundle; choose another folder")


def _parse_manifest(text: bytes) -> Manifest:
    try:
        version = msgspec.json.decode(text, type=dict).get("format")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise BundleError(
                f"its format {version} is newer than this release's {FORMAT_VERSION}; "
                "upgrade Forewarn"
            )
        return msgspec.json.decode(text, type=Manifest)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BundleError(f"{MANIFEST_FILE} is damaged: {error}") from error


def _read_file(path: Path) -> bytes:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise BundleError(f"{path.name} is larger than {MAX_FILE_BYTES // 2**20} MB")
    return path.read_bytes()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
