"""Tests of `init` with register maps, and of the care that it takes with files and with text."""

import os
import resource
import signal
import subprocess
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn.commissioning.new_config import toml_text
from forewarn.commissioning.new_config.saving import create_file
from forewarn.config.loading import load_config
from forewarn.config.register_maps.detection import is_register_map
from forewarn.errors import InputError
from rig import agents
from rig.in_process import forewarn, records
from rig.modbus import ScriptedDevice

MAP = """\
Meter X200;;;;;
Tag Name;Register;Data Type;Scale Factor;Units;Byte order
inlet;40001;S16;0,1;°C;
flow;30011;FLOAT;;m³/h;
power;30013;FLOAT;;kW;ABCD
Run/stop;00004;BOOL;;-;
"""


def init(folder, *arguments, answers=None, code=0):
    """Runs `init` in the folder. With `answers`, it pipes one of them to each question."""
    if answers is None:
        return forewarn("init", *arguments, code=code, cwd=folder)
    lines = "".join(f"{answer}\n" for answer in answers)
    return forewarn("init", "--interactive", *arguments, code=code, cwd=folder, input=lines)


def written(folder):
    """Returns the config that `init` wrote, and its only machine."""
    config = load_config(folder / "config.toml")
    (machine,) = config.machines.values()
    return config, machine


@pytest.fixture
def folder(tmp_path):
    """A folder that holds map.csv."""
    (tmp_path / "map.csv").write_text(MAP)
    return tmp_path


def test_a_map_alone_gives_a_valid_config_with_a_marked_placeholder(folder):
    output = init(folder, "map.csv").stdout
    (folder / "map.csv").unlink()
    config, machine = written(folder)
    assert {n: (s.table, s.address, s.type, s.scale) for n, s in machine.sensors.items()} == {
        "inlet": ("holding", 0, "int16", 0.1),
        "flow": ("input", 10, "float32", 1),
        "power": ("input", 12, "float32", 1),
        "Run_stop": ("coil", 3, "int16", 1),
    }
    assert config.devices["plc"].host == "127.0.0.1" and not config.mqtt and not config.web
    assert "PLACEHOLDER" in (folder / "config.toml").read_text()
    assert "placeholder" in output and "forewarn check" in output
    forewarn("check", cwd=folder)


def test_a_map_with_a_device_is_not_contacted_until_probe(folder, closing):
    server = closing(ScriptedDevice())
    server.registers = {0: 215, 10: 0, 11: 0x41AC, 12: 0x41B0, 13: 0}
    device = ("--host", "127.0.0.1", "--port", server.port, "--unit", 7, "--order", "CDAB")
    output = init(folder, "--map", "map.csv", *device, "--config", "my line.toml").stdout
    assert not server.connection_times and "forewarn probe --config 'my line.toml'" in output
    values = {
        r["sensor"]: r["value"] for r in records("probe", "--config", folder / "my line.toml")
    }
    assert values == {"inlet": 21.5, "flow": 21.5, "power": 22, "Run_stop": 1}
    assert {request.unit for request in server.asked} == {7}


def test_the_device_of_a_map_can_be_given_in_answers(folder):
    serial = ["modbus-rtu", folder / "tty", "fast", 19200, "e", 0, 3]
    result = init(folder, "map.csv", answers=[*serial, "pump", "localhost:1884", "hall", 8081])
    config, _ = written(folder)
    device = config.devices["plc"]
    assert (device.type, device.baud, device.parity, device.unit) == ("modbus-rtu", 19200, "E", 3)
    assert (config.agent.id, [*config.machines]) == ("hall", ["pump"])
    assert (config.mqtt.address, config.web.listen) == (("localhost", 1884), "127.0.0.1:8081")
    assert "'fast' is not a valid integer" in result.stderr and "broadcast" in result.stderr


def test_a_device_can_be_polled_faster_than_once_a_second(folder):
    init(folder, "map.csv", "--interval", "200ms", "--timeout", "100ms")
    device = written(folder)[0].devices["plc"]
    assert (device.interval, device.timeout, device.stale_after) == (0.2, 0.1, 5)


def test_only_the_named_device_of_a_map_gets_the_address(folder):
    (folder / "map.csv").write_text("name,address,device\na,0,plc\nb,0,meter\n")
    output = init(folder, "map.csv", "--device", "meter", "--host", "localhost").stdout
    hosts = {name: device.host for name, device in written(folder)[0].devices.items()}
    assert hosts == {"meter": "localhost", "plc": "127.0.0.1"}
    assert "'plc' is a placeholder" in output and "'meter'" not in output


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MAP, True),
        ("Title,Address,Unit\ninlet,1,V\n", True),
        ("name,address,description\nclock,1,as 12:30\na,2,\nb,3,\n", True),
        ("time,inlet,address\n2026-01-01 00:00,1,2\n", False),
        ("Zeit;Tag;Address;Value\n01.01.2026 00:00;inlet;4;1,5\n", False),
        ("timestamp,tag,register,value\n1767225600,inlet,40001,1.5\n", False),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_map_is_told_from_a_history_by_its_content(tmp_path, text, expected, encoding):
    (tmp_path / "file").write_text(text, encoding)
    assert is_register_map(tmp_path / "file") == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "--host or --serial"),
        (("--type", "modbus-rtu"), "--serial is missing"),
        (("--register", "40001"), "--host is missing"),
        (("map.csv", "--host", "localhost", "--baud", 9600), "--baud does not apply"),
        (("map.csv", "--stop-bits", 2), "--stop-bits: does not apply"),
        (("map.csv", "--register", 40001), "--register does not go with a register map"),
        (("--host", "localhost", "--factor", "divide"), "--factor is for a register map"),
        (("map.csv", "map.csv"), "both register maps"),
        (("map.csv", "--machine", "a/b"), "no /, + or #"),
        (("map.csv", "--page", "0.0.0.0:80"), "web.password_file"),
        (("map.csv", "--out", "absent/config.toml"), "there is no folder"),
        (("--register", "40001-49999"), "over 200 registers"),
        (("--register", "17"), "holding:0-9"),
        (("--register", "30001-40001"), "within one table"),
        (("--sensor", "40001=a,colour=red"), "'colour' is not one of"),
    ],
)
def test_a_missing_or_wrong_flag_is_named_and_nothing_is_written(folder, arguments, message):
    assert message in init(folder, *arguments, code=2).stderr
    assert [path.name for path in folder.iterdir()] == ["map.csv"]


def test_a_mistake_in_a_map_is_found_before_any_question(folder):
    (folder / "map.csv").write_text("name,address,bit\nfault,0,20\n")
    stderr = init(folder, "map.csv", answers=[], code=2).stderr
    assert "map.csv: fault.bit" in stderr and "Protocol" not in stderr


def test_a_config_that_the_loader_would_refuse_leaves_no_file(folder):
    (folder / "map.csv").write_text("name,address\n" + "".join(f"s{n},{n}\n" for n in range(1001)))
    assert "a machine has 1 to 1000 sensors" in init(folder, "map.csv", code=2).stderr
    assert not (folder / "config.toml").exists()


@pytest.mark.parametrize("flag", ["--broker", "--host"])
def test_a_password_in_an_address_is_refused_and_not_repeated(folder, flag):
    result = init(folder, "map.csv", flag, "mqtt://me:hunter2@localhost", code=2)
    assert "login" in result.stderr and "hunter2" not in result.stdout + result.stderr


@pytest.mark.parametrize("kind", ["file", "link", "dangling link", "folder"])
def test_a_taken_name_is_refused_before_any_question_and_again_at_the_end(tmp_path, kind):
    path, other = tmp_path / "config.toml", tmp_path / "other"
    if kind == "folder":
        path.mkdir()
    elif kind == "file":
        path.write_text("mine")
    else:
        path.symlink_to(other)
    if kind == "link":
        other.write_text("mine")
    stderr = init(tmp_path, answers=[], code=2).stderr
    assert "already exists" in stderr and "Protocol" not in stderr
    with pytest.raises(InputError, match="already exists"):
        create_file(path, "new")
    assert other.exists() == (kind == "link")
    assert not path.is_file() or path.read_text() == "mine"


def test_a_write_that_fails_halfway_leaves_no_file(folder):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    options = {"stdin": subprocess.DEVNULL, "preexec_fn": limit_file_size, "env": environment}
    result = agents.forewarn("init", "map.csv", code=2, cwd=folder, **options)
    assert "nothing was written" in result.stderr and not (folder / "config.toml").exists()


def test_stdout_holds_only_the_config(folder):
    (folder / "config.toml").write_text("mine")
    result = init(folder, "map.csv", "--out", "-", answers=[])
    assert "inlet" in tomllib.loads(result.stdout)["machines"]["machine"]["sensors"]
    assert "forewarn check" in result.stderr and (folder / "config.toml").read_text() == "mine"


def test_awkward_names_and_units_stay_text(tmp_path):
    name = 'map\n[web]\nlisten = "x".csv'
    rows = '"a.b ""c"" \\ Öl",0,"in""] #"\nx/y,1,\nx_y,2,\n'
    (tmp_path / name).write_text(f"name,address,unit\n{rows}")
    init(tmp_path, name, "--machine", 'm."1"', "--device", "ü]", "--id", "it's")
    config, machine = written(tmp_path)
    assert {n: (s.address, s.unit) for n, s in machine.sensors.items()} == {
        'a.b "c" \\ Öl': (0, 'in"] #'),
        "x_y_2": (1, ""),
        "x_y": (2, ""),
    }
    assert ([*config.machines], [*config.devices], config.web) == (['m."1"'], ["ü]"], None)


@given(st.text(), st.text(), st.floats(allow_nan=False, allow_infinity=False))
def test_any_text_and_number_survive_as_keys_values_and_comments(name, text, number):
    lines = [
        *toml_text.paragraph(text),
        toml_text.header("table", name),
        toml_text.with_note(toml_text.assignment(name, [text, number]), text),
    ]
    assert tomllib.loads("\n".join(lines)) == {"table": {name: {name: [text, number]}}}
