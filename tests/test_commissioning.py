"""Tests of `check` and `probe`."""

import json
import subprocess

import pytest

from forewarn.config.loading import load_config
from forewarn.errors import InputError
from rig import agents
from rig.agents import command, format_toml, write_config
from rig.in_process import forewarn, records
from rig.maps import PLC
from rig.modbus import ScriptedDevice
from rig.waiting import eventually, free_port

RTU = {"type": "modbus-rtu", "port": "/dev/ttyUSB0"}
ILLEGAL_ADDRESS = 2
"""The Modbus exception code with which a scripted device refuses a request."""


def write_plc_config(folder, device, sensors, **tables):
    """Writes a config with one device, `plc`, and one machine, `m`, that has these sensors."""
    sensors = {name: {"device": "plc", **sensor} for name, sensor in sensors.items()}
    return write_config(
        folder, devices={"plc": device}, machines={"m": {"sensors": sensors}}, **tables
    )


@pytest.mark.parametrize(
    ("device", "sensor", "message"),
    [
        (PLC, {"address": 65535, "type": "float32"}, "runs past address 65535"),
        (PLC, {"register": 100}, "not like 40001"),
        (PLC, {"register": 40001, "address": 0}, "not both"),
        (PLC, {"register": 40001, "table": "input"}, "is in holding"),
        (PLC, {"address": 0, "bit": 16}, "bits 0 to 15"),
        (PLC, {"address": 0, "bit": 1, "type": "bcd16"}, "for an int or a uint"),
        (PLC, {"address": 0, "register_bits": 32}, "int16 does not fill 32-bit registers"),
        (PLC, {"address": 0, "register_bits": 32, "type": "mod10k48"}, "does not fill"),
        (PLC, {"address": 0, "register_bits": 32, "table": "coil"}, "holding or input register"),
        (PLC, {"address": 0, "exponent_address": 1, "type": "int32"}, "of the value itself"),
        (PLC, {"address": 0, "exponent_address": 1, "bit": 0}, "not for one bit"),
        (RTU | {"close_after_poll": True}, {"address": 0}, "does not apply to modbus-rtu"),
        (PLC | {"baud": 19200}, {"address": 0}, "baud: does not apply to modbus-tcp"),
        (RTU | {"port": 502}, {"address": 0}, "path of a serial port"),
        (RTU | {"type": "serial-lines"}, {}, "format: is missing"),
        (RTU | {"type": "serial-lines", "format": "delimited"}, {}, "number of its column"),
    ],
)
def test_a_mistake_in_device_or_sensor_settings_is_explained(tmp_path, device, sensor, message):
    with pytest.raises(InputError, match=message):
        load_config(write_plc_config(tmp_path, device, {"s": sensor}))


@pytest.mark.parametrize(("baud", "wire_ms", "warned"), [(9600, 307.1, True), (38400, 78.3, False)])
def test_check_prints_the_plan_and_warns_of_a_slow_bus(tmp_path, baud, wire_ms, warned):
    sensors = {f"s{n}": {"address": 2 * n, "type": "float32"} for n in range(248)}
    plan = records(
        "check",
        "--config",
        write_plc_config(tmp_path, RTU | {"baud": baud, "parity": "E"}, sensors),
    )
    assert [request["count"] for request in plan[:4]] == [124] * 4
    assert plan[0]["wire_ms"] == wire_ms
    assert any("cannot hold 1 Hz" in record.get("message", "") for record in plan) == warned


def test_check_shows_each_sensors_type_scale_and_unit_once(tmp_path):
    sensors = {
        "volts": {"register": 30011, "type": "uint32", "scale": 0.01, "unit": "V"},
        "watts": {"address": 0, "exponent_address": 500, "unit": "W"},
        "pump": {"table": "coil", "address": 7},
    }
    config = write_plc_config(tmp_path, RTU, sensors)
    table = forewarn("check", "--config", config).stdout.split("\n\n")[0].splitlines()[2:]
    assert sorted(" ".join(row.split()[1:]) for row in table) == [
        "pump coil 7 1",
        "volts input 10 30011 uint32 ABCD 0.01 V",
        "watts holding 0 int16 ABCD 500 1 W",
    ]
    plan = records("check", "--config", config)
    assert {record["record"] for record in plan} == {"request"}
    assert [record["sources"][0]["scale"] for record in plan if "volts" in record["sensors"]] == [
        0.01
    ]


def test_check_warns_of_a_device_too_slow_for_its_alarm_and_its_frames(tmp_path):
    scale = {"type": "serial-lines", "port": "/dev/ttyUSB0", "format": "json", "interval": "2m"}
    output = forewarn("check", "--config", write_plc_config(tmp_path, scale, {"s": {}})).stdout
    assert "raise its stale_after" in output and "raise the step" in output


def test_probe_shows_raw_registers_values_and_advice(tmp_path, broker, closing):
    server = closing(
        ScriptedDevice(script=lambda request: ILLEGAL_ADDRESS * (request.address == 900))
    )
    server.registers = {10: 0x0000, 11: 0x41AC}
    sensors = {
        "heat": {"address": 10, "type": "float32", "order": "CDAB", "unit": "°C"},
        "gone": {"address": 900},
    }
    config = write_plc_config(
        tmp_path, server.settings, sensors, mqtt={"host": "127.0.0.1", "port": broker.port}
    )
    lines = forewarn("probe", "--config", config, "--json", code=1).stdout.splitlines()
    heat, gone, mqtt = map(json.loads, lines)
    assert (heat["raw"], heat["value"], heat["unit"]) == ("0000 41AC", 21.5, "°C")
    assert heat["latency_ms"] > 0 and "try one lower" in gone["problem"] and not mqtt["problem"]

    around = records("probe", "--config", config, "--register", 40011)
    assert [r["register"] for r in around if r["record"] == "address"] == [
        str(n) for n in range(40008, 40015)
    ]
    assert next(r for r in around if r.get("type") == "float32")["CDAB"] == 21.5
    assert "21.5" in forewarn("probe", "heat", "--config", config).stdout
    both = forewarn("probe", "heat", "--register", 40901, "--config", config).stdout
    assert "21.5" in both and "--register are ignored, because 'heat' is named" in both


def test_probe_decodes_for_a_device_that_refuses_to_split_32_bit_values(tmp_path, closing):
    server = closing(
        ScriptedDevice(
            script=lambda request: ILLEGAL_ADDRESS * (request.count < 2 or request.address % 2)
        )
    )
    config = write_plc_config(tmp_path, server.settings, {"s": {"address": 0}})
    found = records("probe", "--config", config, "--address", 10)
    assert next(r for r in found if r.get("type") == "uint32")["ABCD"] == 10 * 2**16 + 11


def test_probe_listens_to_serial_lines(tmp_path, pty):
    scale = {"type": "serial-lines", "port": str(pty.path), "format": "key-value"}
    config = write_plc_config(tmp_path, scale, {"weight": {}})
    with subprocess.Popen(
        command("probe", "--config", config, "--json"), stdout=subprocess.PIPE
    ) as probe:
        eventually(lambda: pty.write(b"weight=12.5kg\n") or probe.poll() is not None)
        assert json.load(probe.stdout).items() >= {"raw": "12.5kg", "value": 12.5}.items()


def test_probe_explains_a_missing_serial_port_and_a_missing_broker(tmp_path):
    mqtt, device = {"host": "127.0.0.1", "port": free_port()}, RTU | {"port": str(tmp_path / "tty")}
    config = write_plc_config(tmp_path, device, {"s": {"address": 0}}, mqtt=mqtt)
    output = forewarn("probe", "--config", config, code=1).stdout
    assert "plug the adapter in" in output and "refuses connections" in output


def write_device(folder, device, more=""):
    """Writes a config that has only the device `plc`, and the TOML in `more`."""
    path = folder / "config.toml"
    path.write_text(f"devices.plc = {format_toml(device)}\n{more}")
    return path


@pytest.mark.parametrize(
    "more",
    [
        "",
        '[agent]\nid = "a"\n[machines]',
        "[machines.m]",
        "[machines.m.sensors]",
        '[machines.m]\nsensors.heat = {}\nalarms.hot = { sensor = "heat", above = 1 }',
    ],
)
def test_only_probe_takes_a_config_that_has_no_sensor_on_a_device(tmp_path, closing, more):
    config = write_device(tmp_path, closing(ScriptedDevice()).settings, more)
    *registers, verdict = records("probe", "--config", config, "--device", "plc")
    assert [(r["register"], r["value"]) for r in registers] == [
        (str(40001 + n), n) for n in range(10)
    ]
    assert verdict == {"record": "device", "address": "plc", "problem": None}
    around = records("probe", "--config", config, "--device", "plc", "--register", 30021)
    assert next(r for r in around if r.get("type") == "int16")["ABCD"] == 20
    assert "give --device plc" in forewarn("probe", "--config", config, code=2).stderr
    forewarn("check", "--config", config, code=2)


def test_run_refuses_a_config_that_is_only_for_history_files(tmp_path):
    config = write_config(tmp_path, machines={"m": {"sensors": {"heat": {}}}})
    result = agents.forewarn("run", "--config", config, code=2, timeout=60)
    assert "there is nothing to read" in result.stderr


def test_probe_reads_the_sensors_that_have_their_device_so_far(tmp_path, closing):
    sensors = '[machines.m.sensors]\na = { device = "plc", address = 4 }\nb = {}'
    config = write_device(tmp_path, closing(ScriptedDevice()).settings, sensors)
    (record,) = records("probe", "--config", config, "--device", "plc")
    assert (record["sensor"], record["value"]) == ("a", 4)


def test_probe_still_checks_the_table_of_a_device_with_no_machine(tmp_path):
    config = write_device(tmp_path, {"type": "modbus-tcp"})
    result = forewarn("probe", "--config", config, "--device", "plc", code=2)
    assert "devices.plc.host: is missing" in result.stderr


@pytest.mark.parametrize(
    ("script", "code", "shown"),
    [
        (lambda request: request.function == 3, 0, "30010"),
        (lambda _: ILLEGAL_ADDRESS, 0, "give --register"),
        (lambda _: "silence", 1, "device plc: no reply"),
    ],
)
def test_probe_says_whether_a_device_with_no_sensors_answers(
    tmp_path, closing, script, code, shown
):
    config = write_device(tmp_path, closing(ScriptedDevice(script=script)).settings)
    output = forewarn("probe", "--config", config, "--device", "plc", code=code).stdout
    assert shown in output and ("it answers" in output) == (code == 0)


@pytest.mark.parametrize(
    ("line_format", "code", "shown"),
    [("key-value", 0, "weight 12.5kg 12.5"), ("json", 1, "look like the format key-value")],
)
def test_probe_shows_the_lines_of_a_device_with_no_sensors(tmp_path, pty, line_format, code, shown):
    scale = {"type": "serial-lines", "port": str(pty.path), "format": line_format}
    arguments = command("probe", "--config", write_device(tmp_path, scale), "--device", "plc")
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as probe:
        eventually(lambda: pty.write(b"weight=12.5kg\n\x1b[2J\n") or probe.poll() is not None)
        output = " ".join(probe.stdout.read().split())
    assert probe.returncode == code and shown in output
    assert "weight=12.5kg" in output and "\x1b" not in output
