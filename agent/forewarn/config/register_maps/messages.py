"""The warnings about a map. `overrides` has the keys that the config gives a sensor, by name."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from forewarn.config.register_maps.cells import quote
from forewarn.config.register_maps.records import UNDER_COLUMNS, Doubt, Row, SensorTable

MAX_LISTED_FAULTS = 5
MAX_LISTED_NAMES = 3


def not_overridden(doubts: Sequence[Doubt], own: SensorTable) -> list[Doubt]:
    keys = {*own, *(["address"] if "register" in own else [])}
    return [doubt for doubt in doubts if doubt.key not in keys]


def _list_names(rows: Sequence[Row]) -> str:
    more = f" and {len(rows) - MAX_LISTED_NAMES} more" if len(rows) > MAX_LISTED_NAMES else ""
    return ", ".join(quote(row.name) for row in rows[:MAX_LISTED_NAMES]) + more


def describe_doubts(rows: Sequence[Row], overrides: Mapping[str, SensorTable]) -> Iterator[str]:
    rows_by_doubt: dict[Doubt, list[Row]] = {}
    for row in rows:
        for doubt in not_overridden(row.doubts, overrides.get(row.name, {})):
            rows_by_doubt.setdefault(doubt._replace(is_notice=False), []).append(row)
    for doubt, doubtful in rows_by_doubt.items():
        is_for_all = doubt.key in ("", "address") and len(doubtful) == len(rows)
        yield doubt.text if is_for_all else f"{_list_names(doubtful)}: {doubt.text}"


def describe_overlaps(rows: Sequence[Row], overrides: Mapping[str, SensorTable]) -> Iterator[str]:
    """Yields a warning if values begin inside others, which suggests a wrong type."""
    starts = {(row.keys.get("device"), row.location) for row in rows}
    overlapping = [
        row
        for row in rows
        if row.location
        and row.name not in overrides
        and "register_bits" not in row.keys
        and row.is_wide
        and (row.keys.get("device"), (row.location[0], row.location[1] + 1)) in starts
    ]
    if overlapping:
        yield (
            f"{_list_names(overlapping)}: another row begins inside the value; check its type, or "
            "set register_bits = 32 if each address holds 32 bits"
        )


def describe_shared_addresses(
    rows: Sequence[Row], overrides: Mapping[str, SensorTable]
) -> Iterator[str]:
    """Yields a warning if rows read the same value, as when two tables have been taken for one."""
    read, later = set(), []
    for row in rows:
        if row.location and row.name not in overrides:
            if (value := (row.keys.get("device"), row.location, row.keys.get("bit"))) in read:
                later.append(row)
            read.add(value)
    if later:
        yield (
            f"{_list_names(later)}: an earlier row has the same address; if these are in another "
            "Modbus table, put a title such as Input registers or Coils above them"
        )


def describe_kept(rows: Sequence[Row], overrides: Mapping[str, SensorTable]) -> Iterator[str]:
    if kept := [row for row in rows if row.left_out and row.name not in overrides]:
        reasons = " or ".join(dict.fromkeys(row.left_out for row in kept))
        yield (
            f"{_list_names(kept)}: rows that seem to be {reasons} are read too; to leave them out, "
            """set rows = ["*"] in register_map (for init, --rows '*')"""
        )


def describe_unread(tables: Sequence[Sequence[Row]]) -> Iterator[str]:
    for rows in tables[:MAX_LISTED_FAULTS]:
        yield (
            f"{rows[0].place}: {len(rows)} rows are not read, since no header above them shows "
            "names and addresses; if they are registers, give the meaning of their headings "
            f"{UNDER_COLUMNS}"
        )


def describe_faults(faults: Sequence[str]) -> Iterator[str]:
    for fault in faults[:MAX_LISTED_FAULTS]:
        yield f"{fault}; the row is left out"
    if len(faults) > MAX_LISTED_FAULTS:
        yield f"{len(faults) - MAX_LISTED_FAULTS} more rows cannot be read, and are left out"


def describe_left_out(rows: Sequence[Row]) -> Iterator[str]:
    if counts := Counter(row.left_out for row in rows):
        kinds = "; ".join(f"{reason}: {count}" for reason, count in counts.items())
        yield f"rows that are no sensors are left out ({kinds})"
