"""One replay of one machine: its options, and the printing and writing of its results."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import click
import numpy as np

from forewarn.cli.replay.output_names import with_name_parts
from forewarn.cli.shared.machine_options import MachineOptions
from forewarn.cli.shared.output import open_atomically, print_json, print_note
from forewarn.cli.shared.report_output import format_file_names, print_report, write_html_report
from forewarn.core.payloads import event_payload
from forewarn.history.backtest import BlockCallback, backtest
from forewarn.history.csv_writing import ReplayCsvWriter
from forewarn.history.reader import HistoryTable, ReadOptions
from forewarn.history.reports import metrics, sections
from forewarn.history.reports.downsampling import MinMaxDownsampler

MAX_PRINTED_EPISODES = 25
MAX_HTML_EPISODES = 500


@dataclass(frozen=True)
class ReplayRequest:
    """The options of one replay, or of several before they are divided by file and by machine."""

    files: tuple[Path, ...]
    read_options: ReadOptions
    machine_options: MachineOptions
    learn: int | None
    model: Path | None
    out: Path | None
    report: Path | None
    as_json: bool
    name_parts: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    """What tells this replay from the others, as the keys that are added to its JSON records."""

    def for_part(self, name_part: str, **labels: str) -> "ReplayRequest":
        return replace(self, name_parts=(*self.name_parts, name_part), labels=self.labels | labels)

    @property
    def paths(self) -> tuple[Path | None, Path | None]:
        """This replay's own --out and --report."""
        out, report = (with_name_parts(path, self.name_parts) for path in (self.out, self.report))
        return out, report


def replay_one(request: ReplayRequest, history: HistoryTable | None = None) -> None:
    """Replays one machine on one recording, and prints and writes the results."""
    (out, report), labels, as_json = request.paths, request.labels, request.as_json
    recording, monitor = request.machine_options.open_with_monitor(
        request.files, request.read_options, request.model, request.learn, history=history
    )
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
            on_block.append(ReplayCsvWriter(file, recording, [*alarms]).write)
        result = backtest(
            recording,
            monitor,
            on_block,
            lambda event: print_json(event_payload(event) | labels) if as_json else None,
        )

    if note := monitor.learning_note:
        print_note(note)
    summary = metrics.replay_summary(result, monitor.wear)
    overview = [sections.summary_section(result, summary)]
    overview += [sections.events_section(summary["events"])] if summary["events"] else []
    episodes = sections.episodes_section(result, MAX_PRINTED_EPISODES)
    if labels and not as_json:
        click.echo(f"\n== {': '.join(labels.values())} ==\n")
    print_report([episodes, *overview], [summary | labels], as_json)
    if report:
        from forewarn.history.reports import plots

        timeline = sections.Section("Timeline", pictures=[plots.plot_timeline(result, plotted)])
        episodes = sections.episodes_section(result, MAX_HTML_EPISODES)
        title = f"Replay of {format_file_names(request.files)}"
        title += f": {labels['machine']}" if "machine" in labels else ""
        write_html_report(report, title, [*overview, timeline, episodes])
