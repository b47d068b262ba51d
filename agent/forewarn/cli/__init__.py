"""The command line. Commands import what they need when run, to keep the daemon small."""

import logging
import os
import sys

import click

from forewarn import __version__
from forewarn.cli import (
    archiving,
    backtesting,
    commissioning,
    converting,
    operating,
    running,
    simulating,
    training,
)
from forewarn.errors import InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def forewarn() -> None:
    """Early warnings and anomaly alarms for a machine, from Modbus to MQTT."""


for module in (
    running,
    simulating,
    commissioning,
    operating,
    converting,
    archiving,
    backtesting,
    training,
):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            forewarn.add_command(command)


def main() -> None:
    # The matrices are small: BLAS threads would only cost memory, and time that polling needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%F %T")
    logging.getLogger("forewarn").setLevel(logging.INFO)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    try:
        forewarn(prog_name="forewarn")
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {place}{error.strerror or error}", err=True)
        sys.exit(2)
