"""The questions about one value of a device: its name, type, scale and unit."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from msgspec.structs import replace

from forewarn.cli.init.answer_types import SensorFlag, parse_name
from forewarn.cli.init.questions import Questions
from forewarn.cli.shared.output import print_note
from forewarn.commissioning.new_config.draft import SensorDraft
from forewarn.config.names import printable, usable_name
from forewarn.config.schema import Sensor
from forewarn.config.tables import convert_table
from forewarn.errors import InputError

LEAVE_OUT = "-"
_INTEGER_KEYS = ("index", "register_bits", "exponent_address")
_NUMBER_KEYS = ("scale", "offset", *_INTEGER_KEYS)
_QUESTIONS_BY_KEY = {
    "type": "Type (int16, uint16, int32, uint32, float32, ...)",
    "order": "Byte order (ABCD, CDAB, BADC, DCBA)",
    "scale": "Scale, such as 0.1 for tenths",
    "unit": "Unit",
}


class SensorNaming:
    """The naming of a device's values, from --sensor or from answers, with no name used twice."""

    def __init__(self, questions: Questions, flags: Iterable[SensorFlag]) -> None:
        self._questions = questions
        self._taken: set[str] = set()
        self._has_explained = False
        for flag in flags:
            if flag.name in self._taken:
                raise InputError(f"--sensor: the name '{flag.name}' is given twice")
            self._taken.add(flag.name)
            from_flag(Sensor(), flag)  # a wrong key is refused before the device is contacted

    def ask_name(self, label: str, proposal: str, sensor: Sensor) -> tuple[SensorDraft, bool]:
        """Returns the named sensor, and whether the user chose the name."""
        if self._questions.may_ask and not self._has_explained:
            print_note(f"Name each value. Enter keeps the proposal, and {LEAVE_OUT} leaves it out.")
            self._has_explained = True
        proposal = usable_name(proposal, self._taken)
        name = self._questions.ask(printable(label), self._parse_new_name, proposal, "--sensor")
        if name == LEAVE_OUT:
            self._taken.add(proposal)
            return SensorDraft(proposal, sensor, is_left_out=True), False
        self._taken.add(name)
        return SensorDraft(name, sensor), name != proposal

    def take_name(self, proposal: str) -> str:
        """Returns the nearest name that is free, without asking."""
        self._taken.add(name := usable_name(proposal, self._taken))
        return name

    def ask_keys(self, sensor: Sensor, *keys: str) -> Sensor:
        """Returns the sensor with the answer for each key, whose present value is the default."""
        for key in keys:
            sensor = self._ask_key(sensor, key)
        return sensor

    def _ask_key(self, sensor: Sensor, key: str) -> Sensor:
        present = getattr(sensor, key)
        return self._questions.ask(
            f"  {_QUESTIONS_BY_KEY[key]}",
            lambda text: _with_keys(sensor, {key: text}),
            f"{present:g}" if key in _NUMBER_KEYS else present,
            "--sensor",
        )

    def _parse_new_name(self, text: str) -> str:
        if text in self._taken:
            raise ValueError("another sensor has this name")
        return parse_name(text)


def from_flag(sensor: Sensor, flag: SensorFlag) -> SensorDraft:
    try:
        return SensorDraft(flag.name, _with_keys(sensor, flag.keys))
    except ValueError as error:
        raise InputError(f"--sensor {printable(flag.place)}: {error}") from error


def _with_keys(sensor: Sensor, texts: Mapping[str, str]) -> Sensor:
    """Returns the sensor with these keys, checked as in a config, or raises `ValueError`."""
    table = {
        key: _number(key, text) if key in _NUMBER_KEYS else text for key, text in texts.items()
    }
    try:
        checked = convert_table(Sensor, table, "", Path())
    except InputError as error:
        raise ValueError(str(error)) from error
    if checked.scale == 0:
        raise ValueError("scale: 0 would make every reading the same")
    return replace(sensor, **{key: getattr(checked, key) for key in table})


def _number(key: str, text: str) -> float:
    if key in _INTEGER_KEYS:
        if not text.isdecimal():
            raise ValueError(f"{key}: write a whole number of 0 or more")
        return int(text)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{key}: write a number with a point, such as 0.1") from None
