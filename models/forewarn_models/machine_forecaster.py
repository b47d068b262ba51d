"""The forecasts of all of a machine's sensors, of which a bundle may cover some."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from forewarn_models.arrays import Flags, Floats, State, extract_state, nest_states
from forewarn_models.bundle import Bundle
from forewarn_models.forecast.forecaster import Forecaster, Forecasts, ForecastWindow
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

    @property
    def window(self) -> int:
        """How many frames the past of a forecast has."""
        return max(each.window for _, each in self._parts.values())

    def start(self, times: Floats, values: Floats) -> None:
        for columns, forecaster in self._parts.values():
            forecaster.start(times, values[:, columns])

    def finish(self, healthy: Flags, plan: Floats | None) -> Forecasts:
        parts = [forecaster.finish(healthy) for _, forecaster in self._parts.values()]
        forecasts = parts[0] if len(parts) == 1 else _join(*parts)
        if not self._setpoints.any():
            return forecasts
        return replace(
            forecasts, latest=apply_setpoint_plan(forecasts.latest, self._setpoints, plan)
        )

    def state(self) -> State:
        return nest_states(**{name: each.state() for name, (_, each) in self._parts.items()})

    def restore(self, state: State) -> None:
        for name, (_, forecaster) in self._parts.items():
            forecaster.restore(extract_state(state, name))


def _join(trained: Forecasts, own: Forecasts) -> Forecasts:
    def past(frames: slice) -> Floats:
        return np.concatenate([trained.past(frames), own.past(frames)], axis=-1)

    values, forecast, margin, ready = (
        np.concatenate([getattr(each.latest, name) for each in (trained, own)], axis=-1)
        for name in ("past", "forecast", "margin", "ready")
    )
    latest = ForecastWindow(values, forecast, margin, ready)
    return Forecasts(latest, past, trained.drift, min(trained.first, own.first))
