"""Where the agent's news goes: the broker and the page."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from forewarn.config.schema import Config
from forewarn.config.secrets import password
from forewarn.config.tables import BadKey
from forewarn.core.commands import Desk
from forewarn.core.payloads import Payload
from forewarn.store.store import Store
from forewarn.uplink.access import Access
from forewarn.uplink.uplink import Uplink

if TYPE_CHECKING:
    from forewarn.web.server import PageServer


class Outlets:
    def __init__(self, store: Store, desk: Desk) -> None:
        self._store = store
        self._desk = desk
        self._uplink: Uplink | None = None
        self._identity: object = None
        self.page: PageServer | None = None

    def prepare(self, config: Config) -> Callable[[], None]:
        """Does all that can fail, and gives the step that puts the new config into effect."""
        access = Access.load(config.mqtt) if config.mqtt else None
        secret = password(config.web, "web") if config.web else None
        page = self.page if config.web else None
        if config.web and not (page and page.configured == config.web.address):
            from forewarn.web.server import PageServer

            if page and page.server_address[1] == config.web.address[1]:
                raise BadKey("web.listen", "the old address holds this port; restart instead")
            page = PageServer(config.web.address, self._desk)

        def switch() -> None:
            if self.page and page is not self.page:
                self.page.close()
            self.page = page
            if page:
                page.serve(secret)
            self._connect(config, access)

        return switch

    def _connect(self, config: Config, access: Access | None) -> None:
        identity = access and (config.agent.id, access.settings, access.password)
        # Certificates may have been renewed in place, and births list each machine's sensors.
        renew = access and (access.context or access.settings.sparkplug)
        if identity != self._identity or renew:
            if self._uplink:
                self._uplink.close()
            self._uplink = (
                Uplink(config, access, self._store, self._desk.overhear) if access else None
            )
            self._identity = identity

    def broker(self) -> Payload | None:
        if not self._uplink:
            return None
        return {"connected": self._uplink.connected, "problem": self._uplink.problem}

    def wake(self) -> None:
        if self._uplink:
            self._uplink.wake()

    def close(self) -> None:
        if self.page:
            self.page.close()
        if self._uplink:
            self._uplink.close()
