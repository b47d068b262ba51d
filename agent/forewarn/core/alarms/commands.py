"""Operators' commands, which come from the command line, the page or MQTT."""

from collections.abc import Collection
from typing import Annotated, Literal, Protocol

import msgspec
from msgspec import Meta, Struct

from forewarn.config.alarm_terms import AlarmKind
from forewarn.config.schema import AlarmPolicy, Config
from forewarn.core.payloads import Payload
from forewarn.core.records import AlarmKey, CommandChannel, Verdict
from forewarn.errors import InputError, suggest_name
from forewarn.formatting import format_duration, parse_duration

MAX_COMMAND_BYTES = 16_384
"""It holds the longest note and name, even if JSON escapes each character in 12 bytes."""
SingleLineText = Annotated[
    str, Meta(min_length=1, max_length=200, pattern=r"\A[^\x00-\x1f\x7f]*\Z")
]
NoteText = Annotated[
    str, Meta(min_length=1, max_length=1000, pattern=r"\A[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]*\Z")
]
"""It may have tabs and line breaks, but no other control characters."""
Seq = Annotated[int, Meta(ge=1, le=2**53)]
ALL_ALARMS = "*"
REMARK_KEYS = {"note": ("seq", "text"), "mark": ("seq", "verdict")}
"""The commands that concern one occurrence of an alarm, with the keys that each needs."""


class Command(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An operator's command about an alarm, one of its occurrences, or a machine's new normal."""

    command: Literal["acknowledge", "shelve", "unshelve", "accept", "note", "mark"]
    by: SingleLineText
    """The name of the person who gives the command. It is recorded without being verified."""
    machine: SingleLineText | None = None
    alarm: SingleLineText | None = None
    kind: AlarmKind | None = None
    duration: SingleLineText = "1h"
    reason: SingleLineText | None = None
    seq: Seq | None = None
    """That of the `raised` event of the occurrence to note or mark."""
    text: NoteText | None = None
    verdict: Verdict | None = None

    def __post_init__(self) -> None:
        needed = REMARK_KEYS.get(self.command, ())
        for key in ("seq", "text", "verdict"):
            if (getattr(self, key) is None) == (key in needed):
                raise ValueError(f"{self.command} {'needs' if key in needed else 'takes no'} {key}")
        if self.reason and self.command != "shelve":
            raise ValueError(f"{self.command} takes no reason")

    @classmethod
    def parse(cls, payload: bytes) -> "Command":
        if len(payload) > MAX_COMMAND_BYTES:
            raise InputError(f"a command has at most {MAX_COMMAND_BYTES} bytes")
        try:
            return msgspec.json.decode(payload, type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(f"not a command: {str(error)[:200]!r}") from error

    def targets(self, known: Collection[AlarmKey]) -> list[AlarmKey]:
        """Returns the alarms that the command names, or raises `InputError`.

        Without `kind`, it names a limit alarm and its prediction. The machine may be left out if
        only one machine has an alarm of that name.
        """
        if self.machine and not known:
            raise InputError("there are no alarms yet")
        keys = [key for key in known if self.machine in (None, key.machine)]
        if self.machine and not keys:
            machines = sorted({key.machine for key in known})
            raise InputError(f"no machine '{self.machine}'; {suggest_name(self.machine, machines)}")
        if self.alarm is None:
            raise InputError("name the alarm")
        if self.alarm == ALL_ALARMS and self.command == "acknowledge":
            return keys
        named = [key for key in keys if key.alarm == self.alarm]
        if not named:
            alarms = sorted({key.alarm for key in keys})
            raise InputError(f"no alarm '{self.alarm}'; {suggest_name(self.alarm, alarms)}")
        if len(machines := sorted({key.machine for key in named})) > 1:
            raise InputError(f"'{self.alarm}' is on {' and '.join(machines)}; name the machine")
        if not (chosen := [key for key in named if self.kind in (None, key.kind)]):
            raise InputError(f"'{self.alarm}' has no {self.kind} alarm")
        return chosen

    def shelving_seconds(self, policy: AlarmPolicy) -> float:
        try:
            seconds = parse_duration(self.duration)
        except ValueError as error:
            raise InputError(str(error)) from error
        if not 1 <= seconds <= policy.longest_shelf:
            longest = format_duration(policy.longest_shelf)
            raise InputError(f"shelve for 1 s to {longest}, or raise alarms.longest_shelf")
        return seconds


class AgentApi(Protocol):
    """The interface of a running agent for its outputs: status, trends and commands.

    Any thread may call it.
    """

    config: Config
    """The config in use. A reload replaces it."""

    def status(self) -> Payload: ...

    def trends(self, machine: str, *sensors: str) -> Payload:
        """Returns the recent frames of these sensors, or of all if none is named."""

    def command(self, command: Command, via: CommandChannel) -> list[Payload]: ...

    def submit_mqtt_command(self, payload: bytes) -> None: ...
