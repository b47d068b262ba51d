"""The detectors that a config can name. Each is imported only if a config uses it."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from forewarn_models.detectors.base import Detector

MACHINE_DETECTORS = {
    "default": "residual.detector:ResidualDetector",
    "thesis": "thesis:ThesisDetector",
}
"""The values of `anomaly.preset`. These detectors watch all of a machine's measurements."""

SENSOR_DETECTORS = {
    "forecast_error": "forecast_error:ForecastErrorDetector",
    "spread": "spread:SpreadDetector",
    "spread_lstm": "spread:LearnedSpreadDetector",
    "shift": "shift:ShiftDetector",
}
"""The values in a sensor's `detectors`. These detectors watch that one sensor."""


def detector_class(name: str) -> "type[Detector]":
    location = (MACHINE_DETECTORS | SENSOR_DETECTORS)[name]
    found: type[Detector] = resolve_name(f"{__package__}.{location}")
    return found
