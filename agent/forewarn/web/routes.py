"""The routes of the page, its API and the metrics."""

from collections.abc import Callable
from functools import cached_property
from http import HTTPStatus
from typing import TYPE_CHECKING

from msgspec import DecodeError
from msgspec.json import decode, encode

from forewarn.config.schema import Machine
from forewarn.core.alarms.commands import AgentApi, Command
from forewarn.errors import InputError
from forewarn.formatting import parse_time
from forewarn.web.cached_api import CachedAgentApi
from forewarn.web.messages import HttpError, Request, Response
from forewarn.web.parameters import Parameters
from forewarn.web.sensors import describe_sensors
from forewarn.web.static_files import HOME_FILE, page_files, read_static

if TYPE_CHECKING:  # `check` imports this module, and has no use for SQLite
    from forewarn.store.store import Store
    from forewarn.web.queries.replies import Queries


class Routes:
    """The answers to the requests that access control has let through."""

    def __init__(self, api: AgentApi, store: "Store") -> None:
        self._agent = api
        self._api = CachedAgentApi(api)
        self._store = store
        self._routes: dict[str, Callable[[Parameters], Response]] = {
            "/metrics": lambda _: self._metrics(),
            "/api/status": lambda _: Response.json(self._api.status()),
            "/api/sensors": self._sensors,
            "/api/trends": self._trends,
            "/api/history": lambda given: self._queries.history(*self._machine(given), given),
            "/api/journal": lambda given: self._queries.journal(given),
            "/api/journal.csv": lambda given: self._queries.journal_csv(given),
            "/api/occurrence": lambda given: self._queries.occurrence(given),
            "/api/rates": lambda given: self._queries.rates(given, self._now()),
        }

    def respond(self, request: Request) -> Response:
        """Raises `HttpError`, or `InputError` for a bad request."""
        if request.body is not None:
            return Response.json(self._api.command(_parse_command(request.body, request.user)))
        if route := self._routes.get(request.path):
            return route(Parameters(request.query))
        name = request.path.removeprefix("/") or HOME_FILE
        if content_type := page_files().get(name):
            return Response(content_type, read_static(name))
        raise HttpError(HTTPStatus.NOT_FOUND, "there is no such page")

    def health(self) -> Response:
        """Reports whether the agent's loop responds. This reveals nothing, so needs no password."""
        try:
            self._api.status()
        except InputError as error:
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from error
        return Response.json({"status": "ok"})

    def _now(self) -> float:
        """Returns the agent's time, which in the demo is not the computer's."""
        return parse_time(self._api.status()["time"])

    def _machine(self, parameters: Parameters) -> tuple[str, Machine]:
        name, machines = parameters.text("machine"), self._agent.config.machines
        if name not in machines:
            raise InputError(f"no machine '{name[:100]}'")
        return name, machines[name]

    def _sensors(self, parameters: Parameters) -> Response:
        _, machine = self._machine(parameters)
        return Response.json(
            {"step": machine.step, "sensors": [*describe_sensors(machine).values()]}
        )

    def _trends(self, parameters: Parameters) -> Response:
        machine, sensors = parameters.text("machine"), parameters.texts("sensor")
        return Response.json(self._api.trends(machine, *sensors))

    # The next two import their modules at first use, so that an agent whose page nobody opens or
    # scrapes does not spend the memory.

    @cached_property
    def _queries(self) -> "Queries":
        from forewarn.web.queries.replies import Queries

        return Queries(self._store)

    def _metrics(self) -> Response:
        from forewarn.web.metrics import render_metrics

        return Response("text/plain; version=0.0.4", render_metrics(self._api.status()))


def _parse_command(body: bytes, user: str) -> Command:
    """Parses a command. Its sender is set to the user who logged in, whatever the body says."""
    try:
        fields = decode(body, type=dict)
    except (DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError("not a command: send one JSON object") from error
    return Command.parse(encode(fields | {"by": user}))
