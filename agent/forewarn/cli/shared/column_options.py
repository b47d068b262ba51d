"""The options that say what a history's columns are. Each overrides what inference would assume."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from forewarn.cli.shared.options import Duration
from forewarn.errors import InputError

if TYPE_CHECKING:
    from forewarn.config.schema import Condition, Role
    from forewarn.history.declared_machine import Overrides

NONE = "none"


def _column_option(flag: str, name: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, name, multiple=True, metavar="COL", help=f"{text} Repeatable.")


ignore_option = _column_option("--ignore", "ignored", "A column to leave out.")
COLUMN_OPTIONS = (
    _column_option(
        "--event",
        "events",
        "A column that is 1 during an alarm or fault, and otherwise 0. It is something to "
        "predict, and not a sensor to forecast.",
    ),
    _column_option(
        "--setpoint",
        "setpoints",
        "A column that holds a controller's set-point, and not a measurement.",
    ),
    _column_option(
        "--context",
        "context",
        "A column, such as the weather or the load, that explains the measurements and is never "
        "blamed for an anomaly.",
    ),
    _column_option("--measurement", "measurements", "A column to watch as it is."),
    _column_option("--counter", "counters", "A column that holds a total, to watch as a rate."),
    _column_option("--angle", "angles", "A column that holds a direction in degrees."),
    ignore_option,
    click.option(
        "--invalid",
        multiple=True,
        metavar="VALUE",
        help='A number that means "no reading" in any column, or `none`. By default such numbers '
        "as 65535 and -9999 are recognised. Repeatable.",
    ),
    click.option(
        "--running-when",
        metavar="CONDITION",
        help="When the machine runs, as `'COL>VALUE'` or `'COL<VALUE'`, or `none` to watch it at "
        "all times. By default the config's, or else what the history shows.",
    ),
    click.option(
        "--settle",
        type=Duration(),
        help="How long to pause after a start or a change of set-point.",
    ),
    click.option(
        "--no-infer",
        is_flag=True,
        help="Assume nothing: every number is a reading, and every column that no option or "
        "config describes is a measurement.",
    ),
)


@dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """The values of `COLUMN_OPTIONS`."""

    events: tuple[str, ...] = ()
    setpoints: tuple[str, ...] = ()
    context: tuple[str, ...] = ()
    measurements: tuple[str, ...] = ()
    counters: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    invalid: tuple[str, ...] = ()
    running_when: str | None = None
    settle: float | None = None
    no_infer: bool = False

    def overrides(self, learn_frames: int | None = None) -> "Overrides":
        from forewarn.history.declared_machine import Overrides

        named: dict[Role, tuple[str, ...]] = {
            "measurement": self.measurements,
            "counter": self.counters,
            "angle": self.angles,
            "context": self.context,
            "setpoint": self.setpoints,
            "event": self.events,
        }
        invalid = tuple(_parse_number(text, "--invalid") for text in self.invalid if text != NONE)
        always_running = self.running_when == NONE
        condition = None if always_running else self.running_when
        return Overrides(
            {name: role for role, names in named.items() for name in names},
            self.ignored,
            invalid if self.invalid else None,
            None if condition is None else _parse_condition(condition),
            always_running,
            self.settle,
            learn_frames,
            not self.no_infer,
        )


def _parse_condition(text: str) -> "Condition":
    from forewarn.config.schema import Condition

    if not (match := re.fullmatch(r"(.+)([<>])([^<>]+)", text)):
        raise InputError("--running-when: write it in quotes like 'speed>100', or as none")
    name, value = match[1].strip(), _parse_number(match[3], "--running-when")
    return Condition(sensor=name, **{"above" if match[2] == ">" else "below": value})


def _parse_number(text: str, flag: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{flag}: '{text}' is not a number; write it like -999.9")
