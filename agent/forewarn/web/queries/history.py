"""The history of a few sensors, with their limits."""

from collections.abc import Sequence

from forewarn.config.schema import Machine
from forewarn.core.payloads import Payload
from forewarn.errors import InputError, suggest_name
from forewarn.formatting import json_number
from forewarn.store.frame_format import FrameLayout
from forewarn.store.series import read_series
from forewarn.store.store import Store
from forewarn.web.queries.database import BoundedDatabase
from forewarn.web.sensors import describe_sensors
from forewarn_models.arrays import Floats

MAX_SENSORS = 8
DIGITS = 7
"""A frame's lowest and highest samples are stored with this many."""
MEAN_DIGITS = 10
"""Enough for a 32-bit total to show its last unit."""


def history(
    database: BoundedDatabase,
    store: Store,
    name: str,
    machine: Machine,
    sensors: Sequence[str],
    period: tuple[float, float],
) -> Payload:
    """Returns the body of /api/history. Without sensors, it has only the machine's own series."""
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"choose at most {MAX_SENSORS} sensors")
    if unknown := next((each[:100] for each in sensors if each not in machine.sensors), None):
        raise InputError(f"no sensor '{unknown}'; {suggest_name(unknown, machine.sensors)}")
    described = describe_sensors(machine)
    setpoints = [limit["setpoint"] for each in sensors for limit in described[each]["limits"]]
    columns = list(dict.fromkeys([*sensors, *filter(None, setpoints)]))
    unwritten = store.unwritten_frames(name)
    with database.reader() as reader:
        series = read_series(reader, FrameLayout.of(name, machine), columns, period, unwritten)
    return {
        "source": series.source,
        "step": series.step,
        "frame_step": machine.step,
        "times": series.times.tolist(),
        "scores": _rounded(series.score),
        "anomalous": (series.anomalous > 0).tolist(),
        "health": _rounded(series.health),
        "sensors": [
            described[sensor]
            | {
                "values": _rounded(series.mean[:, n], MEAN_DIGITS),
                "expected": _rounded(series.expected[:, n]),
                "low": _rounded(series.low[:, n]),
                "high": _rounded(series.high[:, n]),
            }
            for n, sensor in enumerate(sensors)
        ],
        "setpoints": {
            each: _rounded(series.mean[:, columns.index(each)]) for each in filter(None, setpoints)
        },
    }


def _rounded(values: Floats, digits: int = DIGITS) -> list[float | None]:
    return [json_number(value, digits) for value in values.tolist()]
