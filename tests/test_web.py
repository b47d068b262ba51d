"""The page's HTTP server, tested without a browser."""

import contextlib
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from forewarn.core.alarms.commands import MAX_COMMAND_BYTES
from forewarn.web.access_control import NoPassword, SharedPassword
from forewarn.web.cached_api import CACHE_TTL_S
from forewarn.web.failed_logins import MAX_FAILURES_PER_ADDRESS, FailedLogins
from forewarn.web.routes import Routes
from forewarn.web.server import MAX_CLIENTS, PageServer, Security
from rig.agents import forewarn, oven_config, wait_for_output_alarm
from rig.page_clients import JSON, RecordingApi, basic_auth, request
from rig.waiting import eventually, free_port, is_listening

ACKNOWLEDGE = '{"command": "acknowledge", "alarm": "hot", "by": "somebody else"}'


def fetch(port, path, body=None, headers=None):
    reply = request(port, path, body, headers)
    return reply.status, reply.text


@pytest.fixture
def serve(closing):
    def serve(password=None):
        server = closing(PageServer(("127.0.0.1", 0), Routes(api := RecordingApi(), None)))
        access = SharedPassword(password, FailedLogins()) if password else NoPassword()
        server.serve(Security(access))
        return server.server_address[1], api

    return serve


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/", None, {"Host": "elsewhere.test"}, 403),
        ("/metrics", None, {"Host": "127.0.0.1.elsewhere.test:80"}, 403),
        ("/../server.py", None, {}, 404),
        ("/api/commands", None, {}, 405),
        ("/api/status", "{}", JSON, 405),
        ("/api/status", "a=1", {"Origin": "http://elsewhere.test"}, 405),
        ("/nowhere", "a=1", {"Content-Type": "text/plain"}, 405),
        ("/api/commands", ACKNOWLEDGE, {"Content-Type": "text/plain"}, 415),
        ("/api/commands", ACKNOWLEDGE, JSON | {"Origin": "http://elsewhere.test"}, 403),
        ("/api/commands", ACKNOWLEDGE, JSON | {"Origin": "null"}, 403),
        ("/api/commands", ACKNOWLEDGE, JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        ("/api/commands", "", JSON | {"Content-Length": "-1"}, 411),
        ("/api/commands", "", JSON | {"Content-Length": str(MAX_COMMAND_BYTES + 1)}, 413),
        ("/api/commands", "[" * 4000, JSON, 400),
        ("/api/commands", b'{"command": "\xff"}', JSON, 400),
        ("/api/commands", '{"command": "reboot"}', JSON, 400),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_refused_with_its_reason(serve, path, body, headers, status):
    port, api = serve()
    got, text = fetch(port, path, body, headers)
    assert (got, list(json.loads(text))) == (status, ["error"])
    assert not api.status_calls and not api.commands


def test_a_password_guards_all_but_the_health_check(serve):
    port, api = serve("sésame".encode())
    for wrong in ({}, basic_auth("ada", "sesame"), {"Authorization": "Basic é"}):
        for path in ("/", "/api/status", "/metrics"):
            assert fetch(port, path, headers=wrong)[0] == 401
        assert fetch(port, "/api/commands", ACKNOWLEDGE, JSON | wrong)[0] == 401
    assert fetch(port, "/healthz") == (200, '{"status":"ok"}')
    right = basic_auth("ada", "sésame") | {"Host": "line1.plant.test"}
    assert fetch(port, "/api/commands", ACKNOWLEDGE, JSON | right)[0] == 200
    assert api.commands == [("ada", "page")]


def test_the_shared_password_is_asked_for_by_the_browsers_own_dialog(serve):
    port, _ = serve(b"sesame")
    reply = request(port, "/", headers={"Accept": "text/html", "User-Agent": "Mozilla/5.0"})
    assert reply.headers["WWW-Authenticate"].startswith('Basic realm="Forewarn"')


@pytest.mark.parametrize(
    ("password", "name", "user"),
    [(None, "ada", "operator"), (b"sesame", "ada", "ada"), (b"sesame", "", "operator")],
)
def test_without_users_everyone_is_an_operator(serve, password, name, user):
    port, _ = serve(password)
    reply = request(port, "/api/session", headers=basic_auth(name, "sesame"))
    assert reply.json == {"user": user, "role": "operator", "can_log_out": False}


def test_a_large_reply_reaches_a_client_that_takes_longer_than_the_timeout(closing, monkeypatch):
    monkeypatch.setattr("forewarn.web.server.TIMEOUT_S", 1)
    server = closing(PageServer(("127.0.0.1", 0), Routes(api := RecordingApi(), None)))
    server.serve(Security(NoPassword()))
    api.status = lambda: "x" * 20_000_000 + "end"
    client = closing(socket.create_connection(server.server_address))
    client.sendall(b"GET /api/status HTTP/1.0\r\n\r\n")
    with client.makefile("rb") as stream:
        while len(part := stream.read(1_000_000)) == 1_000_000:
            time.sleep(0.1)
    assert part.endswith(b'end"')


def test_a_client_is_locked_out_after_too_many_wrong_passwords(serve):
    port, _ = serve(b"sesame")
    guesses = [*range(MAX_FAILURES_PER_ADDRESS), "sesame"]
    replies = [fetch(port, "/", headers=basic_auth("", guess))[0] for guess in guesses]
    assert replies == [401] * MAX_FAILURES_PER_ADDRESS + [429]


def test_the_health_check_fails_when_the_loop_is_stuck(serve):
    port, api = serve()
    api.is_stuck = True
    assert fetch(port, "/healthz")[0] == 503


def test_concurrent_clients_share_a_cached_reply(serve):
    port, api = serve()
    began = time.monotonic()
    with ThreadPoolExecutor(8) as clients:
        assert set(clients.map(lambda _: fetch(port, "/api/status"), range(200))) == {(200, "{}")}
    assert api.status_calls <= 1 + (time.monotonic() - began) / CACHE_TTL_S


def test_a_port_that_is_taken_is_an_alarm_until_it_is_free(tmp_path, plc, broker, start):
    scada, plc.registers = broker.subscribe(), [120]
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        web = f'[web]\nlisten = "127.0.0.1:{port}"'
        config = oven_config(tmp_path, plc.port, broker.port, more=web)
        assert "another program has" in forewarn("probe", "--config", config, code=1).stdout
        daemon = start(config)
        assert "another program has this port" in wait_for_output_alarm(scada, "page")
        eventually(lambda: scada.events(alarm="hot"))
        assert "another program has" in forewarn("status", "--config", config).stdout
    eventually(lambda: scada.events(alarm="page", change="cleared"))
    assert fetch(port, "/healthz")[0] == 200
    assert "no problem found" in forewarn("probe", "--config", config).stdout
    daemon.stop()


def test_an_interface_that_is_not_up_does_not_stop_monitoring(tmp_path, plc, start):
    (tmp_path / "password").write_text("sesame")
    web = '[web]\npassword_file = "password"\nlisten = "{}:' + f'{(port := free_port())}"'
    plc.registers = [120]
    daemon = start(oven_config(tmp_path, plc.port, more=web.format("192.0.2.1")))
    eventually(lambda: "oven/hot/limit raised" in daemon.log)
    assert "no interface has this address" in daemon.status()["outputs"]["page"]["problem"]
    daemon.reload(oven_config(tmp_path, plc.port, more=web.format("127.0.0.1")).read_text())
    eventually(lambda: is_listening(port))
    assert fetch(port, "/")[0] == 401
    daemon.stop()


def test_slow_clients_hold_up_neither_polling_nor_metrics(tmp_path, plc, start, closing):
    port = free_port()
    daemon = start(oven_config(tmp_path, plc.port, more=f'[web]\nlisten = "127.0.0.1:{port}"'))
    eventually(lambda: is_listening(port))
    slow = [closing(socket.create_connection(("127.0.0.1", port))) for _ in range(MAX_CLIENTS)]
    for client in slow:
        with contextlib.suppress(ConnectionError):
            client.sendall(b"POST /api/commands HTTP/1.1\r\nContent-Length: 99\r\n\r\n{")
    plc.registers = [120]

    def metrics():
        families = text_string_to_metric_families(fetch(port, "/metrics")[1])
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    eventually(lambda: metrics().get(("forewarn_alarm_active", "hot", "limit", "oven")))
    assert metrics().items() >= {
        ("forewarn_sensor_value", "oven", "heat"): 120,
        ("forewarn_machine_state", "oven", "alarm"): 1,
        ("forewarn_device_up", "plc"): 1,
    }.items()  # fmt: skip
    forewarn("shelve", "hot", "--config", daemon.config)
    eventually(lambda: ("forewarn_machine_state", "oven", "shelved") in metrics())
    assert metrics().items() >= {
        ("forewarn_limit_broken", "hot", "oven", "shelved"): 1,
        ("forewarn_alarm_state", "hot", "limit", "oven", "shelved"): 1,
        ("forewarn_output_up", "page"): 1,
    }.items()  # fmt: skip
    assert metrics()["process_resident_memory_bytes",] > 0
    assert fetch(port, "/api/trends?machine=kiln") == (400, """{"error":"no machine 'kiln'"}""")
    daemon.stop()
