"""The `replay` command."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.shared.history_options import history_file_options
from forewarn.cli.shared.machine_options import MachineOptions, machine_definition_options
from forewarn.cli.shared.options import EXISTING_PATH, PATH, json_option
from forewarn.cli.shared.output import open_atomically, print_json, print_note
from forewarn.cli.shared.output_names import (
    check_output_patterns,
    unique_name_parts,
    with_name_parts,
)
from forewarn.cli.shared.report_output import (
    check_output_paths,
    format_file_names,
    print_report,
    report_option,
    write_html_report,
)
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.config.schema import Machine
    from forewarn.history.reader import HistoryTable, ReadOptions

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
@click.option(
    "--each",
    is_flag=True,
    help="Replay each of FILES as a recording of its own, instead of merging them into one.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Run up to N replays at a time, if there are several. By default one for each core.",
)
@json_option
def replay(each: bool, jobs: int | None, **options: Any) -> None:
    """Show which alarms the agent would have raised on history files.

    FILES are CSV or xlsx files, archives or folders. No config is needed, and nothing is stored or
    published. With --json it prints every alarm event, and then the summary.

    With --each, or with a config of several machines and no --machine, there are several replays.
    Each adds its file's or machine's name to --out and --report, as in out.oven.csv.
    """
    from forewarn.cli.shared.process_pool import usable_cores
    from forewarn.config.loading import load_config

    request = _Request(**options)
    config_path, name = request.machine_options.config_path, request.machine_options.machine
    machines = {}
    if config_path:
        config = load_config(config_path)
        if name or len(config.machines) == 1:
            config.select_machine(name)
        else:
            machines = config.machines
    if not each and not machines:
        check_output_paths(request.files, request.out, request.report)
        _replay(request)
        return

    check_output_patterns(request.files, request.out, request.report)
    (_replay_each_file if each else _replay_machines)(request, machines, jobs or usable_cores())


@dataclass(frozen=True)
class _Request:
    """The options of one replay, or of several before they are divided by file and by machine."""

    files: tuple[Path, ...]
    read_options: "ReadOptions"
    machine_options: MachineOptions
    learn: int | None
    model: Path | None
    out: Path | None
    report: Path | None
    as_json: bool
    name_parts: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    """What tells this replay from the others, as the keys that are added to its JSON records."""

    def for_part(self, name_part: str, **labels: str) -> "_Request":
        return replace(self, name_parts=(*self.name_parts, name_part), labels=self.labels | labels)

    @property
    def paths(self) -> tuple[Path | None, Path | None]:
        """This replay's own --out and --report."""
        out, report = (with_name_parts(path, self.name_parts) for path in (self.out, self.report))
        return out, report


def _replay_each_file(request: _Request, machines: "dict[str, Machine]", limit: int) -> None:
    """Replays each file in a process, for each of `machines` if there are any."""
    from forewarn.cli.shared.process_pool import Job, run_in_processes

    files, jobs = list(dict.fromkeys(request.files)), []
    stems = (file.absolute().stem for file in files)
    machine_parts = unique_name_parts(machines)
    for file, part in zip(files, unique_name_parts(stems), strict=True):
        name = click.format_filename(file)
        one = replace(request.for_part(part, recording=name), files=(file,))
        for written in [one.for_part(each) for each in machine_parts] or [one]:
            check_output_paths(files, *written.paths)
        if machines:
            jobs.append(
                Job(name, partial(_replay_machines, one, machines, limit // len(files) or 1))
            )
        else:
            jobs.append(Job(name, partial(_replay, one)))
    print_note(f"Recordings to replay: {len(jobs)}, up to {limit} at a time.")
    run_in_processes(jobs, limit)


def _replay_machines(request: _Request, machines: "dict[str, Machine]", limit: int) -> None:
    """Reads the files, and replays each machine that has columns in them in a process."""
    from forewarn.cli.shared.process_pool import Job, run_in_processes
    from forewarn.history.reader import HistoryTable

    tables: dict[float, HistoryTable] = {}

    def read(machine: "Machine") -> HistoryTable:
        """Reads the files once for each step, since a file with no times depends on it."""
        step = request.read_options.step or machine.step
        if step not in tables:
            options = replace(request.read_options, step=step)
            note = (lambda _: None) if tables else print_note
            tables[step] = HistoryTable(request.files, options, note)
        return tables[step]

    columns = read(next(iter(machines.values()))).columns
    usable = set(columns) - set(request.machine_options.ignored)
    jobs, absent = [], []
    for (name, machine), part in zip(machines.items(), unique_name_parts(machines), strict=True):
        if usable.isdisjoint(machine.sensors):
            absent.append(name)
            continue
        options = replace(request.machine_options, machine=name)
        one = replace(request.for_part(part, machine=name), machine_options=options)
        check_output_paths(one.files, *one.paths)
        jobs.append(Job(name, partial(_replay, one, read(machine))))
    if not jobs:
        raise InputError(
            "no column has the name of a sensor of any machine; "
            f"rename the columns ({', '.join(columns[:5])}) or the sensors"
        )
    if absent:
        print_note(f"Not replayed, since no column is one of their sensors: {', '.join(absent)}.")
    run_in_processes(jobs, limit)


def _replay(request: _Request, history: "HistoryTable | None" = None) -> None:
    """Replays one machine on one recording, and prints and writes the results."""
    import numpy as np

    from forewarn.core.payloads import event_payload
    from forewarn.history.backtest import BlockCallback, backtest
    from forewarn.history.csv_writing import ReplayCsvWriter
    from forewarn.history.reports import metrics, sections
    from forewarn.history.reports.downsampling import MinMaxDownsampler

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
            on_block.append(ReplayCsvWriter(file, machine, [*alarms]).write)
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
