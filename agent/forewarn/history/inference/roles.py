"""Gives each column the role that suits its kind, or leaves it out."""

from collections.abc import Collection

from msgspec.structs import replace

from forewarn.config.schema import Machine, Role
from forewarn.history.declared_machine import with_roles
from forewarn.history.inference.records import ColumnKind, ColumnProfile

ROLES: dict[ColumnKind, Role] = {
    "measurement": "measurement",
    "counter": "counter",
    "angle": "angle",
    "setpoint": "setpoint",
    "state": "context",
}
"""A column of any other kind is left out."""
TRAINING_ROLES: dict[ColumnKind, Role] = {
    "measurement": "measurement",
    "angle": "measurement",
    "stuck": "measurement",
    "setpoint": "setpoint",
    "state": "context",
    "alarm flag": "context",
}
"""A bundle fits only a config with the same counters and angles, so it gets none unasked. It keeps
stuck inputs and alarm flags, since those may foretell a fault."""


def with_inferred_roles(
    machine: Machine,
    columns: dict[str, ColumnProfile],
    roles: dict[ColumnKind, Role],
    given: Collection[str],
    needed: Collection[str],
) -> Machine:
    """Returns the machine with a role for each sensor that was not `given` one.

    A sensor that is `needed`, by a bundle or a condition, is never left out and keeps its values.
    If no sensor would be left to watch, the machine is returned as it is.
    """
    kinds = {name: profile.kind for name, profile in columns.items() if name not in given}
    left_out = {name for name, kind in kinds.items() if kind not in roles} - set(needed)
    inferred = {
        name: roles[kind]
        for name, kind in kinds.items()
        if kind in roles and not (name in needed and kind in ("counter", "angle"))
    }
    kept = {name: sensor for name, sensor in machine.sensors.items() if name not in left_out}
    changed = with_roles(replace(machine, sensors=kept), inferred, {})
    return changed if changed.watched_sensors else machine
