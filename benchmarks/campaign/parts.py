"""What the parts of the campaign have in common."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Protocol

from tests.rig.proxy import Proxy
from tests.rig.waiting import free_port

Faults = dict[str, Callable[[], AbstractContextManager]]
"""Kinds of fault, by name. A fault lasts as long as its context."""
PATIENCE_S = 150
"""How long the agent may take over anything. Its longest wait before a retry is 120 s."""
MAX_NAMED_PROBLEMS = 20


class BrokenPromiseError(Exception):
    """The agent has not done what the manual says."""


class Part(Protocol):
    """Something around the agent that can fail."""

    title: str

    def faults(self) -> Faults: ...


class Output(Protocol):
    """The receiving end of one of the agent's outputs."""

    title: str

    def problems(self) -> list[str]:
        """Returns what is missing, wrong or out of order in what has arrived so far."""

    def summary(self) -> str:
        """Says how much has arrived."""


def await_no_problems(find_problems: Callable[[], list[str]], pause_s: float = 0.2) -> None:
    """Waits until there is no problem. Raises `BrokenPromiseError` with those that last."""
    deadline = time.monotonic() + PATIENCE_S
    while problems := find_problems():
        if time.monotonic() > deadline:
            raise BrokenPromiseError("\n".join(problems[:MAX_NAMED_PROBLEMS]))
        time.sleep(pause_s)


def compare(subject: str, expected: list, arrived: list) -> list[str]:
    """Returns how the list that has arrived differs from the expected one, if it does."""
    if arrived == expected:
        return []
    if lost := sorted(set(expected) - set(arrived)):
        return [f"{subject}: lost {lost}"]
    if unexpected := sorted(set(arrived) - set(expected)):
        return [f"{subject}: unexpected {unexpected}"]
    return [f"{subject}: repeated or out of order: {arrived}"]


@contextmanager
def changed(target: object, attribute: str, value: object) -> Iterator[None]:
    before = getattr(target, attribute)
    setattr(target, attribute, value)
    yield
    setattr(target, attribute, before)


@contextmanager
def interrupted(stop: Callable[[], object], start: Callable[[], object]) -> Iterator[None]:
    stop()
    try:
        yield
    finally:
        start()


class Link:
    """The network between the agent and the server on the port `target`."""

    def __init__(self, target: int) -> None:
        self._target, self.port = target, free_port()
        self._open()

    def _open(self) -> None:
        self._proxy = Proxy(self._target, self.port)

    def close(self) -> None:
        self._proxy.close()

    def faults(self) -> Faults:
        def in_mode(mode: str) -> AbstractContextManager:
            return changed(self._proxy, "mode", mode)

        return {
            "port closed": partial(interrupted, self.close, self._open),
            "hangs up": partial(in_mode, "cut"),
            "silent": partial(in_mode, "drop"),
            "replies lost": partial(in_mode, "drop replies"),
            "garbage": partial(in_mode, "garble replies"),
            "stalls": partial(in_mode, "stall"),
        }
