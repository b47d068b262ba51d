"""Tests of `init` with a device to probe: its questions, its proposals, and what it writes."""

import contextlib
import os
import select
import struct
import subprocess
import threading

import pytest

from forewarn.commissioning.register_survey import RegisterSurvey, parse_locations
from forewarn.commissioning.register_types import propose_decodings
from rig.agents import command
from rig.in_process import forewarn, records
from rig.modbus import ScriptedDevice
from rig.waiting import eventually, free_port
from test_init import init, written

ILLEGAL_ADDRESS, NO_PATH_TO_UNIT = 2, 10
"""Modbus exception codes."""


def words(layout, *numbers):
    data = struct.pack(f">{layout}", *numbers)
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]


def swapped(*numbers):
    return [word for number in numbers for word in words("f", number)[::-1]]


@pytest.fixture
def server(closing):
    """A device whose first registers hold 1882, the float 21.5, and 32767."""
    device = closing(ScriptedDevice())
    device.registers = dict(enumerate([1882, *words("f", 21.5), 32767]))
    return device


def address(server):
    return "--host", "127.0.0.1", "--port", server.port


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ([1882, 1900, 0, 65531], "int16, int16, int16, int16"),
        ([16000, 16010, 15990, 16020], "int16, int16, int16, int16"),
        ([0x8000, 7, 55000], "int16, int16, uint16"),
        (words("3f", 230.1, 0, -49.98), "float32, float32, float32"),
        (swapped(21.5, 50), "float32 CDAB, float32 CDAB"),
        (swapped(230.1, 0.93, 49.98), "float32 CDAB, float32 CDAB, float32 CDAB"),
        ([1882, *words("f", 21.5), 7], "int16, float32, int16"),
        ([1882, *swapped(21.7), 0], "int16, float32 CDAB, int16"),
        (words("2d", 188.2, 3.14159), "float64, float64"),
    ],
)
def test_types_are_proposed_where_the_words_make_them_plain(registers, expected):
    locations = parse_locations(f"holding:0-{len(registers) - 1}")
    read = {at: word.to_bytes(2) for at, word in zip(locations, registers, strict=True)}
    proposals = propose_decodings(RegisterSurvey(locations, read))
    assert ", ".join(str(proposals[at]) for at in sorted(proposals)) == expected


def test_flags_alone_give_a_config_that_checks_probes_and_runs(tmp_path, server, broker, start):
    init(
        tmp_path,
        *address(server),
        *("--register", "40001-40003", "--sensor", "40001=melt, front,scale=0.1,unit=°C"),
        *("--sensor", "00004=on,role=context", "--machine", "oven", "--page", free_port()),
        *("--broker", f"127.0.0.1:{broker.port}"),
    )
    assert [request[1:4] for request in server.asked] == [(1, 3, 1), (3, 0, 3)]
    config = tmp_path / "config.toml"
    assert "# read 188.2 °C" in config.read_text() and "# read 21.5" in config.read_text()
    forewarn("check", "--config", config)
    found = records("probe", "--config", config)
    assert [r["record"] for r in found] == ["sensor"] * 3 + ["broker", "page"]
    daemon = start(config)
    eventually(lambda: daemon.latest("oven", "melt, front") == 188.2)
    assert (daemon.latest("oven", "register_40002"), daemon.latest("oven", "on")) == (21.5, 1)


@contextlib.contextmanager
def in_terminal(folder, *arguments):
    """Runs `init` on a pseudo-terminal. Yields it, and a function that answers one question."""
    keyboard, terminal = os.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    process = subprocess.Popen(command("init", *arguments), cwd=folder, **streams)

    def answer(question, text):
        screen = b""
        while question.encode() not in screen or not screen.endswith(b": "):
            assert select.select([keyboard], [], [], 60)[0], screen.decode()
            screen += os.read(keyboard, 4096)
        os.write(keyboard, f"{text}\n".encode())
        return screen.decode()

    try:
        yield process, answer
    finally:
        process.kill()
        process.wait()
        os.close(keyboard)
        os.close(terminal)


def test_a_person_at_a_terminal_corrects_the_port_and_names_the_values(tmp_path, server):
    with in_terminal(tmp_path) as (process, answer):
        answer("Protocol", "")
        answer("Host", "127.0.0.1")
        answer("TCP port", free_port())
        answer("unit id", 5)
        answer("Registers", "40001-40007")
        assert "refuses connections" in answer("retry", "change")
        answer("[127.0.0.1]", "")
        answer("TCP port", server.port)
        answer("[5]", "")
        assert "float32" in answer("40001 (read 1882)", "melt")
        for question, text in [("Type", ""), ("Scale", "0.1"), ("Unit", "°C")]:
            answer(question, text)
        answer("40002 (read 21.5)", "melt")
        assert "another sensor has this name" in answer("40002", "")
        answer("40004", "")
        answer("40005", "count")
        for question, text in [("Type", "uint32"), ("order", "CDAB"), ("Scale", ""), ("Unit", "")]:
            answer(question, text)
        answer("40007", "-")
        for question in ("machine's name", "broker", "page"):
            answer(question, "")
        assert process.wait(60) == 0
    config, machine = written(tmp_path)
    assert (config.devices["plc"].port, config.devices["plc"].unit) == (server.port, 5)
    assert {n: (s.address, s.type, s.order, s.invalid) for n, s in machine.sensors.items()} == {
        "melt": (0, "int16", "ABCD", ()),
        "register_40002": (1, "float32", "ABCD", ()),
        "register_40004": (3, "int16", "ABCD", (32767,)),
        "count": (4, "uint32", "CDAB", ()),
    }
    assert (machine.sensors["melt"].scale, machine.sensors["melt"].unit) == (0.1, "°C")


def test_no_input_asks_nothing_in_a_terminal(tmp_path, server):
    with in_terminal(tmp_path, "--no-input", *address(server)) as (process, _):
        assert process.wait(60) == 0
    assert len(written(tmp_path)[1].sensors) == 9


def test_an_open_pipe_is_not_waited_for(tmp_path, server):
    arguments = command("init", *address(server))
    with subprocess.Popen(arguments, cwd=tmp_path, stdin=subprocess.PIPE) as process:
        assert process.wait(60) == 0


def test_a_repeated_wrong_answer_ends_the_questions(tmp_path):
    assert "--type: no usable answer" in init(tmp_path, answers=["y"] * 50, code=2).stderr


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [("silence", "check the unit id"), (NO_PATH_TO_UNIT, "gateway"), (1, "try input for holding")],
)
def test_a_device_that_gives_no_readings_loses_no_answer(tmp_path, server, outcome, cause):
    server.script = lambda _: outcome
    answers = [9, "40101-40102", "", "melt", "", "0.1", "°C", "-", "oven"]
    result = init(tmp_path, *address(server), answers=answers, code=1)
    assert cause in result.stderr and len(server.asked) == 1
    assert "# It gave no readings: " in (tmp_path / "config.toml").read_text()
    config, machine = written(tmp_path)
    assert (config.devices["plc"].unit, [*config.machines]) == (9, ["oven"])
    assert {n: (s.address, s.scale) for n, s in machine.sensors.items()} == {"melt": (100, 0.1)}


def test_no_probe_contacts_nothing(tmp_path, server):
    init(tmp_path, *address(server), "--no-probe", "--sensor", "input:4=flow,type=float32")
    (sensor,) = written(tmp_path)[1].sensors.values()
    assert (sensor.table, sensor.address, sensor.type) == ("input", 4, "float32")
    assert not server.connection_times


def test_refused_registers_are_left_out_after_a_bounded_number_of_reads(tmp_path, server):
    server.script = lambda request: ILLEGAL_ADDRESS * (request.address + request.count > 3)
    init(tmp_path, *address(server), "--register", "40001-40200")
    assert [*written(tmp_path)[1].sensors] == ["register_40001", "register_40002"]
    assert len(server.asked) <= 2 * 200 + 2 and {each.function for each in server.asked} == {3}


def test_a_serial_modbus_device_is_probed(tmp_path, pty, closing):
    closing(ScriptedDevice("modbus-rtu", pty=pty))
    init(tmp_path, "--serial", pty.path, "--baud", 115200, "--sensor", "30008=level")
    assert records("probe", "--config", tmp_path / "config.toml")[0]["value"] == 7


@contextlib.contextmanager
def printing(pty, line):
    """Has the serial device print a line over and over."""
    stop = threading.Event()
    os.set_blocking(pty.device_fd, False)

    def repeat():
        while not stop.wait(0.05):
            with contextlib.suppress(BlockingIOError):
                pty.write(line + b"\r\n")

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("line", "line_format", "expected"),
    [
        (b"ST,12:30:01,+  12.50kg", "delimited", {"field_3": (12.5, "kg")}),
        (b"temp=21.5 state=idle rh=40%", "key-value", {"temp": (21.5, ""), "rh": (40, "%")}),
        (b'{"motor": {"amps": 3.2}, "a/b": 1}', "json", {"motor.amps": (3.2, ""), "a_b": (1, "")}),
    ],
)
def test_the_format_and_fields_of_lines_are_detected(tmp_path, pty, line, line_format, expected):
    with printing(pty, line):
        init(tmp_path, "--type", "serial-lines", "--serial", pty.path)
        found = records("probe", "--config", tmp_path / "config.toml")
    assert written(tmp_path)[0].devices["plc"].format == line_format
    assert {r["sensor"]: (r["value"], r["unit"]) for r in found} == expected
    assert not select.select([pty.device_fd], [], [], 0)[0], "nothing may be sent to the device"


def test_a_request_and_a_kind_of_line_are_written(tmp_path):
    port = ("--serial", tmp_path / "tty", "--no-probe")
    init(tmp_path, *port, "--request", r"SI\r\n", "--sensor", "3=weight,line_kind=ST")
    config, machine = written(tmp_path)
    assert (config.devices["plc"].request, machine.sensors["weight"].line_kind) == ("SI\r\n", "ST")


def test_mqtt_input_is_referred_to_its_page(tmp_path):
    assert "docs/mqtt-input.md" in init(tmp_path, "--type", "mqtt", code=2).stderr


def test_a_missing_serial_port_keeps_the_named_fields(tmp_path):
    port = ("--type", "serial-lines", "--serial", tmp_path / "tty")
    result = init(tmp_path, *port, "--sensor", "3=weight,unit=kg", "--interval", "10s", code=1)
    config, machine = written(tmp_path)
    assert "plug the adapter in" in result.stderr and machine.sensors["weight"].field == 3
    assert config.devices["plc"].stale_after > config.devices["plc"].interval == 10
