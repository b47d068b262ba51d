"""The search of a map's sheets for headers, rows, and the titles between them."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from forewarn.config.register_maps.address_cells import parse_address
from forewarn.config.register_maps.cells import attempt, normalise, words
from forewarn.config.register_maps.files import HEADER_SEARCH_LINES, Sheet
from forewarn.config.register_maps.headings import (
    ADDRESS_MEANINGS,
    NAME_MEANINGS,
    VALUE_MEANINGS,
    Heading,
    read_heading,
)
from forewarn.config.register_maps.modbus_tables import table_in_title
from forewarn.config.register_maps.records import Line, Row, Table
from forewarn.errors import InputError

MAX_HEADERS = 500
_SUBHEADING = re.compile(r"hex\w*|dec|decimal|(hi|high|lo|low) byte|start|end|from|to")


def find_tables(sheets: Sequence[Sheet], given: Mapping[str, str]) -> list[Table]:
    """Returns a table for each different header. `given` has the user's meanings, by heading.

    Rows above a sheet's first header go into a table that has no headings.
    """
    tables: dict[tuple[str, ...], Table] = {}
    for sheet in sheets:
        prefix = f"sheet {sheet.name!r}, row" if sheet.name else "line"
        table, titles, section = None, [sheet.name], sheet.name
        starts, headless = [0], tables.setdefault((prefix,), Table([]))
        for line, is_header in _mark_headers(sheet.lines, given):
            texts = [cell for cell in line.cells if cell]
            place = f"{prefix} {line.number}"
            if is_header:
                starts = _starts_of_tables(line.cells)
                headings = _split(line.cells, starts)[0]
                table = tables.setdefault(tuple(headings), Table(headings))
                table.notes += titles
                titles = []
            elif table and (len(texts) > 1 or attempt(parse_address, texts[0])):
                table.rows += [Row(place, cells, section) for cells in _split(line.cells, starts)]
            else:
                if len(texts) > 1 and _has_number(texts):
                    headless.rows.append(Row(place, line.cells))
                (table.notes if table else titles).append(" ".join(texts))
            if not is_header and _is_title(texts) and table_in_title(" ".join(texts)):
                section = " ".join(texts)
            if len(tables) > MAX_HEADERS + len(sheets):
                raise InputError(f"has more than {MAX_HEADERS} different headers; split it")
    return [table for table in tables.values() if table.rows]


def heading_key(text: str) -> str:
    """Returns the form in which the user's heading and the map's are compared."""
    return normalise(text) or text


def heading_of(text: str, given: Mapping[str, str]) -> Heading:
    meaning = given.get(heading_key(text)) if given else None
    return Heading(meaning, is_guess=False) if meaning else read_heading(text)


def _starts_of_tables(headings: Sequence[str]) -> list[int]:
    """Returns the first column of each table, where tables with one header lie side by side."""
    first = next(filter(None, headings))
    starts = [at for at, heading in enumerate(headings) if heading == first]
    parts = {tuple(filter(None, part)) for part in _split(headings, starts)}
    return starts if len(starts) > 1 and len(parts) == 1 else [0]


def _split(cells: Sequence[str], starts: Sequence[int]) -> list[list[str]]:
    parts = (cells[start:end] for start, end in itertools.pairwise([*starts, len(cells)]))
    return [list(part) for part in parts if any(part)]


def _is_title(texts: Sequence[str]) -> bool:
    return len(texts) <= 2 and not any(attempt(parse_address, text) is not None for text in texts)


def _mark_headers(lines: Sequence[Line], given: Mapping[str, str]) -> Iterator[tuple[Line, bool]]:
    """Yields each line, and whether it is a header. A header of two lines is joined into one."""
    position, has_header = 0, False
    while position < len(lines) and (has_header or position < HEADER_SEARCH_LINES):
        line, below = lines[position], lines[position + 1 : position + 2]
        position += 1
        if _has_number(line.cells):
            yield line, False
            continue
        if below and _is_second_line(line.cells, below[0].cells, given):
            line = line._replace(cells=_join(line.cells, below[0].cells))
            position += 1
        is_header = _is_header(line.cells, given, is_strict=has_header)
        has_header |= is_header
        yield line, is_header


def _has_number(cells: Sequence[str]) -> bool:
    """Returns whether the line has an address before any heading of addresses, unlike a header.

    Later headings may be numbers, such as those of the models that have each register.
    """
    for cell in cells:
        if cell[:1].isdigit() and attempt(parse_address, cell) is not None:
            return True
        heading = read_heading(cell)
        if heading.meaning in ADDRESS_MEANINGS and not heading.is_guess:
            return False
    return False


def _is_header(cells: Sequence[str], given: Mapping[str, str], is_strict: bool = False) -> bool:
    """`is_strict` is for a line among the rows of a table, where stray text is common."""
    headings = [heading_of(cell, given) for cell in cells if cell]
    meanings = {each.meaning for each in headings} - {""}
    listed = {each.meaning for each in headings if not each.is_guess}
    has_address = bool(meanings.intersection(ADDRESS_MEANINGS)) or bool(
        meanings & {"number", "offset"} and meanings & {"size", *VALUE_MEANINGS}
    )
    is_full = len(meanings - {"ignore"}) > 3
    has_name = is_full or bool(meanings.intersection(NAME_MEANINGS))
    if listed.intersection(ADDRESS_MEANINGS) and "function" in map(words, cells):
        has_name = True  # a Function may hold names, as well as function codes
    is_sure = not is_strict or len(listed) > 1 or is_full
    return has_address and has_name and is_sure


def _is_second_line(upper: Sequence[str], lower: Sequence[str], given: Mapping[str, str]) -> bool:
    """Returns whether `lower` has subheadings, such as Hex and Decimal under Address."""
    texts = [cell for cell in lower if cell]
    if len(texts) < 2 or sum(map(bool, upper)) < 2 or _has_number(lower):
        return False
    known = sum(
        bool(_SUBHEADING.fullmatch(words(text))) or not read_heading(text).is_guess
        for text in texts
    )
    is_merged = any(above and above == below for above, below in zip(upper, lower, strict=False))
    stands_alone = _is_header(lower, given) and all(lower[: len(upper)]) and not is_merged
    return 2 * known > len(texts) and not stands_alone and _is_header(_join(upper, lower), given)


def _join(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    joined, spanning = [], ""
    for position in range(max(len(upper), len(lower))):
        above, below = (
            cells[position] if position < len(cells) else "" for cells in (upper, lower)
        )
        spanning = above or spanning
        if not below or below == above:
            joined.append(above)
        else:
            joined.append(f"{spanning} {below}".strip() if read_heading(below).is_guess else below)
    return joined
