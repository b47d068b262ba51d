"""How a condition reports its findings for a block of frames."""

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.records import Finding


class BlockFindings(NamedTuple):
    """A condition's findings for a block, which are worked out in order as the board changes.

    Most frames have none, so the pipeline asks only for the first frame, for those in `rows`, and
    for any frame after the board has changed.
    """

    rows: Container[int]
    """The frames that may have a finding although the board has not changed."""
    find: Callable[[int, AlarmBoard], Iterable[Finding]]
    """Returns the findings of one frame. It only reads the board."""
