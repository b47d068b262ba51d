"""The life cycle of an alarm, after ISA-18.2. docs/alarms.md is drawn from this table."""

from enum import StrEnum, auto
from typing import Literal

Change = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]


class State(StrEnum):
    NORMAL = auto()
    UNACKNOWLEDGED = auto()
    ACKNOWLEDGED = auto()
    RETURNED = auto()
    """To normal, but not yet acknowledged."""
    SHELVED = auto()
    SUPPRESSED = auto()
    """By design."""


class Trigger(StrEnum):
    ABNORMAL = auto()
    NORMAL = auto()
    SUPPRESS = auto()
    ACKNOWLEDGE = auto()
    SHELVE = auto()
    UNSHELVE = auto()


# The next state, and the event. With no event, only the retained state changes. A pair that is
# not listed changes nothing.
TRANSITIONS: dict[tuple[State, Trigger], tuple[State, Change | None]] = {
    (State.NORMAL, Trigger.ABNORMAL): (State.UNACKNOWLEDGED, "raised"),
    (State.NORMAL, Trigger.SUPPRESS): (State.SUPPRESSED, None),
    (State.UNACKNOWLEDGED, Trigger.NORMAL): (State.RETURNED, "cleared"),
    (State.UNACKNOWLEDGED, Trigger.ACKNOWLEDGE): (State.ACKNOWLEDGED, "acknowledged"),
    (State.UNACKNOWLEDGED, Trigger.SUPPRESS): (State.SUPPRESSED, "cleared"),
    (State.ACKNOWLEDGED, Trigger.NORMAL): (State.NORMAL, "cleared"),
    (State.ACKNOWLEDGED, Trigger.SUPPRESS): (State.SUPPRESSED, "cleared"),
    (State.RETURNED, Trigger.ABNORMAL): (State.UNACKNOWLEDGED, "raised"),
    (State.RETURNED, Trigger.ACKNOWLEDGE): (State.NORMAL, "acknowledged"),
    (State.RETURNED, Trigger.SUPPRESS): (State.SUPPRESSED, None),
    (State.SUPPRESSED, Trigger.ABNORMAL): (State.UNACKNOWLEDGED, "raised"),
    (State.SUPPRESSED, Trigger.NORMAL): (State.NORMAL, None),
    (State.SHELVED, Trigger.UNSHELVE): (State.NORMAL, "unshelved"),
    **{(state, Trigger.SHELVE): (State.SHELVED, "shelved") for state in State},
}

AWAITING = (State.UNACKNOWLEDGED, State.RETURNED)
"""The states that an operator has yet to acknowledge."""
ANNUNCIATED = (State.UNACKNOWLEDGED, State.ACKNOWLEDGED)
