"""Notifications through Apprise, to a real SMTP server and an HTTP server on loopback."""

import contextlib
import json
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from forewarn.commissioning.notifications import probe_destinations, send_trial_message
from forewarn.commissioning.outputs import probe_outputs
from forewarn.config.loading import load_config
from forewarn.daemon.outputs.registry import check_output_files
from forewarn.daemon.outputs.running import Outputs
from forewarn.errors import InputError
from forewarn.notify.delivery import APPRISE, AppriseProcess, Message, Request
from forewarn.notify.messages import MessageWriter
from forewarn.store.store import Store
from rig.agents import forewarn, format_toml, oven_config, write_config
from rig.mqtt import make_certificate
from rig.notifications import SECRET, Alarms, MailServer, Webhook, url_file
from rig.waiting import eventually, free_port

HELLO = Message("Hello", "A test", "info")
MACHINES = {"oven": {"sensors": {"heat": {}}}}


@pytest.fixture(scope="module", autouse=True)
def one_apprise_process():
    """Saves loading Apprise for each test."""
    with APPRISE.kept_running():
        yield


@pytest.fixture
def mail(closing):
    return closing(MailServer())


@pytest.fixture
def hook(closing):
    return closing(Webhook())


def config_with(folder, **urls):
    notify = {name: url_file(folder, name, url) for name, url in urls.items()}
    return load_config(write_config(folder, machines=MACHINES, notify=notify))


def has_children(pid):
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if f"\nPPid:\t{pid}\n" in (path / "status").read_text():
                return True
    return False


def test_the_cause_of_a_failure_is_named_without_the_secret(mail, hook, closing):
    hook.status, silent = 403, closing(Webhook(status=None))
    causes = {
        hook.url: "the server answered HTTP 403 Forbidden",
        hook.url.replace("json:", "jsons:"): "TLS failed",
        f"{silent.url}?rto=0.1": "the server did not answer in time",
        f"json://127.0.0.1:{free_port()}/{SECRET}": "cannot reach the server (Connection refused)",
        f"json://127.0.0.1:{mail.port}/{SECRET}": "the server does not speak HTTP",
        mail.url(password=SECRET * 2): "refused the user name or the password (SMTP 535 5.7.8)",
        mail.url(to="nobody@plant.test"): "refused a recipient (SMTP 550 5.1.1)",
        mail.url(scheme="mailtos"): "does not offer STARTTLS",
        f"nothing://{SECRET}": "Apprise cannot use the URL",
    }
    for url, cause in causes.items():
        result = APPRISE.run(Request(url, HELLO))
        assert not result.delivered and cause in result.problem and SECRET not in result.problem
    result = APPRISE.run(Request(silent.url, HELLO, timeout_s=1))
    assert result.problem == "the server had not finished after 1 s"


def test_mail_goes_by_starttls_only_to_a_trusted_server(tmp_path, closing):
    pem = tmp_path / "server.pem"
    make = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=localhost"]
    subprocess.run([*make, "-keyout", pem, "-out", pem], check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(pem)
    server = closing(MailServer(tls_context=context, require_starttls=True))
    url = server.url(scheme="mailtos")
    assert "certificate is not trusted" in APPRISE.run(Request(url, HELLO)).problem
    assert APPRISE.run(Request(f"{url}&verify=no", HELLO)).delivered
    assert len(server.mails) == 1


def test_a_webhook_is_trusted_by_the_computers_own_authorities(tmp_path, closing, monkeypatch):
    make_certificate(tmp_path, "ca")
    make_certificate(tmp_path, "hook", "ca")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(tmp_path / "hook.pem", tmp_path / "hook.key")
    hook = closing(Webhook())
    hook.socket = context.wrap_socket(hook.socket, server_side=True)
    request = Request(hook.url.replace("json:", "jsons:"), HELLO)
    assert "certificate is not trusted" in APPRISE.run(request).problem
    monkeypatch.delenv("REQUESTS_CA_BUNDLE", raising=False)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert AppriseProcess().run(request).delivered and hook.titles == ["Hello"]


@pytest.mark.parametrize(
    "to", ["nobody@plant.test,anna@plant.test", "anna@plant.test&cc=nobody@plant.test"]
)
def test_a_refused_recipient_causes_no_repeats_for_the_others(mail, to):
    result = APPRISE.run(Request(mail.url(to), HELLO))
    assert result.delivered and "some recipients did not get" in result.problem
    assert len(mail.mails) == 1


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (f"nothing://{SECRET}", "Apprise cannot use the URL"),
        (f"json://127.0.0.1/{SECRET}\njson://127.0.0.1/b", "must hold one URL"),
        (f"json://127.0.0.1/{SECRET}, json://127.0.0.1/b", "must hold one URL"),
        ("# only a comment", "holds no URL"),
        ("", "must hold a URL of 1 to 4096 bytes"),
        ("j\0s\0o\0n\0", "not text in UTF-8"),
    ],
)
def test_check_refuses_a_bad_url_without_quoting_it(tmp_path, content, error):
    with pytest.raises(InputError, match=f"notify.duty.url_file: .*{error}") as raised:
        check_output_files(config_with(tmp_path, duty=content))
    assert SECRET not in str(raised.value)


def test_check_says_how_to_install_the_extra(tmp_path, hook, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match="add the 'notify' extra"):
        check_output_files(config_with(tmp_path, duty=hook.url))


def test_probe_sends_only_when_asked(tmp_path, mail, hook):
    hook.status = 500
    config = config_with(tmp_path, duty=f"\ufeff# The shift\r\n{mail.url()}\r\n", chat=hook.url)
    assert [record["problem"] for record in probe_outputs(config)] == [None, None]
    assert (mail.mails, hook.attempts) == ([], 0)
    assert send_trial_message(config, "duty")["problem"] is None
    assert [each["Subject"] for each in mail.mails] == ["Test from test"]
    result = forewarn("probe", "--notify", "chat", "--config", tmp_path / "config.toml", code=1)
    assert result.stdout == "notify chat: the server answered HTTP 500 Internal Server Error\n"
    assert result.stderr == ""


def test_a_credential_is_left_to_the_service(tmp_path, hook, monkeypatch):
    notify = {"chat": {"url_credential": "chat"}}
    config = load_config(write_config(tmp_path, machines=MACHINES, notify=notify))
    check_output_files(config, with_credentials=False)
    with pytest.raises(InputError, match="url_credential: systemd passed no credentials"):
        check_output_files(config)
    assert "only the service has the URL" in probe_destinations(config, {})[0]["problem"]
    (tmp_path / "chat").write_text(hook.url)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    send_trial_message(config, "chat")
    assert hook.titles == ["Test from test"]


def test_probe_tries_the_modbus_servers_port(tmp_path, hook):
    def problem(port):
        server = {"listen": f"127.0.0.1:{port}"}
        config = load_config(write_config(tmp_path, machines=MACHINES, modbus_server=server))
        (record,) = probe_outputs(config)
        assert (record["record"], record["address"]) == ("modbus_server", server["listen"])
        return record["problem"]

    assert problem(free_port()) is None
    assert "change modbus_server.listen" in problem(hook.server_port)


def test_a_hanging_destination_holds_up_no_other_and_text_stays_text(tmp_path, mail, hook, closing):
    stuck = closing(Webhook(status=None))
    urls = {"stuck": stuck.url, "html": f"{mail.url()}&format=html", "chat": hook.url}
    store = closing(Store(tmp_path / "var"))
    outputs = closing(Outputs(store, api=None))
    outputs.configure(config := config_with(tmp_path, **urls))
    alarms, text = Alarms(store), "<b>@everyone</b> <!channel>\r\nBcc: eve@plant.test"
    alarms.report("oven/hot\r\nX-Eve: 1", True, "critical", message=text)
    store.tick(5)
    eventually(lambda: stuck.attempts and hook.messages and mail.mails)
    (sent,), message = mail.mails, hook.messages[0]["message"]
    assert sent["X-Eve"] is None and sent["Bcc"] is None
    assert "&lt;b&gt;" in sent.get_body(["html"]).get_content()
    assert "everyone" in message and "@everyone" not in message and "<!channel" not in message

    eventually(lambda: store.reader_position("chat")[0])
    running = dict(outputs.running)
    outputs.configure(config)
    assert outputs.running == running
    alarms.report("oven/fire", True, "critical")
    store.tick(60)
    eventually(lambda: len(hook.messages) == 2)
    assert stuck.attempts == 1


def test_a_failure_with_nothing_left_to_retry_says_how_to_end_it(tmp_path, mail, closing):
    store = closing(Store(tmp_path / "var"))
    outputs = closing(Outputs(store, api=None))
    config = config_with(tmp_path, duty=mail.url("nobody@plant.test,anna@plant.test"))
    outputs.configure(config)
    Alarms(store).report("oven/hot", True)
    store.tick(5)
    eventually(lambda: "reload the agent" in str(outputs.running["notify:duty"].status().problem))
    outputs.configure(config)
    assert outputs.running["notify:duty"].status().connected and len(mail.mails) == 1


def test_a_crash_in_sending_is_a_problem_and_loses_nothing(tmp_path, hook, closing, monkeypatch):
    store = closing(Store(tmp_path / "var"))
    outputs = closing(Outputs(store, api=None))
    outputs.configure(config_with(tmp_path, chat=hook.url))
    monkeypatch.setattr(MessageWriter, "write", lambda *_: 1 / 0)
    Alarms(store).report("oven/hot", True)
    store.tick(5)
    (finding,) = eventually(lambda: [each for each in outputs.findings() if each.holds])
    assert "ZeroDivisionError" in finding.message
    monkeypatch.undo()
    eventually(lambda: hook.messages and outputs.running["notify:chat"].status().connected)


def test_an_alarm_outlasts_an_outage_and_a_kill(tmp_path, plc, mail, hook, start):
    hook.status, plc.registers = 503, [120]
    tables = {
        "chat": url_file(tmp_path, "chat", hook.url) | {"page_url": "http://pi.test"},
        "boss": url_file(tmp_path, "boss", mail.url())
        | {"escalate_after": "1s", "min_interval": "1s"},
        "broken": {"url_file": "missing.url", "min_priority": "critical"},
    }
    more = "".join(f"{name} = {format_toml(table)}\n" for name, table in tables.items())
    config = oven_config(tmp_path, plc.port, more=f"[notify]\n{more}")
    first = start(config)
    eventually(lambda: "HTTP 503" in first.log and "system/notify:broken" in first.log)
    eventually(lambda: any("notify:broken" in each.get_content() for each in mail.mails))
    assert mail.mails[0]["Subject"].startswith("Unacknowledged: ")
    plc.registers = [20]
    eventually(lambda: "oven/hot/limit cleared" in first.log)
    status = first.status()
    assert status["outputs"]["notify:chat"]["problem"].startswith("the server answered HTTP 503")
    assert "notify:chat" in forewarn("status", "--config", config).stdout
    first.kill()
    assert SECRET not in first.log + json.dumps(status)

    hook.status = 200
    second = start(config, PYTHONPROFILEIMPORTTIME="1")
    (message,) = eventually(lambda: hook.messages)
    assert "heat is 120" in message["message"] and "; cleared 20" in message["message"]
    assert "http://pi.test#/alarm?seq=" in message["message"]
    eventually(lambda: second.status()["outputs"]["notify:chat"]["connected"])
    eventually(lambda: not has_children(second.process.pid))
    second.stop()
    assert "forewarn.notify.delivery" in second.log and " apprise" not in second.log
    for path in (tmp_path / "var").glob("forewarn.db*"):
        assert SECRET.encode() not in path.read_bytes()
