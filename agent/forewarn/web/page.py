"""Keeps the page listening, whenever its address and its password are to be had."""

import errno
import logging
import threading

from forewarn.config.schema import Web
from forewarn.config.secrets import password
from forewarn.core.commands import Desk
from forewarn.core.outputs import OutputStatus, Problem
from forewarn.errors import InputError
from forewarn.web.server import PageServer
from forewarn.workers import Worker

log = logging.getLogger(__name__)
RETRY = 2.0
_CURES = {
    errno.EADDRINUSE: "another program has this port; stop it, or change web.listen",
    errno.EADDRNOTAVAIL: "no interface has this address; bring it up, or change web.listen",
    errno.EACCES: "a port under 1024 needs CAP_NET_BIND_SERVICE",
}


def cannot_listen(error: OSError) -> Problem:
    """An interface, or the name of one, may come up after the agent has started."""
    cure = _CURES.get(error.errno or 0, "check web.listen")
    may_pass = error.errno not in (errno.EADDRINUSE, errno.EACCES)
    return Problem(f"cannot listen ({error.strerror}); {cure}", may_pass)


class Page:
    """The output that serves the operator page. Its thread tries until the server listens."""

    def __init__(self, settings: Web, desk: Desk) -> None:
        self._settings = settings
        self.server: PageServer | None = None
        self._desk = desk
        self._problem = Problem("starting", may_pass=True)
        self._tried = threading.Event()
        self._worker = Worker("page", self._run)
        self._tried.wait(1)  # looking up a name may take far longer

    def status(self) -> OutputStatus:
        server = self.server
        return OutputStatus(self._settings.listen, bool(server), () if server else (self._problem,))

    def stop(self) -> None:
        self._worker.stop.set()

    def close(self) -> None:
        self.stop()
        self._worker.join(2)

    def _run(self, stop: threading.Event) -> None:
        try:
            secret = password(self._settings, "web")
            server = PageServer(self._settings.address, self._desk)
        except (OSError, InputError) as error:
            problem = cannot_listen(error) if isinstance(error, OSError) else Problem(str(error))
            if problem != self._problem:
                log.warning("the page at %s: %s", self._settings.listen, problem.text)
            self._problem = problem
            self._tried.set()
            stop.wait(RETRY)
            return
        server.serve(secret)
        self.server = server
        self._tried.set()
        stop.wait()
        server.close()
