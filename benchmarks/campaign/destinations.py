"""The mail server and the webhook that the agent notifies."""

import re
from functools import partial

from benchmarks.campaign.inputs import Input
from benchmarks.campaign.parts import Faults, Link, changed, compare
from benchmarks.plant import Site
from tests.rig.notifications import MailServer, Webhook, url_file

LISTED_ALARM = re.compile(
    r"^(?P<name>\w+) is (?P<value>\d+), above.*\n(?:.*\n)??Raised [^,;\n]*(?:, (?P<times>\d+) )?",
    re.MULTILINE,
)


class Destination:
    """Every raising is told of, and none is first told of after a later one of the same alarm.

    A message gives an alarm's last raising, and how many times it was raised up to that.
    """

    title: str

    def __init__(self, site: Site, inputs: list[Input], port: int, url: str) -> None:
        """`url` has `{port}` in place of the server's `port`."""
        self._inputs = inputs
        self._link = site.close_at_end(Link(port))
        self.settings = url_file(site.folder, self.title, url.format(port=self._link.port))
        self.settings |= {"kinds": ["limit"], "min_interval": "1s"}

    def bodies(self) -> list[str]:
        raise NotImplementedError

    def raisings_told(self) -> dict[str, list[int]]:
        """Returns the values that raised each alarm, in the order of their first mention."""
        told: dict[str, dict[int, None]] = {each.name: {} for each in self._inputs}
        for body in self.bodies():
            for listed in LISTED_ALARM.finditer(body):
                last, times = int(listed["value"]), int(listed["times"] or 1)
                told[listed["name"]] |= dict.fromkeys(range(last - 2 * (times - 1), last + 1, 2))
        return {name: list(values) for name, values in told.items()}

    def problems(self) -> list[str]:
        told = self.raisings_told()
        return [
            problem
            for each in self._inputs
            for problem in compare(each.name, each.raisings, told[each.name])
        ]

    def summary(self) -> str:
        raisings = sum(map(len, self.raisings_told().values()))
        return f"{raisings} raisings in {len(self.bodies())} messages"


class MailDestination(Destination):
    """An SMTP server."""

    title = "Mail"

    def __init__(self, site: Site, inputs: list[Input]) -> None:
        self.server = site.close_at_end(MailServer())
        url = "mailto://127.0.0.1:{port}?from=pi@plant.test&to=anna@plant.test&format=text"
        super().__init__(site, inputs, self.server.port, url)

    def bodies(self) -> list[str]:
        return [mail.get_body("plain").get_content() for mail in self.server.mails]

    def faults(self) -> Faults:
        refuse = partial(changed, self.server, "refusal")
        return self._link.faults() | {
            "SMTP 451": partial(refuse, "451 4.3.0 Try again later"),
            "SMTP 554": partial(refuse, "554 5.7.1 Rejected"),
        }


class WebhookDestination(Destination):
    """An HTTP server that takes JSON."""

    title = "Webhook"

    def __init__(self, site: Site, inputs: list[Input]) -> None:
        self.server = site.close_at_end(Webhook())
        super().__init__(site, inputs, self.server.server_port, "json://127.0.0.1:{port}/")

    def bodies(self) -> list[str]:
        return [message["message"] for message in self.server.messages]

    def faults(self) -> Faults:
        answers = {f"HTTP {n}": partial(changed, self.server, "status", n) for n in (403, 500)}
        return self._link.faults() | answers
