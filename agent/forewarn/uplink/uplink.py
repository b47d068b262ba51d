"""The broker's connections, each with its thread."""

from collections.abc import Callable

from forewarn.config.schema import Config
from forewarn.store.store import Store
from forewarn.uplink.access import Access
from forewarn.uplink.link import FAREWELL, Link
from forewarn.uplink.topics import JsonSpeaker
from forewarn.workers import Worker


class Uplink:
    def __init__(
        self, config: Config, access: Access, store: Store, obey: Callable[[bytes], None]
    ) -> None:
        self._json = JsonSpeaker(config.agent.id, store, obey if access.settings.commands else None)
        self._links = [Link(access, self._json)]
        if settings := access.settings.sparkplug:
            # Imported late, so that only those who use protobuf pay for it in memory.
            from forewarn.uplink.sparkplug.speaker import SparkplugSpeaker

            self._links.append(Link(access, SparkplugSpeaker(config, settings, store)))
        self._workers = [Worker("uplink", link.run) for link in self._links]

    @property
    def connected(self) -> bool:
        return not self._links[0].problem

    @property
    def problem(self) -> str | None:
        """Some brokers hang up after a refusal, so a lost link does not hide one."""
        problems = [*(link.problem for link in self._links), self._json.refusal]
        return "; ".join(dict.fromkeys(filter(None, problems))) or None

    def wake(self) -> None:
        for link in self._links:
            link.wake()

    def close(self) -> None:
        for worker in self._workers:
            worker.stop.set()
        self.wake()
        for link, worker in zip(self._links, self._workers, strict=True):
            worker.join(FAREWELL + 1)
            link.close()
