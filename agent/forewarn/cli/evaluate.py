"""The `evaluate` command."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.history_options import history_file_options
from forewarn.cli.shared.machine_options import MachineOptions, machine_definition_options
from forewarn.cli.shared.options import EXISTING_PATH, json_option
from forewarn.cli.shared.output import check_output_paths
from forewarn.cli.shared.report_output import (
    format_file_names,
    print_report,
    report_option,
    write_html_report,
)
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.history.reader import ReadOptions


@click.command()
@history_file_options
@machine_definition_options
@click.option(
    "--model",
    type=EXISTING_PATH,
    metavar="DIR",
    help="The bundle to evaluate. By default the one that --config names.",
)
@click.option(
    "--miss-cost",
    type=click.FloatRange(0, 10**12),
    metavar="MONEY",
    help="The cost of an alarm or fault that comes with no warning, in any currency. If it is "
    "given, the results include the money that the warnings would have saved.",
)
@click.option(
    "--false-alarm-cost",
    type=click.FloatRange(0, 10**12),
    default=0,
    metavar="MONEY",
    help="The cost of a warning that no alarm follows, for use with --miss-cost. By default 0.",
)
@report_option
@json_option
def evaluate(
    files: tuple[Path, ...],
    read_options: "ReadOptions",
    machine_options: MachineOptions,
    model: Path | None,
    miss_cost: float | None,
    false_alarm_cost: float,
    report: Path | None,
    as_json: bool,
) -> None:
    """Measure how well trained models perform on history files.

    The models are a bundle, the folder that `train` makes. Give FILES from a period that it was
    not trained on. The results are the forecast errors, the alarms that were warned of, and the
    false warnings.
    """
    from forewarn.history.evaluation import evaluate_bundle
    from forewarn.history.forecast_errors import RecentForecasts
    from forewarn.history.reports.evaluation_page import MAX_PLOTTED_FRAMES, render_evaluation_page
    from forewarn.history.reports.metrics import Costs
    from forewarn.history.reports.sections import evaluation_sections

    check_output_paths([*files, machine_options.config_path], None, report)
    recording, monitor = machine_options.open_with_monitor(files, read_options, model)
    if not monitor.bundle:
        raise InputError("there is no bundle to judge; name one with --model")
    costs = None if miss_cost is None else Costs(miss_cost, false_alarm_cost)
    last_frames = RecentForecasts(len(recording.machine.sensors), MAX_PLOTTED_FRAMES)
    result = evaluate_bundle(recording, monitor, costs, last_frames.add)

    sections = evaluation_sections(result)
    records = [*result.forecasts, *result.events, result.quantisation]
    print_report([*sections.values()], records, as_json)
    if report:
        title = f"Evaluation on {format_file_names(files)}"
        page = render_evaluation_page(title, sections, result, recording.machine, last_frames)
        write_html_report(report, page)
