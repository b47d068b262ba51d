"""The forecasts of all of a machine's sensors, of which a bundle may cover some."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from forewarn_models.arrays import Flags, Floats, State, extract_state, nest_states
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.drift import DriftReport
from forewarn_models.forecast.forecaster import Forecaster, ForecastWindow
from forewarn_models.forecast.recursive_network import RecursiveForecaster


def apply_setpoint_plan(
    window: ForecastWindow, setpoints: Flags, plan: Floats | None
) -> ForecastWindow:
    """Returns the window with each set-point's forecast replaced by its scheduled values.

    A set-point without a schedule keeps its last value.
    """
    planned = window.past[:, -1:]
    if plan is not None:
        scheduled = plan[:, : window.forecast.shape[1]]
        planned = np.where(np.isnan(scheduled), planned, scheduled)
    forecast = np.where(setpoints, planned, window.forecast)
    return replace(window, forecast=forecast, margin=window.margin * ~setpoints, plan=plan)


def load_forecaster(bundle: Bundle, horizon: int) -> Forecaster:
    manifest, network = bundle.manifest, None
    if manifest.hidden:
        network = RecursiveForecaster(
            bundle.network("forecaster"), bundle.scaling, manifest.window, manifest.hidden
        )
    forecaster = Forecaster(len(manifest.sensors), manifest.step, horizon, manifest.window, network)
    forecaster.load_trained_state(bundle.arrays("forecaster"), np.array(manifest.errors))
    return forecaster


class MachineForecaster:
    """One forecaster for the bundle's sensors, which come first in `sensors`, and one for the rest.

    Their forecasts are joined, and those of set-points are replaced by what is scheduled.
    """

    def __init__(
        self,
        sensors: Sequence[str],
        setpoints: Collection[str],
        step: float,
        horizon: int,
        bundle: Bundle | None,
    ) -> None:
        trained = bundle.manifest.sensors if bundle else ()
        self.sensors = [*trained, *(name for name in sensors if name not in trained)]
        setpoints = {*setpoints, *(bundle.manifest.setpoints if bundle else ())}
        self._setpoints = np.array([name in setpoints for name in self.sensors])
        self._parts: dict[str, tuple[slice, Forecaster]] = {}
        if bundle:
            self._parts["bundle"] = slice(len(trained)), load_forecaster(bundle, horizon)
        if others := len(self.sensors) - len(trained):
            window = bundle.manifest.window if bundle else 0
            self._parts["own"] = (
                slice(len(trained), None),
                Forecaster(others, step, horizon, window),
            )

    @property
    def progress(self) -> float:
        return min((each.progress for _, each in self._parts.values()), default=1.0)

    def update(
        self, time: float, values: Floats, healthy: bool, plan: Floats | None
    ) -> tuple[ForecastWindow | None, DriftReport | None]:
        """Adds a frame. Returns its forecast (None for the first few) and any change in drift."""
        windows, drift = [], None
        for columns, forecaster in self._parts.values():
            window, report = forecaster.update(time, values[columns], healthy)
            windows.append(window)
            drift = drift or report
        if not any(each.progress == 1 for _, each in self._parts.values()):
            return None, drift
        window = windows[0] if len(windows) == 1 else _join(*windows)
        if self._setpoints.any():
            batch_plan = None if plan is None else plan[None]
            window = apply_setpoint_plan(window, self._setpoints, batch_plan)
        return window, drift

    def state(self) -> State:
        return nest_states(**{name: each.state() for name, (_, each) in self._parts.items()})

    def restore(self, state: State) -> None:
        for name, (_, forecaster) in self._parts.items():
            forecaster.restore(extract_state(state, name))


def _join(*windows: ForecastWindow) -> ForecastWindow:
    past, forecast, margin, ready = (
        np.concatenate([getattr(window, name) for window in windows], axis=-1)
        for name in ("past", "forecast", "margin", "ready")
    )
    return ForecastWindow(past, forecast, margin, ready)
