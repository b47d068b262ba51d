"""The `demo` command."""

import logging

import click

from forewarn.cli.run import run_until_signalled
from forewarn.cli.shared.options import json_option
from forewarn.cli.shared.output import print_event, print_note
from forewarn.extras import require


@click.command()
@click.option(
    "--once",
    is_flag=True,
    help="Run at full speed, and exit after the first three faults. Otherwise the demo runs at "
    "60 times real time, with further random faults, until Ctrl-C.",
)
@json_option
def demo(once: bool, as_json: bool) -> None:
    """Show the agent at work on a simulated plastics extruder.

    The agent reads the simulator over Modbus, on a fast clock, and learns its normal behaviour.
    Then the melt cools, and later a heater fails. Last, the screw slows down, which is no fault,
    and then draws too much current for its speed. The air filter of its dryer has been clogging
    for weeks, and gets a wear warning with a date. Alarm events are printed as they arrive through
    a built-in MQTT broker. It needs the `demo` extra, and no config.
    """
    require("amqtt", "demo")
    from forewarn.demo.scenario import introduction, open_demo_agent

    logging.getLogger("forewarn").setLevel(logging.WARNING)
    with open_demo_agent(once, lambda event: print_event(event, as_json)) as agent:
        print_note(introduction(agent.config) + ("" if once else " Ctrl-C stops."))
        run_until_signalled(agent)
