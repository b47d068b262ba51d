"""The life cycle of an alarm, after ISA-18.2."""

from enum import Enum, StrEnum, auto
from typing import Literal

Change = Literal["raised", "cleared"]


class State(StrEnum):
    NORMAL = auto()
    UNACKNOWLEDGED = auto()
    RETURNED = auto()


class Trigger(Enum):
    ABNORMAL = auto()
    NORMAL = auto()


TRANSITIONS: dict[tuple[State, Trigger], tuple[State, Change]] = {
    (State.NORMAL, Trigger.ABNORMAL): (State.UNACKNOWLEDGED, "raised"),
    (State.UNACKNOWLEDGED, Trigger.NORMAL): (State.RETURNED, "cleared"),
    (State.RETURNED, Trigger.ABNORMAL): (State.UNACKNOWLEDGED, "raised"),
}
