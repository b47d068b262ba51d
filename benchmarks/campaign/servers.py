"""The clients of the agent's own servers: the Modbus server and the operator page."""

import csv
import http.client
import logging
import random
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from benchmarks.campaign.broker import JsonTopics
from benchmarks.campaign.inputs import Input
from benchmarks.campaign.parts import Faults, compare
from forewarn.modbus_server.address_map import AddressMap
from tests.rig.page_clients import request
from tests.rig.waiting import free_port

BAD_CLIENTS = 40
"""This is more than the Modbus server keeps."""
MIN_KEPT_EVENTS = 1000
"""On a full disk, the oldest delivered events make room for new ones, but this many always fit."""
NO_ANSWER = (OSError, ModbusException, http.client.HTTPException)
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs each refused connection


class Server:
    """A server of the agent's, which shows the present state of each input's alarm."""

    title: str
    request: bytes

    def __init__(self, inputs: list[Input]) -> None:
        self._inputs = inputs
        self.port, self._spare_port = free_port(), free_port()
        self._right_answers = 0

    @property
    def settings(self) -> dict:
        return {"listen": f"127.0.0.1:{self.port}"}

    def raised_alarms(self) -> list[str]:
        """Returns the names of the inputs whose alarm the server shows as raised."""
        raise NotImplementedError

    def state_problems(self) -> list[str]:
        try:
            shown = sorted(self.raised_alarms())
        except NO_ANSWER as error:
            return [f"no answer: {error}"]
        problems = compare("raised", sorted(e.name for e in self._inputs if e.is_raised), shown)
        self._right_answers += not problems
        return problems

    def problems(self) -> list[str]:
        return self.state_problems()

    def summary(self) -> str:
        return f"the present state, {self._right_answers} times"

    def faults(self) -> Faults:
        return {
            "port taken": self._with_port_taken,
            "clients stall": partial(self._with_clients, lambda: self.request[:-2]),
            "clients never read": partial(self._with_clients, lambda: self.request * 100),
            "clients send garbage": partial(self._with_clients, partial(random.randbytes, 300)),
        }

    @contextmanager
    def _with_port_taken(self) -> Iterator[None]:
        """Moves the server, by a change of `settings`, to a port that is in use."""
        self.port, self._spare_port = self._spare_port, self.port
        with socket.create_server(("127.0.0.1", self.port)):
            yield

    @contextmanager
    def _with_clients(self, data: Callable[[], bytes]) -> Iterator[None]:
        with ExitStack() as clients:
            for _ in range(BAD_CLIENTS):
                client = clients.enter_context(socket.create_connection(("127.0.0.1", self.port)))
                with suppress(ConnectionError):  # the server may hang up on it
                    client.sendall(data())
            yield


class ModbusServerClient(Server):
    """A PLC that reads each alarm's bit, at the address that it had at the first start."""

    title = "Modbus server"
    request = bytes.fromhex("0001 0000 0006 01 04 0000 007d")

    def __init__(self, inputs: list[Input], data_folder: Path) -> None:
        super().__init__(inputs)
        self._data_folder = data_folder

    @cached_property
    def addresses(self) -> dict[str, int]:
        bits = AddressMap.load(self._data_folder).bits
        return {each.name: bits[f"{each.name}/hot/limit"] for each in self._inputs}

    def raised_alarms(self) -> list[str]:
        with ModbusTcpClient("127.0.0.1", port=self.port, retries=0) as client:
            bits = client.read_discrete_inputs(0, count=2000).bits
        if not bits:
            raise ModbusException("the server sent an exception")
        return [name for name, address in self.addresses.items() if bits[address]]


class PageClient(Server):
    """A client of the page, whose journal lists the raisings that SCADA got, in the same order."""

    title = "Page"
    request = b"GET /api/status HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"

    def __init__(self, inputs: list[Input], topics: JsonTopics) -> None:
        super().__init__(inputs)
        self._topics = topics
        self._listed: list[tuple] = []
        self.destroyed_seqs: set[int] = set()
        """The events on pages of the database that were overwritten."""

    def _get(self, path: str):
        if (reply := request(self.port, path)).status != 200:
            raise http.client.HTTPException(f"HTTP {reply.status}: {reply.text}")
        return reply

    def raised_alarms(self) -> list[str]:
        alarms = self._get("/api/status").json["alarms"]
        return [each["machine"] for each in alarms if each["active"] and each["kind"] == "limit"]

    def _journal(self) -> list[tuple]:
        text = self._get("/api/journal.csv?from=0").text.removeprefix("\ufeff")
        rows = reversed(list(csv.DictReader(text.splitlines(keepends=True))))
        return [(int(row["seq"]), row["machine"], row["alarm"], row["raised_at"]) for row in rows]

    def problems(self) -> list[str]:
        if problems := self.state_problems():
            return problems
        raised = self._topics.scada.events(change="raised")
        expected = [(each["seq"], each["machine"], each["alarm"], each["time"]) for each in raised]
        try:
            self._listed = self._journal()
        except NO_ANSWER as error:
            return [f"no journal: {error}"]
        oldest_seq = min((row[0] for row in self._listed), default=0)
        deleted_below = min(oldest_seq, len(self._topics.scada.events()) - MIN_KEPT_EVENTS)
        expected = [row for row in expected if row[0] >= deleted_below]
        return compare("journal", self._surviving(expected), self._surviving(self._listed))

    def _surviving(self, rows: list[tuple]) -> list[tuple]:
        return [row for row in rows if row[0] not in self.destroyed_seqs]

    def summary(self) -> str:
        listed = f"{len(self._listed)} of {len(self._topics.scada.events(change='raised'))}"
        return f"{super().summary()}, and {listed} raisings in the journal"
