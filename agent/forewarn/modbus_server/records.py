"""The map as the records that `check` prints."""

from collections.abc import Iterable, Iterator

from forewarn.config.schema import Config
from forewarn.core.payloads import Payload
from forewarn.core.records import AlarmKey
from forewarn.errors import InputError
from forewarn.modbus_server.address_map import FIRST_PACKED_REGISTER, AddressMap, Names
from forewarn.modbus_server.image import AgentBits, AgentRegisters, MachineRegisters


def map_records(config: Config, own_alarms: Iterable[AlarmKey]) -> Iterator[Payload]:
    """Yields the addresses that the agent serves once it has this config. Nothing is written."""
    try:
        saved = AddressMap.load(config.agent.data_dir)
    except InputError as error:
        hint = "; use sudo" if isinstance(error.__cause__, PermissionError) else ""
        yield {"record": "warning", "message": f"the Modbus map is not shown: {error}{hint}"}
        return
    names = Names.of(config, own_alarms)
    addresses = saved.extended(names)
    for address, name in enumerate(AgentRegisters._fields):
        value = {"value": addresses.id} if name == "map_id" else {}
        yield {"record": "served_register", "address": address, "name": name, **value}
    for machine in filter(addresses.machines.__contains__, names.machines):
        for address, name in enumerate(MachineRegisters._fields, addresses.machines[machine]):
            record = {"record": "served_register", "address": address, "name": name}
            yield record | {"machine": machine, "new": machine not in saved.machines}
    for address, name in enumerate(AgentBits._fields):
        yield _bit_record(address) | {"name": name}
    in_use = set(names.bits)
    for name, address in addresses.bits.items():
        if name in in_use:
            yield _bit_record(address) | _describe_bit(name) | {"new": name not in saved.bits}
    if shortage := addresses.describe_shortage(names):
        yield {"record": "warning", "message": shortage}


def _bit_record(address: int) -> Payload:
    word, bit = divmod(address, 16)
    packed = {"register": FIRST_PACKED_REGISTER + word, "register_bit": bit}
    return {"record": "served_bit", "address": address, **packed}


def _describe_bit(name: str) -> Payload:
    machine, _, alarm_and_kind = name.partition("/")
    if not alarm_and_kind:
        return {"machine": machine, "name": "any_active"}
    alarm, _, kind = alarm_and_kind.rpartition("/")
    return {"machine": machine, "name": "active", "alarm": alarm, "kind": kind}
