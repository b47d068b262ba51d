"""A mail server and a webhook on loopback, and events to notify of."""

import email
import email.policy
import http.server
import json
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from forewarn.config.schema import AlarmPolicy
from forewarn.core.alarms.board import AlarmBoard
from forewarn.core.alarms.commands import Command
from forewarn.core.records import AlarmKey, CommandSender, Finding

from .waiting import free_port

SECRET = "s3cr3tT0ken"
NOON = 1_767_268_800.0
"""2026-01-01 12:00 UTC."""


class MailServer:
    """An SMTP server that takes the password `SECRET`, and knows no `nobody@`.

    While `refusal` is set, that is its reply to every mail.
    """

    def __init__(self, **options):
        self.port, self.mails, self.refusal = free_port(), [], None
        self._controller = Controller(
            self,
            "127.0.0.1",
            self.port,
            server_hostname="localhost",
            authenticator=self._authenticate,
            auth_require_tls=False,
            **options,
        )
        self._controller.start()

    def url(self, to="anna@plant.test", password=SECRET, scheme="mailto"):
        return f"{scheme}://pi:{password}@127.0.0.1:{self.port}?from=pi@plant.test&to={to}"

    def _authenticate(self, server, session, envelope, mechanism, login):
        return AuthResult(success=login.password.decode() == SECRET, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return f"550 5.1.1 No such user, says the server, and quotes {SECRET}"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.refusal:
            return self.refusal
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def close(self):
        self._controller.stop()


class Webhook(http.server.ThreadingHTTPServer):
    """An HTTP server that answers with `status`, or never if that is None."""

    def __init__(self, status=200):
        super().__init__(("127.0.0.1", 0), _WebhookHandler)
        self.status, self.attempts, self.messages = status, 0, []
        self.url = f"json://127.0.0.1:{self.server_port}/{SECRET}"
        self.closed = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02]).start()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]

    def close(self):
        self.closed.set()
        self.shutdown()
        self.server_close()


class _WebhookHandler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        self.server.attempts += 1
        if status is None:
            self.server.closed.wait()
            return
        if status == 200:
            self.server.messages.append(message)
        self.send_response(status, f"Reply for {self.path}")
        self.end_headers()

    def log_message(self, *arguments):
        pass


def url_file(folder, name, url):
    """Writes a destination's URL, and returns the keys of its table."""
    (folder / f"{name}.url").write_text(f"{url}\n")
    return {"url_file": f"{name}.url"}


class Alarms:
    """A real alarm board that records in a store. An alarm is named like `oven/hot`."""

    def __init__(self, store):
        self.store, self.time = store, NOON
        self.board = AlarmBoard(AlarmPolicy(flood_count=100_000), store.alarms().values())

    def report(self, name, holds, priority="medium", kind="limit", message="Too hot", **more):
        finding = Finding(AlarmKey(*name.split("/"), kind), holds, message, priority, **more)
        self.store.record(self.board.report(self.time, finding))

    def command(self, command, name):
        machine, alarm = name.split("/")
        command = Command(command=command, by="anna", machine=machine, alarm=alarm)
        self.store.record(
            self.board.apply_command(self.time, command, CommandSender("anna", "cli"))
        )
