"""Tests of reading, browsing and `init` against asyncua's server, which they all share."""

import asyncio
import math
import shutil
import socket
import threading
import time
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.client.ua_client import UaClient
from asyncua.common.utils import wait_for
from click.testing import CliRunner

from forewarn.cli import forewarn as command_line
from forewarn.commissioning.node_survey import survey_device
from forewarn.config.loading import load_config
from forewarn.errors import InputError
from forewarn_bridge.driver import PolledDevice
from forewarn_bridge.opcua import browsing, client
from forewarn_bridge.opcua import bus as bus_module
from forewarn_bridge.opcua.session import Session
from forewarn_bridge.settings import Device, SensorSource
from rig.agents import write_config
from rig.opcua import (
    NAMESPACE,
    PASSWORD,
    USERNAME,
    OpcUaServer,
    Policy,
    fingerprint,
    new_identity,
    node,
)
from rig.proxy import Proxy
from rig.waiting import eventually

UNCERTAIN_WITH_FLAGS = ua.StatusCodes.UncertainSensorNotAccurate | 0x0500
HOSTILE_NAME = 'x"\n[mqtt]\x1b'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder with the password, and with certificates for the agent and for somebody else."""
    folder = tmp_path_factory.mktemp("opcua")
    (folder / "password").write_text(f"{PASSWORD}\n")
    new_identity(folder / "agent")
    new_identity(folder / "other")
    return folder


@pytest.fixture(scope="module")
def shared_server(folder):
    server = OpcUaServer(folder)
    pump = server.add_folder("Pump")
    server.add_variable("Pump.Flow", 12.5, unit="m³/h")
    server.add_variable("Pump.Running", True)
    server.add_variable("Pump.Zones", [1.5, 2.5])
    server.add_variable("Pump.Label", "12")
    server.add_folder("Pump.Motor")
    inner = server.add_variable("Pump.Motor.Flow", 7, "Int16")
    server.call(inner.add_reference(pump, ua.ObjectIds.Organizes, bidirectional=False))  # a cycle
    server.add_folder("Tests")
    server.add_variable("Tests.Any", 0.0)
    server.add_variable(f"Tests.{HOSTILE_NAME}", 1.0)
    server.add_folder("Many")
    for number in range(40):
        server.add_variable(f"Many.v{number}", number)
    yield server
    server.close()


@pytest.fixture
def server(shared_server):
    shared_server.reset()
    return shared_server


@pytest.fixture
def device(server, folder):
    """A function that returns the settings of a device that trusts the server."""

    def device(**keys):
        if keys.get("security") != "none":
            keys = dict(zip(["cert_file", "key_file"], files(folder, "agent"), strict=True)) | keys
        return Device(**server.settings | {"interval": 0.1} | keys)

    return device


@pytest.fixture
def login(folder):
    return {"username": USERNAME, "password_file": folder / "password"}


def files(folder, owner):
    return folder / owner / "cert.der", folder / owner / "key.pem"


def polled(settings, *names, **keys):
    sources = [SensorSource(node=node(name), **keys) for name in names or ["Pump.Flow"]]
    return PolledDevice("plc", settings, sources)


def probe(settings):
    """Returns the flow, or why there is none."""
    (result,) = settings.driver.probe(polled(settings))
    return result.problem or result.value


def bus_for(*devices):
    return devices[0].settings.driver.build_bus(devices)


def poll(bus, condition=lambda reading: not reading.failure):
    """Polls until a reading meets the condition, and returns that reading."""
    return eventually(lambda: next(filter(condition, bus.poll(time.monotonic())), None))


def poll_until_failed(bus, cause=""):
    return poll(bus, lambda reading: reading.failure and cause in reading.failure)


# Values


def test_each_kind_of_value_and_status_gives_its_number_or_its_reason(server, device, closing):
    cases = [
        ((-5, "SByte"), {"scale": 0.1, "offset": 1}, 0.5),
        ((2**64 - 1, "UInt64"), {}, 2.0**64),
        ((False,), {}, 0),
        ((3.5, "Float", ua.StatusCodes.GoodLocalOverride), {}, 3.5),
        (([[1, 2], [3, 4]], "Int32"), {"index": 2}, 3),
        ((b"\x07\x09",), {"index": 1}, 9),
        ((-999.9, "Float"), {"invalid": (-999.9,)}, "listed as invalid"),
        ((50.0,), {"valid": (0, 10)}, "outside its valid range"),
        ((math.nan,), {}, "it reads nan"),
        ((1.0, None, ua.StatusCodes.BadSensorFailure), {}, "its status is BadSensorFailure"),
        ((1.0, None, UNCERTAIN_WITH_FLAGS), {}, "its status is UncertainSensorNotAccurate"),
        ((1.0, None, 0x8FFF0000), {}, "its status is Bad 0x8FFF0000"),
        ((None,), {}, "its value is empty"),
        (("12",), {}, "its type is String"),
        ((ua.Range(0, 1),), {}, "its type is Structure"),
        (([1.0, 2.0],), {}, "an array of 2; choose one with `index`"),
        (([1.0, 2.0],), {"index": 2}, "it has 2 elements"),
        ((1.0,), {"index": 0}, "it is not an array"),
    ]
    sources = [SensorSource(node=node("Tests.Any"), **keys) for _, keys, _ in cases]
    bus = closing(bus_for(PolledDevice("plc", device(), sources)))
    poll(bus)
    for position, (value, _, expected) in enumerate(cases):
        server.set("Tests.Any", *value)
        reading = poll(bus)
        if isinstance(expected, str):
            assert math.isnan(reading.values[position]) and expected in reading.problems[position]
        else:
            assert reading.values[position] == expected and position not in reading.problems
    assert max(server.read_sizes) == 1, "a shared variable is read once"


def test_a_wrong_node_costs_only_its_sensor(device):
    nodes = [node("Absent"), node("Pump"), "nsu=urn:other;i=1", "ns=2;s=Pump.Flow"]
    settings = device()
    results = settings.driver.probe(
        PolledDevice("plc", settings, [SensorSource(node=each, scale=2) for each in nodes])
    )
    assert [each.problem for each in results] == [
        "the server has no such node (BadNodeIdUnknown)",
        "the node is not a variable (BadAttributeIdInvalid)",
        "the server has no namespace 'urn:other'",
        None,
    ]
    assert (results[3].raw, results[3].value) == ("12.5", 25)


@pytest.mark.parametrize("is_stated", [True, False])
def test_reads_keep_to_the_servers_limit(server, device, closing, is_stated):
    server.limit_reads(7, is_stated)
    bus = closing(bus_for(polled(device(), *(f"Many.v{number}" for number in range(40)))))
    assert poll(bus).values == list(range(40))
    if not is_stated:  # it was learned from the refusals
        server.read_sizes.clear()
        poll(bus)
    assert 5 <= max(server.read_sizes) <= 7


def test_a_namespace_is_followed_to_its_new_number(server, device, closing):
    standard = "http://opcfoundation.org/UA/"
    server.set_namespaces([standard, NAMESPACE])  # the variables are really in number 2
    bus = closing(bus_for(polled(device())))
    assert "no such node" in poll(bus).problems[0]
    server.set_namespaces([standard, "urn:new", NAMESPACE])
    assert poll(bus).values == [12.5]
    server.stop()
    poll_until_failed(bus)
    server.set_namespaces([standard, "urn:new", "urn:another_machine"])
    server.restart()
    assert "no namespace" in poll(bus).problems[0]


def test_devices_on_one_server_share_a_session_and_keep_their_intervals(server, device, closing):
    slow = polled(device(interval=0.5), "Pump.Running")._replace(name="slow")
    bus = closing(bus_for(polled(device()), slow))
    poll(bus)
    later = time.monotonic() + 10
    names = [reading.device for tick in range(10) for reading in bus.poll(later + tick / 10)]
    assert (names.count("plc"), names.count("slow"), len(server.logins)) == (10, 2, 1)


# Security


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [
        (["Basic256", "Aes256Sha256RsaPss", "Basic256Sha256"], "Aes256_Sha256_RsaPss"),
        (["Basic256", "Aes128Sha256RsaOaep"], "Aes128_Sha256_RsaOaep"),
        (["Basic128Rsa15", "Basic256"], "Basic256"),
        (["Basic128Rsa15"], "Basic128Rsa15"),
    ],
)
def test_the_strongest_encryption_is_the_default(server, device, closing, offered, chosen):
    server.restart([Policy.NoSecurity, *(Policy[f"{name}_SignAndEncrypt"] for name in offered)])
    poll(closing(bus_for(polled(device()))))
    ((uri, mode),) = server.channel_policies
    assert uri.endswith(f"#{chosen}") and mode == ua.MessageSecurityMode.SignAndEncrypt


def test_less_security_must_be_asked_for(server, device):
    server.restart([Policy.NoSecurity], identity=())
    assert probe(device()).endswith('turn that on in it, or set security = "none"')
    assert not server.logins
    assert probe(device(security="none", server_fingerprint=None)) == 12.5


@pytest.mark.parametrize("security", ["encrypt", "sign", "none"])
def test_a_password_goes_only_to_the_trusted_server(server, device, folder, login, security):
    problem = probe(device(security=security, server_fingerprint=None, **login))
    assert "not trusted yet" in problem and f'= "{server.fingerprint}"' in problem
    other = fingerprint(files(folder, "other")[0])
    assert "has changed" in probe(device(security=security, server_fingerprint=other, **login))
    assert not server.logins
    spaced = bytes.fromhex(server.fingerprint).hex(":").upper()
    assert probe(device(security=security, server_fingerprint=spaced, **login)) == 12.5
    assert server.logins == [(USERNAME, PASSWORD)]


def test_a_password_is_never_sent_in_plain_text(server, device, login):
    server.restart([Policy.NoSecurity])
    assert "in plain text" in probe(device(security="none", **login))
    server.restart([Policy.NoSecurity], identity=())
    assert "has no certificate" in probe(device(security="none", server_fingerprint=None, **login))
    assert not server.logins


def test_a_password_is_not_encrypted_for_another_certificate_than_the_endpoints(
    server, device, folder, login
):
    server.show_in_sessions(files(folder, "other")[0])
    assert "has changed" in probe(device(security="none", **login)) and not server.logins


def test_a_certificate_that_changes_while_running_is_refused(
    server, device, folder, login, closing
):
    bus = closing(bus_for(polled(device(**login))))
    poll(bus)
    server.restart(identity=files(folder, "other"))
    poll_until_failed(bus, "has changed")
    assert len(server.logins) == 1
    server.restart()
    assert poll(bus).values == [12.5]


def test_each_refusal_names_its_cure(server, device, folder, login):
    user = dict(zip(["user_cert_file", "user_key_file"], files(folder, "other"), strict=True))
    server.restart(logins=[ua.UserNameIdentityToken, ua.X509IdentityToken])
    assert probe(device()).endswith("it takes a `username` or a `user_cert_file`")
    problem = probe(device(**login | {"username": "guest"}))
    assert "check the user name and the password" in problem and PASSWORD not in problem
    assert "systemd credential" in probe(device(username=USERNAME, password_credential="plc"))
    assert probe(device(**user)) == 12.5
    server.refused_certificates.add(user["user_cert_file"].read_bytes())
    assert f"it trusts {user['user_cert_file']}" in probe(device(**user))
    server.refused_certificates.add((own := files(folder, "agent")[0]).read_bytes())
    assert f"add {own} to its trusted ones" in probe(device(**login))


# The connection


def test_a_hanging_link_is_left_and_made_again_and_nothing_leaks(
    server, device, closing, monkeypatch
):
    monkeypatch.setattr(bus_module, "MIN_POLL_TIMEOUT_S", 0.5)
    monkeypatch.setattr(client, "REQUEST_TIMEOUT_S", 1)
    proxy = closing(Proxy(server.port))

    def resources():
        threads = [each for each in threading.enumerate() if each.name.endswith(" session")]
        return len(list(Path("/proc/self/fd").iterdir())), threads, server.connection_count

    before = resources()
    bus = bus_for(polled(device(url=f"opc.tcp://127.0.0.1:{proxy.port}", stale_after=0.5)))
    poll(bus)
    proxy.mode = "drop"
    assert poll_until_failed(bus, "no answer in 0.5 s").is_overdue
    proxy.mode = "pass"
    poll(bus)
    proxy.mode = "cut"
    poll_until_failed(bus, "closed the connection")
    proxy.mode = "pass"
    assert poll(bus).values == [12.5]
    bus.close()
    eventually(lambda: all(now <= then for now, then in zip(resources(), before, strict=True)))


def test_a_reply_that_comes_just_as_its_time_is_up_ends_only_that_session(
    server, device, closing, monkeypatch
):
    async def reply_at_the_deadline(*_):
        # The loop is held up past the deadline, and then finds both that and the reply.
        loop = asyncio.get_running_loop()
        loop.call_soon(time.sleep, 0.6)
        loop.call_later(0.1, (reply := loop.create_future()).set_result, None)
        await wait_for(reply, 60)
        await loop.create_future()

    monkeypatch.setattr(bus_module, "MIN_POLL_TIMEOUT_S", 0.5)
    bus = closing(bus_for(polled(device(stale_after=0.5))))
    poll(bus)
    monkeypatch.setattr(client.Client, "disconnect", reply_at_the_deadline)
    with monkeypatch.context() as slow_server:
        slow_server.setattr(Session, "read", reply_at_the_deadline)
        poll_until_failed(bus, "no answer in 0.5 s")
    assert poll(bus).values == [12.5]


def test_polls_and_closing_do_not_wait_for_a_silent_server(device, closing):
    listener = closing(socket.create_server(("127.0.0.1", 0)))
    bus = bus_for(polled(device(url=f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}")))
    assert not list(bus.poll(0))
    (reading,) = bus.poll(5)
    assert reading.failure == "it does not answer" and reading.is_overdue
    accepted = closing(listener.accept()[0])
    bus.close()
    accepted.settimeout(client.REQUEST_TIMEOUT_S / 2)
    assert accepted.makefile("rb").read().startswith(b"HEL")  # it ends when the agent hangs up


def test_a_session_outlasts_its_channels_keys_between_polls(server, device, closing, monkeypatch):
    renewals, open_channel = [], client.Client.open_secure_channel

    async def open_briefly(self, renew=False):
        self.secure_channel_timeout = 200
        await open_channel(self, renew)
        renewals.append(renew)

    monkeypatch.setattr(client.Client, "open_secure_channel", open_briefly)
    bus = closing(bus_for(polled(device())))
    poll(bus)
    eventually(lambda: sum(renewals) >= 2)
    assert poll(bus).values == [12.5] and len(server.logins) == 1


def test_the_agent_reads_and_raises_and_clears_the_health_alarms(
    tmp_path, server, folder, plc, start
):
    quick = {"interval": "100ms", "stale_after": "300ms"}
    login = {"username": USERNAME, "password_credential": "password"}
    devices = {
        "ua": server.settings | login | quick,
        "modbus": {"type": "modbus-tcp", "host": "127.0.0.1", "port": plc.port} | quick,
    }
    sensors = {
        "level": {"device": "ua", "node": node("Tests.Any")},
        "heat": {"device": "modbus", "address": 0},
    }
    server.set("Tests.Any", 4.5)
    config = write_config(tmp_path, devices=devices, machines={"m": {"sensors": sensors}})
    daemon = start(config, CREDENTIALS_DIRECTORY=str(folder))
    eventually(lambda: daemon.latest("m", "level") == 4.5)
    server.set("Tests.Any", 0.0, status=ua.StatusCodes.BadSensorFailure)
    eventually(lambda: "level has no value: its status is BadSensorFailure" in daemon.log)
    server.stop()
    eventually(lambda: "ua is lost" in daemon.log)
    plc.registers = [77]
    eventually(lambda: daemon.latest("m", "heat") == 77)
    server.set("Tests.Any", 5.5)
    server.restart()
    eventually(lambda: daemon.latest("m", "level") == 5.5 and "has a value again" in daemon.log)
    daemon.stop()
    assert "ua answers again" in daemon.log and PASSWORD not in daemon.log
    assert (tmp_path / "var" / "opcua" / "forewarn.der").exists()


# Browsing


def test_browsing_lists_each_variable_once_in_spite_of_a_cycle(device):
    records, problem = survey_device(device(), node("Pump"))
    assert problem is None
    assert [(r["path"], r["node"], r["type"], r["value"], r["unit"]) for r in records] == [
        ("Flow", node("Pump.Flow"), "Double", 12.5, "m³/h"),
        ("Running", node("Pump.Running"), "Boolean", 1, ""),
        ("Zones", node("Pump.Zones"), "Double[2]", None, ""),
        ("Label", node("Pump.Label"), "String", None, ""),
        ("Motor/Flow", node("Pump.Motor.Flow"), "Int16", 7, ""),
    ]
    assert "no such node" in survey_device(device(), node("Absent"))[1]
    with pytest.raises(InputError, match="--node: write it like"):
        survey_device(device(), "Pump")


def test_browsing_leaves_out_the_servers_own_nodes_and_stops_at_its_limit(device, monkeypatch):
    records, _ = survey_device(device())
    assert {record["path"].partition("/")[0] for record in records} == {"Pump", "Tests", "Many"}
    monkeypatch.setattr(browsing, "MAX_VARIABLES", 10)
    *variables, warning = survey_device(device())[0]
    assert len(variables) == 10 and "may have more" in warning["message"]


def test_a_list_that_comes_in_pages_is_followed_to_its_end(device, monkeypatch):
    """asyncua's server sends no pages, so its replies are cut up here, as other servers do."""
    browse, rest = UaClient.browse, []

    def next_page():
        references, rest[:] = rest[:15], rest[15:]
        return ua.BrowseResult(ContinuationPoint=b"more" if rest else None, References=references)

    async def browse_first(self, request):
        results = await browse(self, request)
        rest.extend(results[0].References)
        return [next_page(), *results[1:]]

    async def browse_next(self, request):
        return [ua.BrowseResult() if request.ReleaseContinuationPoints else next_page()]

    monkeypatch.setattr(UaClient, "browse", browse_first)
    monkeypatch.setattr(UaClient, "browse_next", browse_next)
    assert [r["value"] for r in survey_device(device(), node("Many"))[0]] == list(range(40))


# init


@pytest.fixture
def init(tmp_path, server, folder):
    """A function that runs `init` in this process, and returns its output and the config."""
    own = tmp_path / "var" / "opcua"
    own.mkdir(parents=True)
    for source, name in zip(files(folder, "agent"), ["forewarn.der", "forewarn.key"], strict=True):
        shutil.copy(source, own / name)

    def init(*arguments, answers=None, code=0):
        path = tmp_path / "config.toml"
        mode = "--no-input" if answers is None else "--interactive"
        result = CliRunner().invoke(
            command_line,
            ["init", mode, "--out", str(path), *map(str, arguments)],
            input="".join(f"{answer}\n" for answer in answers or ()),
            catch_exceptions=False,
        )
        assert result.exit_code == code, result.output
        return result.output, load_config(path)

    return init


def sensors_in(config):
    sensors = config.machines["machine"].sensors
    return {name: (each.node, each.index, each.unit) for name, each in sensors.items()}


def test_init_asks_for_trust_and_then_for_the_variables(init, server, folder):
    connection = ["opcua", f"127.0.0.1:{server.port}", "", USERNAME, folder / "password"]
    choice = ["yes", "9", "1,3-4", "flow", "0.5", "", "-", "", ""]
    output, config = init("--node", node("Pump"), answers=[*connection, *choice])
    assert server.fingerprint in output and "numbers from 1 to 4" in output
    assert sensors_in(config) == {
        "flow": (node("Pump.Flow"), None, "m³/h"),
        "Zones_1": (node("Pump.Zones"), 1, ""),
        "Motor.Flow": (node("Pump.Motor.Flow"), None, ""),
    }
    assert probe(config.devices["plc"]) == 12.5
    assert server.logins == [(USERNAME, PASSWORD)] * 2


def test_init_trusts_nothing_by_default(init, server, tmp_path):
    with pytest.raises(InputError, match=f"give --server-fingerprint {server.fingerprint}"):
        init("--url", server.url)
    assert not (tmp_path / "config.toml").exists()
    _, config = init("--url", server.url, answers=["", "", "", "save"], code=1)
    assert config.devices["plc"].server_fingerprint is None and not server.logins


def test_init_takes_everything_from_flags_and_writes_namespaces_as_uris(init, server):
    server.set("Tests.Any", 1.0)
    output, config = init(
        *("--url", server.url, "--server-fingerprint", server.fingerprint),
        *("--sensor", "ns=2;s=Pump.Zones=rear,index=1,unit=°C", "--node", node("Tests")),
    )
    assert sensors_in(config) == {
        "rear": (node("Pump.Zones"), 1, "°C"),
        "Any": (node("Tests.Any"), None, ""),
        'x" [mqtt] ': (node(f"Tests.{HOSTILE_NAME}"), None, ""),
    }
    assert config.mqtt is None and "\x1b" not in output


def test_init_keeps_the_names_of_many_variables_and_refuses_too_many(init, server, monkeypatch):
    flags = "--url", server.url, "--server-fingerprint", server.fingerprint, "--node", node("Many")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="--node: that makes 40"):
        patch.setattr("forewarn.cli.init.opcua_sensors.MAX_SENSORS_PER_MACHINE", 39)
        init(*flags)
    _, config = init(*flags, answers=["", "", "all", "press"])
    assert list(config.machines["press"].sensors) == [f"v{number}" for number in range(40)]


def test_init_without_a_probe_contacts_nothing(init, server):
    _, config = init("--url", server.url, "--no-probe", "--node", "ns=3;s=Level")
    assert sensors_in(config) == {"Level": ("ns=3;s=Level", None, "")} and not server.logins
