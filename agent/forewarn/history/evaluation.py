"""The work of `evaluate`: scores a bundle as it is, and again with its networks not quantised."""

from dataclasses import dataclass

from forewarn.core.monitor import MachineMonitor
from forewarn.core.payloads import Payload
from forewarn.formatting import parse_time
from forewarn.history.backtest import BlockCallback, backtest
from forewarn.history.backtest_results import BacktestResult
from forewarn.history.forecast_errors import ForecastErrorSums
from forewarn.history.recording import Recording
from forewarn.history.reports.metrics import Costs, event_metrics, forecast_metrics


@dataclass(frozen=True)
class Evaluation:
    """The scores of a bundle on one recording, as the records that `evaluate --json` prints."""

    remarks: list[str]
    """Sentences that describe the bundle, and warn of anything that limits these scores."""
    forecasts: list[Payload]
    events: list[Payload]
    quantisation: Payload
    """The main scores with float networks, beside those with the quantised networks."""


def evaluate_bundle(
    recording: Recording,
    monitor: MachineMonitor,
    costs: Costs | None,
    on_block: BlockCallback,
) -> Evaluation:
    """Backtests the monitor's bundle on the recording, and returns its scores.

    A bundle with networks is backtested a second time with their float versions. `on_block` is
    called in the first backtest only.
    """
    bundle, machine = monitor.bundle, recording.machine
    assert bundle
    manifest = bundle.manifest
    sensors = [name for name in manifest.sensors if name not in manifest.setpoints]
    remarks = [
        "Forecaster: {}. Trained on {} to {}.".format(manifest.forecaster, *manifest.period),
        *(f"{name}: {model.method}." for model in manifest.predictors for name in model.thresholds),
        "As on the device, the forecaster goes on refitting itself on frames that have passed.",
    ]

    def score(
        monitor: MachineMonitor, *callbacks: BlockCallback
    ) -> tuple[BacktestResult, list[Payload], list[Payload]]:
        """Runs one backtest, and returns it with its forecast records and its event records."""
        errors = ForecastErrorSums(len(machine.sensors), machine.step)
        result = backtest(recording, monitor, [errors.add, *callbacks])
        events = [
            {"record": "event", **event_metrics(result, name, costs)} for name in result.timelines
        ]
        return result, forecast_metrics(errors, sensors, machine.column_indices(sensors)), events

    result, forecasts, events = score(monitor, on_block)
    start, end = map(parse_time, manifest.period)
    if result.first_time <= end and start <= result.last_time:
        remarks.append("Careful: this history overlaps the training period, which flatters it.")
    for key in monitor.predictions.keys:
        if key.alarm not in machine.all_alarms:
            remarks.append(f"{key.alarm} cannot be judged: this history has no such column.")
    quantisation: Payload = {"record": "quantisation", "networks": bundle.networks}
    if bundle.networks:
        _, float_forecasts, float_events = score(
            MachineMonitor(monitor.name, machine, bundle.with_float_weights())
        )
        quantisation |= {
            "float_ratio": float_forecasts[-1]["ratio"],
            "quantised_ratio": forecasts[-1]["ratio"],
            "auc": {
                event["event"]: [float_event["auc"], event["auc"]]
                for float_event, event in zip(float_events, events, strict=True)
                if event["predictable"]
            },
        }
    return Evaluation(remarks, forecasts, events, quantisation)
