"""What inference finds: a profile of each column, and the assumptions that it tells the user."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

ColumnKind = Literal[
    "measurement", "counter", "angle", "setpoint", "state", "alarm flag",
    "row number", "clock", "hour counter", "constant", "stuck", "copy", "empty",
]  # fmt: skip


class Derivation(NamedTuple):
    """How a copy follows from the column that it repeats: as `source` × `scale` + `offset`."""

    source: str
    scale: float
    offset: float


@dataclass(frozen=True)
class ColumnProfile:
    """What a column seems to be, and what is wrong with its values."""

    kind: ColumnKind
    readings: int
    """The number of rows in which it has a value that counts."""
    invalid: dict[float, int] = field(default_factory=dict)
    """Each value that counts as missing because it stands for "no reading", with its rows."""
    out_of_range: int = 0
    """The rows that count as missing because they are outside the config's `valid` range."""
    derivation: Derivation | None = None
    """For a copy: how it follows from the original."""
    value: float | None = None
    """For a constant: its value."""

    @property
    def original(self) -> str | None:
        return self.derivation.source if self.derivation else None


@dataclass(frozen=True)
class Assumption:
    """One thing that was assumed or is suggested, and how to override it."""

    text: str
    """A sentence, such as "Counters, watched as rates: 'hours', 'kWh'."."""
    override: str
    """The flag or config key, such as `--measurement COL`."""

    def __str__(self) -> str:
        return f"{self.text} ({self.override})"
