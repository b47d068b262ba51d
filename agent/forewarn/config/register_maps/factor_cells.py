"""The ways in which a map writes a factor, in a column of its own or with the unit."""

import re
from typing import NamedTuple

from forewarn.config.register_maps.cells import NUMBER, parse_number, plain_dashes, quote

_NO_FACTOR = ("none", "no", "na", "raw", "linear", "enum", "direct", "false")
_DECIMALS_BY_FORMAT = {"temp": 1, **{f"fix{count}": count for count in range(5)}}
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_RAW = r"(?:x|raw|val|value|reg|register)?\s*"
_UNIT = r"\s*(?P<unit>(?:[^\W\d]|[%°℃‰])[^\s=;,]{0,15})?"
_LEADING_UNIT = r"((?:[^\d=;]|(?<=m)[23]){1,16}?)"
"""A unit before a factor. It has no digit, except as in `m3/h`."""
_MAX_EXPONENT = 30


class Factor(NamedTuple):
    """A factor as the map gives it."""

    value: float
    is_multiplier: bool
    """Whether its form shows that the raw number is multiplied by it, as that of 1/10 does."""
    unit: str = ""


def parse_factor(text: str) -> Factor:
    """Parses forms such as 10, x0.1, 1/10, /10, 10^-1, `0.1 V`, `10 = 1 Hz` and FIX1."""
    plain = plain_dashes(re.sub(r"(?<=10)(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "^", text))
    plain = re.sub(r"\^.*", lambda power: power[0].translate(_SUPERSCRIPTS), plain)
    if plain.lower() in _NO_FACTOR:
        return Factor(1, is_multiplier=True)
    if (decimals := _DECIMALS_BY_FORMAT.get(plain.lower())) is not None:
        return Factor(power_of_ten(-decimals), is_multiplier=True)
    if found := re.fullmatch(rf"(?i)[x×*]?\s*10\s*(?:\^|\*\*)\(?([-+]?\d\d?)\)?{_UNIT}", plain):
        return Factor(power_of_ten(int(found[1])), True, found["unit"] or "")
    if found := re.fullmatch(rf"(?i)(?:{_RAW}[/÷]|div\w*(?: by)?)\s*({NUMBER})", plain):
        return Factor(_divide(1, found[1]), is_multiplier=True)
    if found := re.fullmatch(rf"({NUMBER})\s*/\s*({NUMBER}){_UNIT}", plain):
        return Factor(_divide(parse_number(found[1]), found[2]), True, found["unit"] or "")
    if found := re.fullmatch(rf"({NUMBER})\s*=\s*({NUMBER}){_UNIT}", plain):
        return Factor(_divide(parse_number(found[2]), found[1]), True, found["unit"] or "")
    if found := re.fullmatch(rf"(?i)(?:scale\(|multipl\w*(?: by)?\s*)({NUMBER})\)?", plain):
        return Factor(parse_number(found[1]), is_multiplier=True)
    if found := re.fullmatch(rf"(?i){_RAW}[x×*]\s*({NUMBER})|({NUMBER})\s*[x×]", plain):
        return Factor(parse_number(found[1] or found[2]), is_multiplier=False)
    found = re.fullmatch(rf"(?i)(?!0x)[x×*]?\s*((?>{NUMBER}))(?P<times>\s*x(?! ))?{_UNIT}", plain)
    if found and found["unit"]:  # `10 V` is a step, but `10xV` may be ten times the value
        return Factor(parse_number(found[1]), not found["times"], found["unit"])
    return Factor(parse_number(text), is_multiplier=False)


def factor_in_unit(text: str) -> Factor | None:
    """Returns the factor in a unit such as `0.1 V`, `V/10`, `V:10` or `°C x 10`, if it has one."""
    plain = re.sub(r":\s*(?=10+$)", "/", plain_dashes(text))
    after = re.fullmatch(rf"{_LEADING_UNIT}\s*\(?([/÷*×]|(?<=[\s(CF%])x)\s*({NUMBER})\)?", plain)
    power = re.fullmatch(rf"{_LEADING_UNIT}[\s*×x]*10\^?\(?(-\d|(?<=\^)\d)\)?", plain)
    try:
        if power:
            factor = Factor(power_of_ten(int(power[2])), True, power[1])
        elif after:
            factor = parse_factor(after[2] + after[3])._replace(unit=after[1].strip())
        elif re.match(r"[x×*]?\s*\.?\d", text) and "=" not in text:
            factor = parse_factor(text)
        else:
            return None
    except ValueError:
        return None
    if factor.value <= 0 or (factor.value >= 1 and not factor.unit):
        return None
    if text.replace(" ", "") == "100%":  # the full scale, and no step
        return None
    return factor._replace(is_multiplier=factor.is_multiplier or factor.value < 1)


def power_of_ten(exponent: float) -> float:
    if exponent % 1 or abs(exponent) > _MAX_EXPONENT:
        raise ValueError(f"{exponent} is not a usable power of ten")
    return parse_number(f"1e{int(exponent)}")


def is_display_format(text: str) -> bool:
    """Returns whether the text is a format such as FIX2, which gives the number of decimals."""
    return text.lower() in _DECIMALS_BY_FORMAT


def _divide(number: float, text: str) -> float:
    if not (divisor := parse_number(text)):
        raise ValueError(f"nothing can be divided by {quote(text)}")
    return number / divisor
