"""Where the agent's news goes: the broker, Sparkplug and the page.

Each output has a thread of its own, in which it does all that can fail or wait. So none can stop
the watching or hold up another. Each is retried for ever, and has a `system` alarm.
"""

import contextlib
import time
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Protocol

from forewarn.config.schema import Config
from forewarn.config.secrets import password
from forewarn.core.commands import Desk
from forewarn.core.outputs import OutputHealth, OutputStatus, output_key
from forewarn.core.payloads import Payload
from forewarn.core.records import AlarmKey, Finding
from forewarn.errors import InputError
from forewarn.store.store import Store
from forewarn.uplink.access import Access
from forewarn.uplink.link import Link
from forewarn.uplink.topics import JsonSpeaker

if TYPE_CHECKING:
    from forewarn.web.page import Page
    from forewarn.web.server import PageServer

TITLES = {"broker": "The link to the broker", "sparkplug": "Sparkplug", "page": "The page"}


class Output(Protocol):
    def status(self) -> OutputStatus: ...

    def stop(self) -> None:
        """Begins to close, without waiting."""

    def close(self) -> None: ...


def check_files(config: Config) -> None:
    """Raises `InputError` if a password or a certificate cannot be read."""
    if config.mqtt:
        Access.load(config.mqtt)
    if config.web:
        password(config.web, "web")


def output_keys(config: Config) -> list[AlarmKey]:
    wanted = {
        "broker": config.mqtt,
        "sparkplug": config.mqtt and config.mqtt.sparkplug,
        "page": config.web,
    }
    return [output_key(name) for name, settings in wanted.items() if settings]


class Outlets:
    def __init__(self, store: Store, desk: Desk) -> None:
        self._store = store
        self._desk = desk
        self._links: dict[str, Link] = {}
        self._linked_as: object = None
        self._page: Page | None = None
        self._health = {name: OutputHealth(name, title) for name, title in TITLES.items()}

    @property
    def page(self) -> "PageServer | None":
        return self._page.server if self._page else None

    @property
    def _outputs(self) -> dict[str, Output]:
        return {**self._links, **({"page": self._page} if self._page else {})}

    def _statuses(self) -> dict[str, OutputStatus]:
        return {name: output.status() for name, output in self._outputs.items()}

    def configure(self, config: Config) -> None:
        self._configure_page(config)
        self._configure_links(config)

    def _configure_page(self, config: Config) -> None:
        """A server whose address stays is kept, so that browsers notice nothing."""
        if self.page and config.web and self.page.configured == config.web.address:
            with contextlib.suppress(InputError):
                self.page.serve(password(config.web, "web"))
                return
        if self._page:
            self._page.close()
        self._page = None
        if config.web:
            from forewarn.web.page import Page

            self._page = Page(config.web, self._desk)

    def _configure_links(self, config: Config) -> None:
        mqtt, agent = config.mqtt, config.agent.id
        # Certificates may have been renewed in place, and births list each machine's sensors.
        renew = mqtt and (mqtt.encrypted or mqtt.sparkplug)
        troubled = any(link.status().problems for link in self._links.values())
        if (agent, mqtt) == self._linked_as and not renew and not troubled:
            return
        _close(self._links.values())
        self._links, self._linked_as = {}, (agent, mqtt)
        if not mqtt:
            return
        client_id, obey = mqtt.client(agent), self._desk.overhear if mqtt.commands else None
        self._links["broker"] = Link(mqtt, JsonSpeaker(agent, client_id, self._store, obey))
        if mqtt.sparkplug:
            # Imported late, so that only those who use protobuf pay for it in memory.
            from forewarn.uplink.sparkplug.speaker import SparkplugSpeaker

            client_id = mqtt.client(agent, "sparkplug")
            speaker = SparkplugSpeaker(config, mqtt.sparkplug, client_id, self._store)
            self._links["sparkplug"] = Link(mqtt, speaker)

    def findings(self) -> Iterator[Finding]:
        """A lost broker is one alarm, although Sparkplug has lost it too."""
        now = time.monotonic()  # connecting takes real time, however fast the demo's clock runs
        statuses = self._statuses()
        for name, status in statuses.items():
            if name == "sparkplug" and not status.connected and not statuses["broker"].connected:
                self._health[name].pause()
            elif finding := self._health[name].check(now, status):
                yield finding

    def status(self) -> Payload:
        """Under `broker`, the problems of both connections to it are told together."""
        statuses, broker = self._statuses(), None
        if self._links:
            problems = dict.fromkeys(filter(None, (statuses[name].problem for name in self._links)))
            broker = {
                "connected": statuses["broker"].connected,
                "problem": "; ".join(problems) or None,
            }
        return {"broker": broker, "outputs": {n: each.payload() for n, each in statuses.items()}}

    def wake(self) -> None:
        for link in self._links.values():
            link.wake()

    def close(self) -> None:
        _close(self._outputs.values())


def _close(outputs: Collection[Output]) -> None:
    for output in outputs:
        output.stop()
    for output in outputs:
        output.close()
