"""The options of `init` that answer its questions, each under the name that `Questions` uses."""

import click

from forewarn.cli.init import answer_types
from forewarn.cli.init.answer_types import Parsed
from forewarn.cli.shared.options import Duration, combine_options
from forewarn_bridge.registry import DEVICE_TYPES

_NAME = Parsed(answer_types.parse_name)
_FILE = Parsed(answer_types.parse_file)
answer_options = combine_options(
    click.option(
        "--id",
        "agent_id",
        type=_NAME,
        metavar="NAME",
        help="The agent's name in MQTT topics. By default this computer's name.",
    ),
    click.option(
        "--machine",
        "machine_name",
        type=Parsed(answer_types.parse_machine_name),
        metavar="NAME",
        help="The machine's name. By default `machine`.",
    ),
    click.option(
        "--device",
        type=_NAME,
        metavar="NAME",
        help="The device's name. By default `plc`, or the first that a register map names.",
    ),
    click.option(
        "--type",
        type=click.Choice(list(DEVICE_TYPES)),
        metavar="TYPE",
        help=f"The device's protocol: {', '.join(DEVICE_TYPES)}. By default modbus-tcp, or "
        "modbus-rtu with --serial, serial-lines with --format, or opcua with --url. An mqtt "
        "device has to be written by hand.",
    ),
    click.option(
        "--host",
        type=Parsed(answer_types.parse_host),
        metavar="HOST",
        help="The host name or IP address of a network device.",
    ),
    click.option(
        "--port", type=click.IntRange(1, 65535), metavar="N", help="Its TCP port. By default 502."
    ),
    click.option(
        "--serial",
        type=Parsed(answer_types.parse_serial_port),
        metavar="PATH",
        help="The port of a serial device, such as /dev/ttyUSB0.",
    ),
    click.option(
        "--baud",
        type=click.IntRange(50, 4_000_000),
        metavar="N",
        help="Its speed. By default 9600.",
    ),
    click.option(
        "--parity",
        type=click.Choice(["N", "E", "O"], case_sensitive=False),
        metavar="[N|E|O]",
        help="Its parity: none, even or odd. By default N.",
    ),
    click.option("--data-bits", type=click.Choice([7, 8]), help="Its data bits. By default 8."),
    click.option("--stop-bits", type=click.Choice([1, 2]), help="Its stop bits. By default 1."),
    click.option(
        "--unit",
        type=click.IntRange(0, 255),
        metavar="N",
        help="The Modbus unit id, or slave address. By default 1.",
    ),
    click.option(
        "--timeout",
        type=Duration("1ms"),
        help="How long a Modbus device may take to reply. By default 500ms.",
    ),
    click.option(
        "--interval",
        type=Duration("100ms"),
        help="The time between polls, or between the lines of a slow device. By default 1s.",
    ),
    click.option(
        "--format",
        type=click.Choice(["delimited", "key-value", "json", "nmea", "forewarn"]),
        help="The format of a serial-lines device. By default it is detected.",
    ),
    click.option(
        "--request",
        type=Parsed(answer_types.parse_request),
        metavar="TEXT",
        help="What to send to a serial-lines device that prints only when it is asked, such as "
        "'SI\\r\\n'. Write a control character as \\r, \\n, \\t or \\x05.",
    ),
    click.option(
        "--url",
        type=Parsed(answer_types.parse_url),
        metavar="URL",
        help="The address of an OPC UA server, such as opc.tcp://192.168.1.20:4840.",
    ),
    click.option(
        "--security",
        type=click.Choice(["encrypt", "sign", "none"]),
        help="How OPC UA messages are protected. By default they are signed and encrypted.",
    ),
    click.option(
        "--server-fingerprint",
        type=Parsed(answer_types.parse_fingerprint),
        metavar="SHA256",
        help="Trust the OPC UA server's certificate if it has this fingerprint. Without it, init "
        "shows the fingerprint.",
    ),
    click.option(
        "--username", metavar="NAME", help="The user name for the OPC UA server. By default `none`."
    ),
    click.option(
        "--password-file", type=_FILE, metavar="FILE", help="A file that holds its password."
    ),
    click.option(
        "--user-cert-file",
        type=_FILE,
        metavar="FILE",
        help="The certificate with which to log in, in place of --username.",
    ),
    click.option("--user-key-file", type=_FILE, metavar="FILE", help="Its private key."),
    click.option(
        "--cert-file",
        type=_FILE,
        metavar="FILE",
        help="The certificate that the agent shows to the OPC UA server. By default it makes one.",
    ),
    click.option("--key-file", type=_FILE, metavar="FILE", help="Its private key."),
    click.option(
        "--node",
        "nodes",
        type=Parsed(answer_types.parse_node),
        multiple=True,
        metavar="ID",
        help="An OPC UA variable to read, or a folder whose variables to read, such as "
        "'ns=3;s=Pump'. By default those of --sensor, or else all that are found. Repeatable.",
    ),
    click.option(
        "--register",
        "--registers",
        "registers",
        type=Parsed(answer_types.parse_registers),
        multiple=True,
        metavar="NUMBERS",
        help="The Modbus registers to read, numbered as in the manual, such as 40001-40010,30005. "
        "For addresses counted from 0, write holding:0-9 or input:4. By default those of --sensor, "
        "or else 40001-40010. Repeatable.",
    ),
    click.option(
        "--sensor",
        "sensors",
        type=Parsed(answer_types.parse_sensor_flag),
        multiple=True,
        metavar="PLACE=NAME",
        help="The name for a register, a field of a line, or an OPC UA node. Keys may follow, "
        f"as in 40001=melt_temp,scale=0.1. They are {', '.join(answer_types.SENSOR_KEYS)}. "
        "Repeatable.",
    ),
    click.option(
        "--order",
        type=click.Choice(["ABCD", "CDAB", "BADC", "DCBA"]),
        help="The byte order of the device's numbers, if it is known and a register map does not "
        "give it.",
    ),
    click.option(
        "--no-probe",
        is_flag=True,
        default=None,
        help="Do not contact the device. With a register map, it is never contacted.",
    ),
    click.option(
        "--broker",
        type=Parsed(answer_types.parse_broker),
        metavar="HOST[:PORT]",
        help="The MQTT broker, which is not contacted. By default `none`.",
    ),
    click.option(
        "--page",
        type=Parsed(answer_types.parse_page),
        metavar="PORT",
        help="The port of the operator page on this computer, such as 8080. By default `none`.",
    ),
)
