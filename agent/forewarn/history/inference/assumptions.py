"""The sentences that tell the user what inference assumed, and how to override it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from forewarn.config.schema import DEFAULT_LEARN_FRAMES, Condition, Machine
from forewarn.formatting import format_duration
from forewarn.history.inference.records import Assumption, ColumnKind, ColumnProfile
from forewarn.history.inference.roles import ROLES
from forewarn.history.reader.report import quote
from forewarn.history.validity import Validity

MAX_NAMES, MAX_SENTINELS = 3, 6
"""A longer list is cut short. The report and `--json` have every column."""
_TREATMENTS = {
    "setpoint": "Set-points, never blamed",
    "context": "On/off states, used as context and never blamed",
    "counter": "Counters, watched as rates",
    "angle": "Angles",
}
_PLURALS: dict[ColumnKind, str] = {
    "setpoint": "set-points",
    "state": "on/off states",
    "stuck": "stuck inputs",
    "copy": "copies of other columns",
    "empty": "no readings",
}


def _listed(items: Sequence[str], separator: str = ", ", most: int = MAX_NAMES) -> str:
    shown = items[:most] if len(items) > most + 1 else items
    more = f" and {len(items) - len(shown)} more" if len(shown) < len(items) else ""
    return separator.join(shown) + more


def _names(names: Sequence[str]) -> str:
    return _listed([quote(name) for name in names])


def _by_kind(columns: dict[str, ColumnProfile]) -> str:
    groups = defaultdict(list)
    for name, profile in columns.items():
        groups[_PLURALS.get(profile.kind, f"{profile.kind}s")].append(name)
    return "; ".join(f"{kind} ({_names(names)})" for kind, names in groups.items())


def describe_sentinels(sentinels: dict[str, Validity]) -> str:
    """Returns a text such as `65535 in 'a', 'b'; -9999 in 'c'`."""
    groups = defaultdict(list)
    for name, validity in sentinels.items():
        codes = _listed([f"{code:.10g}" for code in validity.invalid])
        groups[codes + (" and other extreme values" if validity.valid else "")].append(name)
    places = [f"{values} in {_names(names)}" for values, names in groups.items()]
    return _listed(places, "; ", MAX_SENTINELS)


def of_sentinels(sentinels: dict[str, Validity]) -> Assumption:
    return Assumption(
        f"Sentinels, taken as missing: {describe_sentinels(sentinels)}.",
        "--invalid VALUE or none; keys invalid and valid",
    )


def of_roles(
    declared: Machine, inferred: Machine, columns: dict[str, ColumnProfile]
) -> Iterator[Assumption]:
    for role, treatment in _TREATMENTS.items():
        names = [n for n in inferred.sensors_with_role(role) if declared.sensors[n].role != role]
        if names:
            yield Assumption(f"{treatment}: {_names(names)}.", "--measurement COL")
    left_out = {name: each for name, each in columns.items() if name not in inferred.sensors}
    flags = [name for name, each in left_out.items() if each.kind == "alarm flag"]
    if others := {name: each for name, each in left_out.items() if name not in flags}:
        yield Assumption(f"Left out: {_by_kind(others)}.", "--measurement COL")
    if flags:
        yield Assumption(
            f"Left out, since they may be alarm flags: {_names(flags)}.",
            "--event COL if so, or --context COL",
        )


def of_config(
    machine: Machine, columns: dict[str, ColumnProfile], other_columns: Sequence[str]
) -> Iterator[Assumption]:
    """A config's roles stand, as they would live. Those that seem wrong are only pointed out."""
    if other_columns:
        yield Assumption(
            f"Left out, since the machine has no such sensors: {_names(other_columns)}.",
            "key sensors",
        )
    doubtful = {
        name: profile
        for name, profile in columns.items()
        if machine.sensors[name].role == "measurement"
        and ROLES.get(profile.kind) != "measurement"
        and profile.kind not in ("constant", "empty", "copy")
    }
    if doubtful:
        yield Assumption(
            f"The config has these as measurements, but they look like {_by_kind(doubtful)}.",
            "key role",
        )


def of_running(
    condition: Condition, share: float, stops_in_learning: int | None = None
) -> Assumption:
    """`stops_in_learning` is given if the condition is not used, since stops are learned too."""
    text = (
        f"The machine runs while {quote(condition.sensor)} is above {condition.above:g}, "
        f"which is {share:.0%} of the time. "
    )
    if stops_in_learning is None:
        text += "Only that time is learned and judged."
    else:
        text += f"It stops {stops_in_learning} times during learning, so stops are watched too."
    return Assumption(text, "--running-when 'COL>VALUE' or none")


def of_settling(seconds: float) -> Assumption:
    return Assumption(
        f"Nothing is judged for {format_duration(seconds)} after a start or a change of set-point.",
        "--settle DURATION",
    )


def of_short_learning(machine: Machine) -> Assumption:
    frames = machine.learn_frames
    return Assumption(
        f"The history is too short to learn from the usual {DEFAULT_LEARN_FRAMES:,} frames, so "
        f"its first {frames:,} ({format_duration(frames * machine.step)}) are taken as healthy.",
        "replay --learn N",
    )


def of_step(step: float, suggested: float) -> Assumption:
    now, then = (format_duration(DEFAULT_LEARN_FRAMES * each) for each in (step, suggested))
    return Assumption(
        f"A step of {format_duration(suggested)} would suit it better than "
        f"{format_duration(step)}: {DEFAULT_LEARN_FRAMES:,} frames of learning would cover {then}, "
        f"not {now}.",
        f"--step {suggested:g}s",
    )
