"""The part of `probe` that tests each output, and adds what a running agent reports of it."""

import socket
from collections.abc import Iterator

from forewarn.commissioning.broker import probe_broker, untested_broker_records
from forewarn.config.listening import address_family, parse_listen
from forewarn.config.schema import Config
from forewarn.core.conditions.outputs import CONNECTING
from forewarn.core.payloads import Payload
from forewarn.daemon.control.unix_socket import STATUS_REQUEST, ask_agent
from forewarn.daemon.outputs.listening import listen_problem
from forewarn.errors import InputError
from forewarn_bridge.passwords import is_password_available


def probe_outputs(config: Config) -> Iterator[Payload]:
    """Yields a record for each output, and any warnings.

    Some faults, such as one denied topic, show only in real use. So a problem that a running agent
    has found at the same address is reported as well.
    """
    try:
        status = ask_agent(config.agent.data_dir, STATUS_REQUEST)
    except InputError as error:
        status = {}
        yield {"record": "warning", "message": f"a running agent was not asked: {error}"}
    running_outputs, records = (status or {}).get("outputs", {}), []
    if config.mqtt and is_password_available(config.mqtt):
        records += probe_broker(config, config.mqtt, agent_is_running=status is not None)
    elif config.mqtt:
        records += untested_broker_records(config.mqtt, running_outputs.get("broker", {}))
    if config.web:
        records.append(_probe_port("page", "web.listen", config.web.listen, running_outputs))
    if server := config.modbus_server:
        key = "modbus_server.listen"
        records.append(_probe_port("modbus_server", key, server.listen, running_outputs))
    for record in records:
        reported = running_outputs.get(record["record"], {})
        is_same_output = (
            reported and reported["address"] == record["address"] and not record["problem"]
        )
        if is_same_output and reported["problem"] not in (None, CONNECTING.text):
            record["problem"] = f"the running agent reports: {reported['problem']}"
        yield record
    if config.notify:
        from forewarn.commissioning.notifications import probe_destinations

        yield from probe_destinations(config, running_outputs)


def _probe_port(name: str, key: str, listen: str, running_outputs: Payload) -> Payload:
    """Tries to bind the address of the output `name`, which the config key `key` gives."""
    problem, (host, port) = None, parse_listen(listen)
    running_output = running_outputs.get(name, {})
    # If the running agent is listening on the port, a trial bind would fail although all is well.
    if not (running_output.get("connected") and running_output["address"].endswith(f":{port}")):
        try:
            with socket.socket(address_family(host)) as trial:
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                trial.bind((host, port))
        except OSError as error:
            problem = listen_problem(error, key).text
    return {"record": name, "address": listen, "problem": problem}
