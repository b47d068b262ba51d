"""The reading of a whole register map into sensor tables and warnings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from forewarn.config.checks import MAX_SENSORS_PER_MACHINE
from forewarn.config.names import printable
from forewarn.config.register_maps import messages
from forewarn.config.register_maps.addresses import parse_address_columns, read_addresses
from forewarn.config.register_maps.basic_maps import BasicMapReader
from forewarn.config.register_maps.cells import quote
from forewarn.config.register_maps.columns import read_columns, warn_of_unused
from forewarn.config.register_maps.data_types import NO_NUMBER, read_types
from forewarn.config.register_maps.exponents import read_exponents
from forewarn.config.register_maps.factors import read_factors
from forewarn.config.register_maps.files import Sheet, read_sheets
from forewarn.config.register_maps.headings import MEANINGS
from forewarn.config.register_maps.layout import find_tables, heading_key
from forewarn.config.register_maps.naming import name_rows, read_titles
from forewarn.config.register_maps.numbering import Addresses
from forewarn.config.register_maps.other_keys import read_other_keys
from forewarn.config.register_maps.picking import Picks, pick_rows
from forewarn.config.register_maps.records import UNDER_COLUMNS, Column, Row, SensorTable, Table
from forewarn.config.schema import RegisterMapSettings, Sensor
from forewarn.config.tables import convert_table
from forewarn.errors import InputError, suggest_name

MAX_FAULTY_SHARE = 0.25
"""A vendor's map has a few odd rows, which are left out. With more, it has been misunderstood."""
MAX_BASIC_ROWS = 2 * MAX_SENSORS_PER_MACHINE
"""A longer map has too many sensors to be taken whole, as a basic map is."""
MIN_UNREAD_ROWS = 2
"""Fewer lines with a number, outside any table, are taken for a title such as `Revision, 3`."""


class RegisterMap:
    """A register map that has been read, from which sensors can be taken."""

    def __init__(
        self,
        settings: RegisterMapSettings,
        defaults: SensorTable,
        overrides: Mapping[str, SensorTable],
        is_live: bool = True,
    ) -> None:
        """`defaults` has the keys for the rows that do not give them.

        `overrides` has the keys that the config itself gives a sensor, by name. A config that is
        not live has no topics, so its names stay as the history has them.
        """
        self._settings, self._defaults, self._overrides = settings, defaults, overrides
        self._unread: list[list[Row]] = []
        """The rows of each table in which no column of addresses was found."""
        self.path = settings.file
        with self._errors_name_the_file():
            sheets = read_sheets(settings.file, settings.sheet)
            given = _given_meanings(settings.columns)
            rows = [row for table in self._read_tables(sheets, given) for row in table.rows]
            if sheets and sheets[0].csv_text and len(rows) <= MAX_BASIC_ROWS:
                basic = BasicMapReader(settings, defaults, overrides, is_live)
                rows = basic.read(sheets[0].csv_text, rows) or rows
            if not rows:
                raise InputError(
                    "needs a header with name and address (or register), and rows; if its headings "
                    f"differ, give their meaning {UNDER_COLUMNS}"
                )
            self.rows = name_rows(rows, is_live)

    def chosen_rows(self, picks: Picks, wanted: Collection[str] = ()) -> dict[Row, bool]:
        """Returns the rows to take, and whether the user has asked for each by itself.

        With no `picks`, it is every row. `wanted` has the names of further rows to take.
        """
        with self._errors_name_the_file():
            picked = pick_rows(self.rows, picks) if picks else dict.fromkeys(self.rows, False)
        picked |= {row: True for row in self.rows if row.name in wanted}
        return {row: picked[row] for row in self.rows if row in picked}

    def take(
        self, picks: Picks, wanted: Collection[str] = ()
    ) -> tuple[list[tuple[Row, SensorTable]], list[str]]:
        """Returns each sensor's row and TOML table, and the warnings."""
        overrides = self._overrides
        taken, left_out, faulty = [], [], []
        for row, is_asked_for in self.chosen_rows(picks, wanted).items():
            own = overrides.get(row.name, {})
            if row.left_out and not is_asked_for and (picks or not row.is_basic):
                left_out.append(row)
            elif fault := self._fault_of(row, own):
                faulty.append(f"{row.place}: {fault}")
                if is_asked_for:
                    raise self._error(faulty[-1])
            else:
                taken.append(row)
        if len(faulty) > MAX_FAULTY_SHARE * (len(taken) + len(faulty)):
            raise self._error(faulty[0])
        self._check_count(taken, left_out)
        warnings = [*messages.describe_doubts(taken, overrides)]
        if "register_bits" not in self._defaults:
            warnings += messages.describe_overlaps(taken, overrides)
        warnings += messages.describe_shared_addresses(taken, overrides)
        warnings += messages.describe_faults(faulty)
        if not picks:
            warnings += messages.describe_kept(taken, overrides)
            warnings += messages.describe_unread(self._unread)
            warnings += messages.describe_left_out(left_out)
        sensors = [(row, self._sensor_table(row, overrides.get(row.name, {}))) for row in taken]
        return sensors, [printable(f"{self.path.name}: {each}") for each in warnings]

    def _read_tables(self, sheets: Sequence[Sheet], given: Mapping[str, str]) -> Iterator[Table]:
        settings, tables = self._settings, find_tables(sheets, given)
        _check_headings_exist(settings.columns, tables)
        for table in tables:
            read_columns(table, given)
            read_titles(table)
            rows = table.rows
            if addresses := parse_address_columns(table):
                self._read_keys(table, addresses)
                yield table
            elif len(rows) >= MIN_UNREAD_ROWS:
                self._unread.append(rows)

    def _read_keys(self, table: Table, addresses: Mapping[Column, Addresses]) -> None:
        settings = self._settings
        read_types(table, next(iter(addresses.values())), self._defaults.get("type"))
        read_addresses(table, addresses, settings.numbering, self._defaults.get("table"))
        read_factors(table, settings.factor, read_exponents(table))
        read_other_keys(table, "order" in self._defaults)
        warn_of_unused(table)

    def _sensor_table(self, row: Row, own: SensorTable) -> SensorTable:
        table = self._defaults | row.keys
        if "register" in own:
            table = {key: value for key, value in table.items() if key not in ("address", "table")}
        return table | own

    def _fault_of(self, row: Row, own: SensorTable) -> str | None:
        """Returns why the row cannot be read, unless the config itself gives that key."""
        if row.left_out == NO_NUMBER and "type" not in own and not row.is_basic:
            return f"{quote(row.name)} is {NO_NUMBER}, and not a number"
        if faults := messages.not_overridden(row.faults, own):
            return faults[0].text
        try:
            from_map = {key: value for key, value in row.keys.items() if key not in own}
            convert_table(Sensor, from_map, row.name, self.path.parent)
        except InputError as error:
            return str(error)
        return None

    def _check_count(self, taken: Sequence[Row], left_out: Sequence[Row]) -> None:
        if not taken:
            reasons = " or ".join(dict.fromkeys(row.left_out for row in left_out))
            raise self._error(f"no row is a sensor: all are {reasons}")
        if len(taken) > MAX_SENSORS_PER_MACHINE:
            raise self._error(
                f"{len(taken):,} rows are sensors, but a machine has 1 to "
                f"{MAX_SENSORS_PER_MACHINE} sensors; pick some, as with "
                'rows = ["*temp*"] in register_map (for init, --rows)'
            )

    def _error(self, problem: str) -> InputError:
        mark = "," if problem.startswith(("line ", "sheet ")) else ":"
        return InputError(printable(f"{self.path}{mark} {problem}"))

    @contextmanager
    def _errors_name_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            path = self.path
            raise InputError(f"cannot read the register map {path}: {error.strerror}") from error
        except InputError as error:
            raise self._error(str(error)) from error


def _given_meanings(columns: Mapping[str, str]) -> dict[str, str]:
    for heading, meaning in columns.items():
        if meaning not in MEANINGS:
            hint = suggest_name(meaning, MEANINGS)
            raise InputError(f"columns: {quote(heading)} cannot mean {quote(meaning)}; {hint}")
    return {heading_key(heading): meaning for heading, meaning in columns.items()}


def _check_headings_exist(given: Collection[str], tables: Sequence[Table]) -> None:
    headings = [heading for table in tables for heading in table.headings if heading]
    for heading in given if headings else ():
        if heading_key(heading) not in map(heading_key, headings):
            hint = suggest_name(heading, headings)
            raise InputError(f"columns: there is no column {quote(heading)}; {hint}")
