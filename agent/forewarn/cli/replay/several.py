"""Divides a replay by file and by machine, and runs the parts in processes."""

from dataclasses import replace
from functools import partial

import click

from forewarn.cli.replay.output_names import unique_name_parts
from forewarn.cli.replay.process_pool import Job, run_in_processes
from forewarn.cli.replay.single import ReplayRequest, replay_one
from forewarn.cli.shared.output import check_output_paths, print_note
from forewarn.config.schema import Machine
from forewarn.errors import InputError
from forewarn.history.reader import HistoryTable


def replay_each_file(request: ReplayRequest, machines: dict[str, Machine], limit: int) -> None:
    """Replays each file in a process, for each of `machines` if there are any."""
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
                Job(name, partial(replay_machines, one, machines, limit // len(files) or 1))
            )
        else:
            jobs.append(Job(name, partial(replay_one, one)))
    print_note(f"Recordings to replay: {len(jobs)}, up to {limit} at a time.")
    run_in_processes(jobs, limit)


def replay_machines(request: ReplayRequest, machines: dict[str, Machine], limit: int) -> None:
    """Reads the files, and replays each machine that has columns in them in a process."""
    tables: dict[float, HistoryTable] = {}

    def read(machine: Machine) -> HistoryTable:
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
        jobs.append(Job(name, partial(replay_one, one, read(machine))))
    if not jobs:
        raise InputError(
            "no column has the name of a sensor of any machine; "
            f"rename the columns ({', '.join(columns[:5])}) or the sensors"
        )
    if absent:
        print_note(f"Not replayed, since no column is one of their sensors: {', '.join(absent)}.")
    run_in_processes(jobs, limit)
