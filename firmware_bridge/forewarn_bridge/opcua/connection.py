"""The thread that keeps a session with one server open, and reconnects for ever."""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from forewarn_bridge.opcua.client import CLOSE_TIMEOUT_S, connect, time_limit
from forewarn_bridge.opcua.failures import ServerError, UnreachableError, explain
from forewarn_bridge.opcua.session import EventLoop, ReadLimit, Session
from forewarn_bridge.settings import Device

T = TypeVar("T")
FIRST_RETRY_S = 0.1
"""The delay before connecting again. It doubles with each failure, up to one of the next two."""
MAX_UNREACHABLE_RETRY_S = 2.0
MAX_RETRY_S = 10.0
"""The limit for a server that is reached, but fails. Each attempt may cost it a session."""


class Connection:
    """A session that other threads can use. Connecting never makes them wait."""

    def __init__(self, device: Device) -> None:
        self.has_tried = threading.Event()
        """Set when the first attempt to connect has succeeded or failed."""
        self._device = device
        self._session: Session | None = None
        self._failure = "it does not answer"
        """Why there is no session."""
        self._is_lost = asyncio.Event()
        self._is_closing = asyncio.Event()
        self._loop = EventLoop()
        self._thread = threading.Thread(target=self._run, name=f"{device.bus} session", daemon=True)
        self._thread.start()

    def call(self, job: Callable[[Session], Awaitable[T]], timeout: float) -> T:
        """Returns the result of `job`, or raises `ServerError`. A failure ends the session."""
        if not (session := self._session):
            raise ServerError(self._failure)
        return asyncio.run_coroutine_threadsafe(
            self._call(session, job, timeout), self._loop
        ).result()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._is_closing.set)
        self._thread.join(3 * CLOSE_TIMEOUT_S)

    # These methods run in the connection's own thread.

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._run_until_closed())

    async def _run_until_closed(self) -> None:
        task = asyncio.create_task(self._keep_connected())
        await self._is_closing.wait()
        while not task.done():  # asyncua can swallow a cancellation
            task.cancel()
            await asyncio.wait([task], timeout=CLOSE_TIMEOUT_S)

    async def _keep_connected(self) -> None:
        limit, delay_s = ReadLimit(), FIRST_RETRY_S
        while True:
            longest_s = MAX_RETRY_S
            try:
                if await self._hold_session(limit) > MAX_RETRY_S:
                    delay_s = FIRST_RETRY_S
            except Exception as error:  # nothing may end the attempts
                self._failure = str(explain(error, self._device))
                if isinstance(error, UnreachableError):
                    longest_s = MAX_UNREACHABLE_RETRY_S
            self.has_tried.set()
            await asyncio.sleep(delay_s := min(delay_s, longest_s))
            delay_s *= 2

    async def _hold_session(self, limit: ReadLimit) -> float:
        """Opens a session, and waits until it is lost. Returns how long it lasted."""
        async with connect(self._device) as client:
            session = await Session.start(client, limit)

            async def on_connection_lost(error: Exception) -> None:
                self._end(session, explain(error, self._device))

            client.connection_lost_callback = on_connection_lost
            self._is_lost.clear()
            self._session, began = session, time.monotonic()
            self.has_tried.set()
            await self._is_lost.wait()
            return time.monotonic() - began

    async def _call(
        self, session: Session, job: Callable[[Session], Awaitable[T]], timeout: float
    ) -> T:
        try:
            async with time_limit(timeout):
                return await job(session)
        except TimeoutError:
            failure = ServerError(
                f"it gave no answer in {timeout:g} s; check the network, or raise stale_after"
            )
        except Exception as error:
            failure = explain(error, self._device)
        self._end(session, failure)
        raise failure

    def _end(self, session: Session, failure: ServerError) -> None:
        if self._session is session:
            self._failure, self._session = str(failure), None
            self._is_lost.set()
