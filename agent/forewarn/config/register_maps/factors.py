"""The `scale`, `offset` and `unit` of each row.

Vendors write tenths as a factor of 0.1, and just as often as a factor of 10. A factor is taken to
divide or to multiply only if the map shows it. Otherwise the row gets a doubt.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from forewarn.config.register_maps.cells import (
    attempt,
    is_power_of_ten,
    normalise,
    parse_number,
    parse_range,
    quote,
    tidy,
)
from forewarn.config.register_maps.factor_cells import (
    Factor,
    factor_in_unit,
    is_display_format,
    parse_factor,
    power_of_ten,
)
from forewarn.config.register_maps.headings import FACTOR_MEANINGS
from forewarn.config.register_maps.records import Column, Doubt, Row, Table, how_to_set

MAX_LIKELY_EXPONENT = 9
_LINEAR_MEANINGS = ("raw_low", "raw_high", "scaled_low", "scaled_high")
_FACTOR_IN_TEXT = re.compile(
    r"(?i)(?<![\w.])x?0[.,]0*1(?![\d.])|(?:[*×/÷]|\bx) ?10+\b(?![.,^]\d)|\b10+ ?[x×](?!\w)"
    r"|(?:divided?|multipl\w+|scaled) by(?: \d+)?|\b10\^-?\d|\b(?:tenths?|hundredths?)\b"
)
_GLUED_TIMES = re.compile(r"(?i)(?<!0)x(?=\d)")
"""The x of a unit such as `l/minx100`. In other text it is more often a letter, as in `Aux10`."""
_STATES = re.compile(r"\d\s*[=:]\s*[^\W\d]")


class _FactorRule(NamedTuple):
    """How the plain numbers in a factor column are taken."""

    action: str
    """A value of the `factor` key."""
    doubt: Doubt | None = None
    by_row: Mapping[Row, str] = {}
    """The action of each row whose own range or unit shows it."""
    doubts_any_factor: bool = True
    """Whether every factor but 1 is in doubt. Otherwise only 10, 100 and so on are."""


def read_factors(table: Table, given: str | None, exponent_rows: Mapping[Row, Row]) -> None:
    """`given` is the config's `factor`. `exponent_rows` has the row that scales each, if any."""
    column = next(iter(table.columns_for(*FACTOR_MEANINGS)), None)
    cells = {row: row[column] for row in table.rows if column and row not in exponent_rows}
    factors = {row: found for row, text in cells.items() if (found := attempt(parse_factor, text))}
    plain = {row: each.value for row, each in factors.items() if not each.is_multiplier}
    rule = _FactorRule(given or "multiply")
    if column and not given:
        rule = _judge_column(table, column, plain)
    for row in table.rows:
        _read_unit(table, row)
        with row.noting_fault("scale"):
            scale = _scale_in_cell(row, text, rule) if (text := cells.get(row)) else None
            if (scale := _combine(table, row, scale, given)) is not None:
                row.keys["scale"] = tidy(scale)
            _read_linear_scaling(table, row)
        if row.keys.get("scale", 1) == 1 and row not in exponent_rows:
            _read_factor_in_text(table, row, given)
    if not _has_factor_column(table):
        _doubt_factor_in_titles(table)


def _has_factor_column(table: Table) -> bool:
    return bool(table.columns_for(*FACTOR_MEANINGS, "divisor"))


def _doubt_factor_in_titles(table: Table) -> None:
    """A note such as `Temperatures are multiplied by 10` does not show to which rows it applies."""
    if note := next(filter(_FACTOR_IN_TEXT.search, (*table.notes, *table.headings)), None):
        text = f"{quote(note)} mentions a factor, which is not applied; set the sensors' scale"
        for row in table.rows:
            if row.keys.get("scale", 1) == 1:
                row.doubts.append(Doubt("scale", text))


def _judge_column(table: Table, column: Column, plain: Mapping[Row, float]) -> _FactorRule:
    values, heading = set(plain.values()), quote(column.heading)
    if all(each % 1 == 0 and abs(each) <= MAX_LIKELY_EXPONENT for each in values) and (
        min(values, default=1) < 0 or (0 in values and max(values) > 1)
    ):
        return _judge_exponents(column, values)
    shown = {
        row: action for row, value in plain.items() if (action := _action_shown(table, row, value))
    }
    if set(shown.values()) == {"divide"}:
        text = (
            f"the factors under {heading} divide, as the ranges or units show; "
            f"{how_to_set('factor', 'divide')} to confirm it"
        )
        return _FactorRule("divide", Doubt("scale", text, is_notice=True), shown)
    if len(set(shown.values())) > 1:
        action = Counter(shown.values()).most_common(1)[0][0]
        text = (
            f"the ranges show that some factors under {heading} divide and others multiply, so "
            f"one with no range is ambiguous, and is taken to {action}; if all do that, "
            f"{how_to_set('factor', action)}"
        )
        return _FactorRule(action, Doubt("scale", text, "factor"), shown)
    if shown or column.meaning == "multiplier":
        return _FactorRule("multiply")
    fractions = sum(0 < each < 1 for each in plain.values())
    divides = column.meaning == "gain" and sum(each > 1 for each in plain.values()) > 3 * fractions
    action, other = ("divide", "multiply") if divides else ("multiply", "divide")
    text = (
        f"the factor under {heading} is ambiguous, and is taken to {action}; if it should "
        f'{other}, {how_to_set("factor", other)}; "{action}" ends this warning'
    )
    is_any = divides or normalise(column.heading) == "gain"
    return _FactorRule(action, Doubt("scale", text, "factor"), doubts_any_factor=is_any)


def _judge_exponents(column: Column, values: set[float]) -> _FactorRule:
    """Judges a column of small whole numbers, some of which would make odd multipliers."""
    heading = quote(column.heading)
    if min(values) < 0 and (0 in values or column.meaning == "gain"):
        text = (
            f"the factors under {heading} are taken as powers of ten, so -1 means tenths; "
            f"{how_to_set('factor', 'exponent')} to confirm it"
        )
        return _FactorRule("exponent", Doubt("scale", text, "factor"))
    text = (
        f"the factors under {heading} are taken to multiply; if they are powers of ten, so that "
        f'-1 means tenths, {how_to_set("factor", "exponent")}; "multiply" ends this warning'
    )
    return _FactorRule("multiply", Doubt("scale", text, "factor"))


def _action_shown(table: Table, row: Row, factor: float) -> str | None:
    """Returns whether the row's unit or range shows that its factor multiplies or divides."""
    if factor <= 0 or factor == 1:
        return None
    in_unit = factor_in_unit(table.cell(row, "unit"))
    if in_unit and in_unit.is_multiplier and math.isclose(in_unit.value * factor, 1):
        return "divide"
    if not (ends := _range_of(table, row)):
        return None
    high = max(map(abs, ends))
    if limit := _type_limit(row):
        for action, scale in (("divide", 1 / factor), ("multiply", factor)):
            if math.isclose(high, limit * scale, rel_tol=1e-4):
                return action
    if factor < 1 or not is_power_of_ten(factor):
        return None
    if any(end % 1 for end in ends) or high <= 1:  # finer than steps of the factor could be
        return "divide"
    is_beyond_raw = limit and 2 * limit + 1 < high <= limit * factor and high % factor == 0
    return "multiply" if is_beyond_raw and "type" in row.keys else None


def _range_of(table: Table, row: Row) -> tuple[float, float] | None:
    ends = attempt(parse_range, table.cell(row, "range"))
    if ends is None and (high := attempt(parse_number, table.cell(row, "max"))) is not None:
        ends = attempt(parse_number, table.cell(row, "min")) or 0, high
    return ends if ends and ends[0] < ends[1] else None


def _type_limit(row: Row) -> int | None:
    """Returns the largest raw number of an integer type."""
    found = re.fullmatch(r"(u?)int(\d+)", row.keys.get("type", "uint16"))
    return 2 ** (int(found[2]) - (not found[1])) - 1 if found else None


def _scale_in_cell(row: Row, text: str, rule: _FactorRule) -> float:
    factor = parse_factor(text)
    if factor.unit:
        row.keys.setdefault("unit", factor.unit)
    if factor.is_multiplier:
        return factor.value
    action = rule.by_row.get(row, rule.action)
    if action == "exponent":
        scale = power_of_ten(factor.value)
    else:
        scale = (1 / factor.value if action == "divide" else factor.value) if factor.value else 1
    is_doubtful = rule.doubts_any_factor or (scale > 1 and is_power_of_ten(scale))
    if rule.doubt and is_doubtful and scale != 1:
        # That 10 divides in one row does not prove that 0.1 does in another.
        is_proven = row in rule.by_row or (rule.doubt.is_notice and factor.value > 1)
        row.doubts.append(rule.doubt._replace(is_notice=is_proven))
    return scale


def _combine(table: Table, row: Row, scale: float | None, given: str | None) -> float | None:
    """Returns the scale that the factor gives together with the row's other cells."""
    if text := table.cell(row, "divisor"):
        divisor = parse_factor(text)
        is_fraction = divisor.is_multiplier and not divisor.unit  # 1/10 is tenths in any column
        scale = (scale or 1) * divisor.value if is_fraction else (scale or 1) / (divisor.value or 1)
    if text := table.cell(row, "exponent"):
        scale = (scale or 1) * power_of_ten(parse_number(text))
    step = _step_of(table, row, given)
    if step is None or step == 1:
        return scale
    if scale in (None, 1):
        return step
    if not math.isclose(step, scale or 1):
        text = "the factor is followed, but the unit or the decimals differ; check the scale"
        row.doubts.append(Doubt("scale", text))
    return scale


def _step_of(table: Table, row: Row, given: str | None) -> float | None:
    """Returns the scale that the resolution, the number of decimals or the unit gives."""
    steps = []
    if in_unit := factor_in_unit(table.cell(row, "unit")):
        steps.append(_step_in_unit(row, in_unit, given))
    # A float holds its own decimals, so these columns only say how it is displayed.
    if not row.is_float:
        if is_display_format(text := table.cell(row, "display_format")):
            steps.append(parse_factor(text).value)
        if text := table.cell(row, "decimals"):
            steps.append(power_of_ten(-parse_number(text)))
        if text := table.cell(row, "resolution"):
            resolution = parse_factor(text)
            steps.append(resolution.value)
            if (column := table.columns_for("resolution")[0]).is_guess and resolution.value != 1:
                text = f"{quote(column.heading)} is taken to hold the scale; check with probe"
                row.doubts.append(Doubt("scale", text))
            if resolution.unit:
                row.keys.setdefault("unit", resolution.unit)
    return next((step for step in steps if step and step != 1), None)


def _step_in_unit(row: Row, factor: Factor, given: str | None) -> float | None:
    if factor.is_multiplier or given in ("multiply", "divide"):
        row.keys["unit"] = factor.unit
        return _scale_as_given(factor, given)
    text = (
        "a unit such as '°C x 10' is ambiguous, and its factor is not applied; if 215 stands "
        f'for 21.5, {how_to_set("factor", "divide")}, or else "multiply"'
    )
    row.doubts.append(Doubt("scale", text, "factor"))
    return None


def _scale_as_given(factor: Factor, given: str | None) -> float:
    """Returns the scale of a factor in a unit or a remark, where a fraction always multiplies."""
    divides = given == "divide" and not factor.is_multiplier and factor.value > 1
    return 1 / factor.value if divides else factor.value


def _read_unit(table: Table, row: Row) -> None:
    unit = table.cell(row, "unit")
    if unit and not _STATES.search(unit) and normalise(unit) not in ("none", "na"):
        row.keys["unit"] = unit


def _read_linear_scaling(table: Table, row: Row) -> None:
    """Reads the two ranges by which SCADA tag lists map raw numbers to values."""
    if all(cells := [table.cell(row, meaning) for meaning in _LINEAR_MEANINGS]):
        raw_low, raw_high, low, high = map(parse_number, cells)
        if raw_low != raw_high:
            scale = (high - low) / (raw_high - raw_low)
            row.keys |= {"scale": tidy(scale), "offset": tidy(low - raw_low * scale)}
    elif any(cells):
        row.doubts.append(Doubt("scale", "a raw or scaled range lacks an end, and is not used"))


def _read_factor_in_text(table: Table, row: Row, given: str | None) -> None:
    """A remark such as `Volt*10` may be the row's factor, but is applied only with `given`."""
    if "bit" in row.keys or row.is_float:
        return
    columns = table.columns_for("name", "description", "remarks", "range", "")
    texts = [row[column] for column in columns]
    if not factor_in_unit(unit := table.cell(row, "unit")):
        texts.append(_GLUED_TIMES.sub(" x", unit))
    if not (mentions := {each for text in texts for each in _FACTOR_IN_TEXT.findall(text)}):
        return
    factor = attempt(parse_factor, mentions.pop()) if len(mentions) == 1 else None
    advice, setting = "set the sensor's scale", ""
    if factor and not _has_factor_column(table):
        if given in ("multiply", "divide"):
            row.keys["scale"] = tidy(_scale_as_given(factor, given))
            return
        advice = f"if 215 stands for 21.5, {how_to_set('factor', 'divide')}, or else {advice}"
        setting = "factor"
    text = f"a name, a unit or a remark mentions a factor, which is not applied; {advice}"
    row.doubts.append(Doubt("scale", text, setting))
