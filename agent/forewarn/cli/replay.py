"""The `replay` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from forewarn.cli.shared.history_options import history_file_options
from forewarn.cli.shared.machine_options import MachineOptions, machine_definition_options
from forewarn.cli.shared.options import EXISTING_PATH, PATH, json_option
from forewarn.cli.shared.output import open_atomically, print_json, print_note
from forewarn.cli.shared.report_output import (
    check_output_paths,
    format_file_names,
    print_report,
    report_option,
    write_html_report,
)

if TYPE_CHECKING:
    from forewarn.history.reader import ReadOptions

MAX_PRINTED_EPISODES = 25
MAX_HTML_EPISODES = 500


@click.command()
@history_file_options
@machine_definition_options
@click.option(
    "--learn",
    type=click.IntRange(50, 1_000_000),
    metavar="N",
    help="Learn what is normal from the first N frames. By default the config's learning period, "
    "or else 1,440 frames.",
)
@click.option(
    "--model",
    type=EXISTING_PATH,
    metavar="DIR",
    help="Use this bundle, a folder of models made by `train`. By default the config's, if any.",
)
@click.option(
    "--out",
    type=PATH,
    metavar="FILE",
    help="Also write each frame's anomaly score, forecasts, alarm risks, expected values, "
    "wear and times to limits to this CSV file.",
)
@report_option
@json_option
def replay(
    files: tuple[Path, ...],
    read_options: "ReadOptions",
    machine_options: MachineOptions,
    learn: int | None,
    model: Path | None,
    out: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Show which alarms the agent would have raised on history files.

    FILES are CSV or xlsx files, archives or folders. No config is needed, and nothing is stored or
    published. With --json it prints every alarm event, and then the summary.
    """
    import numpy as np

    from forewarn.core.payloads import event_payload
    from forewarn.history.backtest import BlockCallback, backtest
    from forewarn.history.csv_writing import ReplayCsvWriter
    from forewarn.history.reports import metrics, sections
    from forewarn.history.reports.downsampling import MinMaxDownsampler

    check_output_paths(files, out, report)
    recording, monitor = machine_options.open_with_monitor(files, read_options, model, learn)
    machine = recording.machine
    plotted = MinMaxDownsampler(len(machine.sensors) + 1)  # the last column is the anomaly score
    on_block: list[BlockCallback] = []
    if report:
        on_block.append(
            lambda block: plotted.add(
                block.frames.times, np.column_stack([block.frames.mean, block.score])
            )
        )
    with ExitStack() as stack:
        if out:
            alarms = dict.fromkeys(
                [*(key.alarm for key in monitor.predictions.keys), *machine.all_alarms]
            )
            file = stack.enter_context(open_atomically(out))
            on_block.append(ReplayCsvWriter(file, machine, [*alarms]).write)
        result = backtest(
            recording,
            monitor,
            on_block,
            lambda event: print_json(event_payload(event)) if as_json else None,
        )

    if note := monitor.learning_note:
        print_note(note)
    summary = metrics.replay_summary(result, monitor.wear)
    overview = [sections.summary_section(result, summary)]
    overview += [sections.events_section(summary["events"])] if summary["events"] else []
    episodes = sections.episodes_section(result, MAX_PRINTED_EPISODES)
    print_report([episodes, *overview], [summary], as_json)
    if report:
        from forewarn.history.reports import plots

        timeline = sections.Section("Timeline", pictures=[plots.plot_timeline(result, plotted)])
        episodes = sections.episodes_section(result, MAX_HTML_EPISODES)
        title = f"Replay of {format_file_names(files)}"
        write_html_report(report, title, [*overview, timeline, episodes])
