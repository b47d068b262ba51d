"""The tables `[notify.NAME]`, and their checks. See `schema` for the form of the docstrings."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from msgspec import Struct

from forewarn.config.alarm_terms import AlarmKind, Priority
from forewarn.config.tables import ConfigKeyError
from forewarn.errors import suggest_name
from forewarn_bridge.settings import Seconds

MAX_DESTINATIONS = 20
_PAGE_URL = re.compile(r"https?://[^\s#@]{1,200}")
"""An `@` would mean a password, which every message would then give away."""


class NotifySettings(Struct, frozen=True, kw_only=True):
    """A destination for mail, chat messages or webhooks: `[notify.NAME]`.

    [Notifications](notifications.md) need Forewarn's `notify` extra. A config may have 20
    destinations.
    """

    url_file: Path | None = None
    """A file that holds the destination's [URL](notifications.md#the-url), which includes any
    password or token."""
    url_credential: str | None = None
    """The name of a systemd credential that holds the URL, in place of `url_file`."""
    machines: tuple[str, ...] = ()
    """Send only the alarms of these machines. Add `"system"` for those of the agent and its
    devices. By default all are sent."""
    kinds: tuple[AlarmKind, ...] = ()
    """Send only alarms of these kinds. By default all are sent."""
    min_priority: Priority = "low"
    """Send only alarms of this priority or a higher one."""
    include_cleared: bool = False
    """Whether to send a message when an alarm clears, too. It cannot be combined with
    `escalate_after`."""
    escalate_after: Seconds | None = None
    """Send only the alarms that nobody has acknowledged or shelved
    [after this long](notifications.md#escalation)."""
    min_interval: Seconds = Seconds(60.0)
    """The shortest time between two messages, from 1 s to 1 hour. Alarms that are not critical
    [wait longer](notifications.md#floods)."""
    page_url: str | None = None
    """The operator page's address as the reader reaches it, such as `"https://pi.example:8080"`.
    With it, each message links to its alarm."""


def check_notify(destinations: Mapping[str, NotifySettings], machines: Collection[str]) -> None:
    """Raises `ConfigKeyError` for the first mistake."""
    if len(destinations) > MAX_DESTINATIONS:
        raise ConfigKeyError("notify", f"has more than {MAX_DESTINATIONS} destinations")
    for name, settings in destinations.items():
        _check_destination(settings, [*machines, "system"], f"notify.{name}")


def _check_destination(settings: NotifySettings, machines: Collection[str], key: str) -> None:
    if bool(settings.url_file) == bool(settings.url_credential):
        raise ConfigKeyError(key, "needs either url_file or url_credential")
    if "://" in (settings.url_credential or "") or ":/" in str(settings.url_file):
        raise ConfigKeyError(key, "the URL is secret; put it in a file, and name that in url_file")
    for machine in settings.machines:
        if machine not in machines:
            hint = suggest_name(machine, machines)
            raise ConfigKeyError(f"{key}.machines", f"there is no machine '{machine}'; {hint}")
    if settings.escalate_after is not None and not settings.escalate_after:
        raise ConfigKeyError(f"{key}.escalate_after", "is zero; leave it out to send at once")
    if settings.escalate_after and settings.include_cleared:
        raise ConfigKeyError(f"{key}.include_cleared", "does not go with escalate_after")
    if not 1 <= settings.min_interval <= 3600:
        raise ConfigKeyError(f"{key}.min_interval", "must be from 1s to 1h")
    if (url := settings.page_url) is not None and not _PAGE_URL.fullmatch(url):
        raise ConfigKeyError(
            f"{key}.page_url", 'write it like "https://pi.example:8080", with no # or password'
        )
