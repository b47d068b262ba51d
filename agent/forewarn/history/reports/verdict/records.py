"""The parts of a verdict, which the terminal and the page both show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from forewarn.history.episodes import Episode

Tone = Literal["alarm", "warning", "normal", "unknown"]


class Statement(NamedTuple):
    """A sentence or two, and the episode that the page links them to."""

    text: str
    episode: Episode | None = None


@dataclass(frozen=True)
class Answer:
    """The answer to one of the user's questions, in a few words, and the facts behind it."""

    question: str
    answer: str
    statements: Sequence[Statement]
    tone: Tone = "normal"


@dataclass(frozen=True)
class Verdict:
    """What a replay comes to."""

    headline: str
    tone: Tone
    period: str
    """A sentence on the data that it rests on."""
    answers: Sequence[Answer]

    def as_text(self) -> str:
        lines = ["Summary", f"  {self.headline}", f"  {self.period}"]
        for each in self.answers:
            lines += ["", f"  {each.question}: {each.answer}"]
            lines += [f"    {statement.text}" for statement in each.statements]
        return "\n".join(lines)
