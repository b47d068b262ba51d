"""The name of each row: its title in the map, and from that a sensor's name."""

from collections import Counter
from collections.abc import Sequence

from forewarn.config.names import MAX_NAME_CHARACTERS, is_valid_name, usable_name
from forewarn.config.register_maps.records import Doubt, Row, Table

MAX_DETAIL_CHARACTERS = 12
"""A remark of up to this length, such as L1-N, completes a name that several rows share."""
_MADE_FIT = Doubt(
    "name", "names are made fit for MQTT topics, with _ for /, + and #, and 100 characters at most"
)
_REPEATED = Doubt("name", "a name that is repeated gets its address added")


def read_titles(table: Table) -> None:
    # A heading such as "Service name" only resembles that of the names, so a description wins.
    columns = sorted(table.columns_for("name", "description"), key=lambda each: each.is_guess)
    for row in table.rows:
        row.title = next(filter(None, (row[column] for column in columns)), "")
        if not row.title and not table.cell(row, "type", "unit"):
            row.left_out = "reserved"
    details = {row: table.cell(row, "remarks") for row in table.rows}
    variants = Counter(title for title, _ in {(row.title, each) for row, each in details.items()})
    for row, detail in details.items():
        if row.title and variants[row.title] > 1 and 0 < len(detail) <= MAX_DETAIL_CHARACTERS:
            row.title += f" {detail}"


def name_rows(rows: Sequence[Row], must_fit_topics: bool) -> list[Row]:
    """Gives each row a different name, and returns them without those that are listed twice.

    The names depend on the whole map, and not on which rows are picked.
    """
    distinct = {(row.title, row.location, repr(row.keys), *row.faults): row for row in rows[::-1]}
    kept = set(distinct.values())
    rows = [row for row in rows if row in kept]
    titles, taken = {row.title for row in rows}, set[str]()
    # Where rows share a name, the first that is a sensor keeps it.
    for row in sorted(rows, key=lambda row: not row.is_basic and bool(row.left_out or row.faults)):
        number = row.numbers[0] if row.numbers else 0
        title = row.title or f"register_{number}"
        name = title
        if must_fit_topics and not is_valid_name(title):
            row.doubts.append(_MADE_FIT)
            name = usable_name(title, titles)
        if name in taken:
            row.doubts.append(_REPEATED)
            bit = f"_{row.keys['bit']}" if "bit" in row.keys else ""
            suffix = f"_{number}{bit}"
            name = name[: MAX_NAME_CHARACTERS - len(suffix)] + suffix
            if name in taken or name in titles:
                name = usable_name(f"{len(taken)}_{name}", taken)
        row.name = name
        taken.add(name)
    return rows
