"""The `replay` command. Its other modules are imported only when it runs."""

from typing import Any

import click

from forewarn.cli.shared.history_options import history_file_options
from forewarn.cli.shared.machine_options import machine_definition_options
from forewarn.cli.shared.options import EXISTING_PATH, PATH, json_option
from forewarn.cli.shared.output import check_output_paths
from forewarn.cli.shared.report_output import report_option


@click.command()
@history_file_options
@machine_definition_options
@click.option(
    "--learn",
    type=click.IntRange(50, 1_000_000),
    metavar="N",
    help="Learn what is normal from the first N frames. By default the config's learning period, "
    "or else 1,440 frames of running time, or a third of a shorter history.",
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

    FILES are CSV, xlsx, JSON lines or Parquet files, archives or folders. No config is needed: it
    works out what the columns are, and says what it assumed. Nothing is stored or published.
    With --json it prints every alarm event, and then the summary.

    With --each, or with a config of several machines and no --machine, there are several replays.
    Each adds its file's or machine's name to --out and --report, as in out.oven.csv.
    """
    from forewarn.cli.replay.output_names import check_output_patterns
    from forewarn.cli.replay.process_pool import usable_cores
    from forewarn.cli.replay.several import replay_each_file, replay_machines
    from forewarn.cli.replay.single import ReplayRequest, replay_one
    from forewarn.config.loading import load_config

    request = ReplayRequest(**options)
    config_path, name = request.machine_options.config_path, request.machine_options.machine
    machines = {}
    if config_path:
        config = load_config(config_path)
        if name or len(config.machines) == 1:
            config.select_machine(name)
        else:
            machines = config.machines
    if not each and not machines:
        check_output_paths([*request.files, config_path], request.out, request.report)
        replay_one(request)
        return

    check_output_patterns(request.files, request.out, request.report)
    (replay_each_file if each else replay_machines)(request, machines, jobs or usable_cores())
