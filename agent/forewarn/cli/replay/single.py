"""One replay of one machine: its options, and the printing and writing of its results."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import click

from forewarn.cli.replay.output_names import with_name_parts
from forewarn.cli.shared.machine_options import MachineOptions
from forewarn.cli.shared.output import open_atomically, print_json, print_note
from forewarn.cli.shared.report_output import format_file_names, print_report, write_html_report
from forewarn.core.payloads import event_payload
from forewarn.history.backtest import BlockCallback, backtest
from forewarn.history.reader import HistoryTable, ReadOptions
from forewarn.history.replay_csv import ReplayCsvWriter
from forewarn.history.reports import metrics, sections
from forewarn.history.reports.frame_store import FrameStore
from forewarn.history.reports.verdict import reach_verdict

MAX_PRINTED_EPISODES = 25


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
    store = FrameStore(machine)
    on_block: list[BlockCallback] = [store.add] if report else []
    with ExitStack() as stack:
        if out:
            alarms = dict.fromkeys(
                [*(key.alarm for key in monitor.predictions.keys), *machine.all_alarms]
            )
            file = stack.enter_context(open_atomically(out))
            writer = ReplayCsvWriter(
                file, recording.machine, [*alarms], recording.declared, recording.columns
            )
            on_block.append(writer.write)
        result = backtest(
            recording,
            monitor,
            on_block,
            lambda event: print_json(event_payload(event) | labels) if as_json else None,
        )

    if note := monitor.learning_note:
        print_note(note)
    summary = metrics.replay_summary(result, monitor.wear) | metrics.recording_summary(recording)
    verdict = reach_verdict(result, monitor, summary)
    tables = [sections.episodes_section(result, MAX_PRINTED_EPISODES)]
    tables += [sections.events_section(summary["events"])] if summary["events"] else []
    if labels and not as_json:
        click.echo(f"\n== {': '.join(labels.values())} ==\n")
    # The verdict comes last, where the terminal leaves it in view.
    print_report([*tables, verdict], [summary | {"verdict": verdict.headline} | labels], as_json)
    if report:
        from forewarn.history.reports.replay_page import render_replay_page

        title = f"Replay of {format_file_names(request.files)}"
        title += f": {labels['machine']}" if "machine" in labels else ""
        page = render_replay_page(title, verdict, recording, result, store, summary["events"])
        write_html_report(report, page)
