"""The asking of questions, each of which a flag can answer instead."""

import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click

from forewarn.cli.shared.output import print_note
from forewarn.errors import InputError

T = TypeVar("T")
MAX_ATTEMPTS = 10
"""A person gives up sooner. A script that repeats a wrong answer would go on for ever."""


class Questions:
    """The source of each answer: its flag, or else the user, or else its default.

    Questions go to stderr, since the config may go to stdout. At the end of the input, the
    questions that remain take their defaults.
    """

    def __init__(
        self, options: Iterable[click.Parameter], flags: Mapping[str, Any], may_ask: bool
    ) -> None:
        """`flags` holds the value of each option by its name, with None or () if not given."""
        self._options = {option.name: option for option in options}
        self._flags = dict(flags)
        self.may_ask = may_ask

    def given(self, name: str) -> Any:
        """Returns the value of an option, or None if it was not given."""
        value = self._flags.get(name)
        return None if value == () else value

    def flag(self, name: str) -> str:
        return self._options[name].opts[0]

    def refuse(self, names: Iterable[str], problem: str) -> None:
        """Raises `InputError` if one of these options was given. `problem` follows its flag."""
        for name in names:
            if self.given(name) is not None:
                raise InputError(f"{self.flag(name)} {problem}")

    def answer(self, name: str, question: str, default: object = None) -> Any:
        """Returns the value of the option `name`, and asks for it if it was not given."""
        value = self.given(name)
        return self.ask_for(name, question, default) if value is None else value

    def ask_for(self, name: str, question: str, default: object = None) -> Any:
        """Asks for the value of an option, even if it was given. With no default it is required."""
        text = None if default is None else str(default)
        return self.ask(question, self._options[name].type, text, self.flag(name))

    def ask(self, question: str, parse: Callable[[str], T], default: str | None, flag: str) -> T:
        """Asks until `parse` accepts the answer. `flag` is the way to avoid the question."""
        for _ in range(MAX_ATTEMPTS):
            text = self._read(f"{question} [{default}]: " if default else f"{question}: ")
            if not text and default is None:
                if not self.may_ask:
                    raise InputError(f"{flag} is missing; give it, or run init in a terminal")
                continue
            try:
                return parse(text or default or "")
            except (ValueError, click.BadParameter) as error:
                if not self.may_ask:
                    raise InputError(f"{flag}: {error}") from error
                print_note(f"  {error}")
        raise InputError(f"{flag}: no usable answer in {MAX_ATTEMPTS} attempts")

    def _read(self, prompt: str) -> str:
        if not self.may_ask:
            return ""
        click.echo(prompt, nl=False, err=True)
        line = sys.stdin.buffer.readline() if sys.stdin else b""
        if not line or not sys.stdin.isatty():
            print_note("")  # a terminal would have echoed the end of the line
        self.may_ask = bool(line)
        return line.decode(sys.stdin.encoding, errors="replace").strip() if line else ""
