"""The address of each machine and alarm, and the file that keeps them from ever moving."""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import msgspec
from msgspec import Meta, Struct

from forewarn.config.schema import Config
from forewarn.core.records import AlarmKey
from forewarn.errors import InputError
from forewarn.modbus_server.alarm_keys import possible_alarms
from forewarn.store.folder import replace_file

MAP_FILE = "modbus-map.json"
FORMAT_VERSION = 1
ADDRESSES = 0x10000
"""The number of addresses in each of Modbus's tables."""
MAX_SIGNED = 0x7FFF
"""The largest value that reads the same whether or not a PLC takes the register as signed."""
ALARM_BITS = range(16, ADDRESSES)
"""The bits before these sum up the whole agent."""
FIRST_PACKED_REGISTER = 100
"""From here the registers repeat all the bits, 16 in each, for clients that read no bits."""
MACHINE_REGISTERS = range(5000, ADDRESSES - 10, 10)
"""The first register of each machine's block."""


class Names(NamedTuple):
    """The names of everything in a config that needs an address."""

    machines: list[str]
    bits: list[str]
    """`MACHINE` for the bit that sums up a machine, and `MACHINE/ALARM/KIND` for an alarm's."""

    @classmethod
    def of(cls, config: Config, own_alarms: Iterable[AlarmKey]) -> Self:
        alarms = dict.fromkeys(map("/".join, possible_alarms(config, own_alarms)))
        return cls([*config.machines], [*config.machines, *alarms])


class _Header(Struct):
    format: int


class AddressMap(Struct, frozen=True, kw_only=True):
    """Every address that has been given, also to what the config no longer has.

    It is stored as JSON, so the field names are part of the file's format.
    """

    format: int = FORMAT_VERSION
    id: Annotated[int, Meta(ge=0, le=MAX_SIGNED)]
    """A checksum of the first names, or 0 before any. It stays as the map grows, so a client can
    tell if the map was lost and made anew with other addresses."""
    machines: dict[str, int]
    bits: dict[str, int]

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Returns an empty map if there is no file. Raises `InputError` if it cannot be used."""
        path = folder / MAP_FILE
        try:
            text = path.read_bytes()
            if msgspec.json.decode(text, type=_Header).format > FORMAT_VERSION:
                raise InputError(f"{path} is from a newer Forewarn; upgrade this one")
            loaded = msgspec.json.decode(text, type=cls)
            _check_addresses(loaded.machines, MACHINE_REGISTERS)
            _check_addresses(loaded.bits, ALARM_BITS)
        except FileNotFoundError:
            return cls(id=0, machines={}, bits={})
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({error}); restore it, or delete it to get new addresses"
            ) from error
        return loaded

    def save(self, folder: Path) -> None:
        with replace_file(folder / MAP_FILE) as file:
            file.write(msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n")

    def extended(self, names: Names) -> "AddressMap":
        """Returns a map in which each new name has the next free address, while any are left."""
        return AddressMap(
            id=self.id or 1 + zlib.crc32(msgspec.json.encode(names)) % MAX_SIGNED,
            machines=_extended(self.machines, names.machines, MACHINE_REGISTERS),
            bits=_extended(self.bits, names.bits, ALARM_BITS),
        )

    def describe_shortage(self, names: Names) -> str | None:
        """Returns a message if the addresses have run out."""
        lacking = [name for name in names.machines if name not in self.machines]
        lacking += [name for name in names.bits if name not in self.bits]
        if not lacking:
            return None
        return (
            f"no Modbus address is left for {len(lacking)} machines and alarms, from {lacking[0]} "
            f"on; share the machines among agents, or delete {MAP_FILE} to get new addresses"
        )


def _extended(given: Mapping[str, int], names: Iterable[str], addresses: range) -> dict[str, int]:
    first_free = addresses.index(max(given.values())) + 1 if given else 0
    new = (name for name in names if name not in given)
    return {**given, **dict(zip(new, addresses[first_free:], strict=False))}


def _check_addresses(given: Mapping[str, int], addresses: range) -> None:
    taken = set()
    for name, address in given.items():
        if address in taken or address not in addresses:
            raise ValueError(f"{name!r} cannot have the address {address}")
        taken.add(address)
