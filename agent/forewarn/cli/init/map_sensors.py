"""The step of `init` that reads a register map, and asks what the map leaves open."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
from msgspec.structs import replace

from forewarn.cli.init.map_options import FACTORS, NUMBERINGS
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.new_config.draft import SensorDraft
from forewarn.commissioning.new_config.from_map import sensors_from_map
from forewarn.config.names import printable
from forewarn.config.register_maps.picking import pick_rows
from forewarn.config.register_maps.reader import RegisterMap
from forewarn.config.register_maps.records import Row
from forewarn.config.schema import RegisterMapSettings
from forewarn.errors import InputError

MAX_UNASKED_ROWS = 20
"""A map of up to this many sensors is taken whole, with no question."""
MAX_LISTED_ROWS = 40
ALL_ROWS = "*"
_AS_SHOWN = "keep"
_QUESTIONS = {
    "numbering": ("How does the map number its registers", NUMBERINGS),
    "factor": ("What do its factors do to a raw number", FACTORS),
}


def read_map(path: Path, questions: Questions) -> tuple[list[SensorDraft], list[str]]:
    """Returns the sensors that the user picks from the map, and the warnings about them."""
    given = {"order": questions.given("order"), "type": questions.given("data_type")}
    defaults = {key: value for key, value in given.items() if value}
    settings = RegisterMapSettings(
        file=path,
        sheet=questions.given("sheet"),
        factor=questions.given("factor"),
        numbering=questions.given("numbering"),
        columns=dict(questions.given("map_columns") or ()),
    )
    register_map = RegisterMap(settings, defaults, overrides={})
    picks = _split_picks(questions.given("rows") or (), register_map.rows)
    # These questions depend on the map, so a script that pipes its answers could not foresee them.
    if questions.may_ask and sys.stdin.isatty():
        picks = picks or _ask_for_rows(questions, register_map.rows)
        if answers := _ask_about_doubts(questions, register_map.chosen_rows(picks)):
            register_map = RegisterMap(replace(settings, **answers), defaults, overrides={})
    sensors, warnings = sensors_from_map(register_map, picks)
    for warning in warnings:
        print_note(f"Warning: {warning}")
    return sensors, warnings


def _split_picks(texts: Iterable[str], rows: Sequence[Row]) -> tuple[str, ...]:
    """Splits each text at its commas, unless it is a name that has a comma in it."""
    names = {name.casefold() for row in rows for name in (row.name, row.title)}
    parts = ([text] if text.strip().casefold() in names else text.split(",") for text in texts)
    return tuple(pick.strip() for part in parts for pick in part if pick.strip())


def _ask_for_rows(questions: Questions, rows: Sequence[Row]) -> tuple[str, ...]:
    sensors = [row for row in rows if not row.left_out]
    if len(sensors) <= MAX_UNASKED_ROWS:
        return ()
    _list_rows(sensors)
    print_note(
        f"\nThe map has {len(sensors):,} sensors. Pick those to watch by name, address or range, "
        "such as *temp*, 3000-3020.\n?TEXT only lists the rows with that text in their name."
    )

    def parse(text: str) -> tuple[str, ...] | None:
        """Returns None for an empty answer, which ends the questions."""
        if not text:
            return None
        if text.startswith("?"):
            _list_rows([row for row in sensors if text[1:].casefold() in row.name.casefold()])
            return ()
        try:
            _list_rows(list(pick_rows(rows, picks := _split_picks([text], rows))))
        except InputError as error:
            raise ValueError(printable(str(error).removeprefix("rows: "))) from error
        return picks

    picked: list[str] = []
    while True:
        question, default = ("More rows, or Enter to go on", "") if picked else ("Rows", ALL_ROWS)
        answer = questions.ask(question, parse, default, "--rows")
        if answer is None:
            return tuple(picked)
        if answer == (ALL_ROWS,):
            return ()
        picked += answer


def _list_rows(rows: Sequence[Row]) -> None:
    for row in rows[:MAX_LISTED_ROWS]:
        unit = f" ({row.keys['unit']})" if row.keys.get("unit") else ""
        print_note(printable(f"{row.numbers[0] if row.numbers else '':>8}  {row.name}{unit}"))
    if len(rows) > MAX_LISTED_ROWS:
        print_note(f"{'':>8}  and {len(rows) - MAX_LISTED_ROWS:,} more")
    elif not rows:
        print_note("  no row has that text")


def _ask_about_doubts(questions: Questions, rows: Iterable[Row]) -> dict[str, str]:
    """Returns the settings with which the user settles what is ambiguous in these rows."""
    doubts = [doubt for row in rows if not row.left_out for doubt in (*row.faults, *row.doubts)]
    answers = {}
    for setting, (question, choices) in _QUESTIONS.items():
        if doubt := next((each for each in doubts if each.setting == setting), None):
            print_note(printable(f"In the map, {doubt.text.partition('; ')[0]}."))
            answer = questions.ask(
                f"{question} ({', '.join(choices)})?",
                click.Choice([*choices, _AS_SHOWN]),
                _AS_SHOWN,
                f"--{setting}",
            )
            if answer != _AS_SHOWN:
                answers[setting] = answer
    return answers
