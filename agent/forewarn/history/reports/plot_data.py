"""The form in which series go into a page. `static/plots.js` reads it."""

import base64

import numpy as np

from forewarn.config.schema import Machine
from forewarn.core.payloads import Payload
from forewarn_models.arrays import Floats, Indices

_MAX_FLOAT32 = float(np.finfo(np.float32).max)


def as_float32(values: Floats) -> Floats:
    return values.clip(-_MAX_FLOAT32, _MAX_FLOAT32).astype("<f4")


def encode_values(values: Floats) -> str:
    """Returns base64, which a browser loads far faster than a list of numbers."""
    return base64.b64encode(as_float32(values).tobytes()).decode()


def encode_axis(frames: Indices, times: Floats, step: float) -> Payload:
    """`frames` numbers the points' frames among those with data, which closes up the gaps."""
    return {
        "positions": base64.b64encode(frames.astype("<u4").tobytes()).decode(),
        "times": base64.b64encode(times.astype("<f8").tobytes()).decode(),
        "step": float(step),
    }


def line(name: str, style: str, values: Floats, *, fit: bool = True) -> Payload:
    """`fit` says whether the vertical scale must include it."""
    return {"name": name, "style": style, "values": encode_values(values), "fit": fit}


def band(name: str, style: str, low: Floats, high: Floats) -> Payload:
    return {"name": name, "style": style, "low": encode_values(low), "high": encode_values(high)}


def sensor_title(machine: Machine, name: str) -> str:
    unit = machine.sensors[name].unit
    title = f"{name} ({unit})" if unit and unit not in name else name
    return f"{title}, increase per frame" if machine.sensors[name].role == "counter" else title
