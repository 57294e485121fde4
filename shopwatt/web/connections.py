"""Bounds what web clients can take from the daemon: descriptors, time and threads.

uvicorn waits for ever for a request to end. Its own limit on connections closes none of them, and
turns `/healthz` away with the rest.
"""

from __future__ import annotations

import asyncio
import logging
import math
from collections import Counter
from typing import Any

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from connectors.descriptors import share_of_descriptors
from shopwatt.web.access import LARGEST_BODY_BYTES

MOST_CONNECTIONS = 200
HEAD_SECONDS = 10
"""For a request's line and headers to arrive."""
EXCHANGE_SECONDS = 60
"""For its body to arrive and be answered, and again for the client to take the answer."""
READINGS_AT_ONCE, ACTIONS_AT_ONCE = 8, 4
QUEUE_SECONDS = 10

log = logging.getLogger(__name__)


class WebConnections:
    """The open connections. A newcomer is always let in, if need be at the cost of another."""

    def __init__(self) -> None:
        self.most = share_of_descriptors(1 / 5, MOST_CONNECTIONS)
        self.backlog = self.most // 3
        """asyncio accepts this many in a round, and needs four rounds to close one."""
        self._open: dict[TimedConnection, None] = {}
        """Those that have waited longest come first."""
        self._crowded = False

    def protocol(self) -> type[asyncio.Protocol]:
        """The class for uvicorn's `http` setting."""
        return type("Protocol", (TimedConnection,), {"siblings": self})

    def put_last(self, connection: TimedConnection) -> None:
        """It has opened, or has begun or ended a request."""
        self._open.pop(connection, None)
        self._open[connection] = None
        if len(self._open) > self.most:
            self._make_room()

    def remove(self, connection: TimedConnection) -> None:
        self._open.pop(connection, None)
        self._crowded &= len(self._open) > self.most / 2

    def _make_room(self) -> None:
        """The host with most connections loses the one that it has kept waiting longest."""
        ((host, count),) = Counter(one.host for one in self._open).most_common(1)
        if not self._crowded:
            log.warning("%s has %d web connections open, so its oldest are closed", host, count)
        self._crowded = True
        own = [one for one in self._open if one.host == host]
        next((one for one in own[:-1] if not one.is_served), own[0]).drop()


class TimedConnection(H11Protocol):
    """Always has a deadline. Requests find it in their scope, as `state["connection"]`."""

    siblings: WebConnections
    host = ""
    is_served = False
    """Whether the client is waiting for us, rather than we for the client."""
    _deadline: asyncio.TimerHandle | None = None

    def __init__(self, *, app_state: dict[str, Any], **others: Any) -> None:
        super().__init__(app_state=app_state | {"connection": self}, **others)

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.host = (transport.get_extra_info("peername") or ("",))[0]
        self.allow(HEAD_SECONDS)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.drop()

    def shutdown(self) -> None:
        """The server stops, and waits only for the answers that it is working on."""
        if self.is_served:
            super().shutdown()
        else:
            self.drop()

    def allow(self, seconds: float) -> None:
        """Set the deadline anew, unless it is closing, which the old deadline then bounds."""
        if not self.transport.is_closing():
            if self._deadline:
                self._deadline.cancel()
            self._deadline = asyncio.get_running_loop().call_later(seconds, self.drop)
            self.siblings.put_last(self)

    def drop(self) -> None:
        """Close it now, with whatever is unsent."""
        self.siblings.remove(self)
        if self._deadline:
            self._deadline.cancel()
        self.transport.abort()


class RequestQueue:
    """Middleware that lets only a few requests of the API work at once, as each takes a thread.

    Readings and actions queue apart, so that no number of open pages delays a curtailment. The
    page's files, `/healthz` and `/metrics` do not queue.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._readings = asyncio.Semaphore(READINGS_AT_ONCE)
        self._actions = asyncio.Semaphore(ACTIONS_AT_ONCE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        connection: TimedConnection = scope["state"]["connection"]
        connection.allow(EXCHANGE_SECONDS)
        headers = Headers(scope=scope)
        chunked = "transfer-encoding" in headers
        size_bytes = math.inf if chunked else int(headers.get("content-length", 0))
        try:
            if scope["path"].startswith("/api/") and size_bytes <= LARGEST_BODY_BYTES:
                # A client that is slow to send must hold no turn meanwhile.
                receive = await _received(receive) if size_bytes else receive
                await self._in_turn(connection, scope, receive, send)
            else:
                connection.is_served = not size_bytes
                await self._app(scope, receive, send)
        finally:
            connection.is_served = False
            unsent = connection.transport.get_write_buffer_size()
            connection.allow(EXCHANGE_SECONDS if unsent else HEAD_SECONDS)
        return None

    async def _in_turn(
        self, connection: TimedConnection, scope: Scope, receive: Receive, send: Send
    ) -> None:
        turns = self._readings if scope["method"] in ("GET", "HEAD") else self._actions
        connection.is_served = has_turn = True
        try:
            await asyncio.wait_for(turns.acquire(), QUEUE_SECONDS)
        except TimeoutError:
            refusal = JSONResponse({"detail": "the daemon is busy; try again"}, 503)
            return await refusal(scope, receive, send)

        def end_turn() -> None:
            nonlocal has_turn
            if has_turn:
                connection.is_served = has_turn = False
                turns.release()

        async def send_after_turn(message: Message) -> None:
            end_turn()  # Nor must one that is slow to read.
            await send(message)

        try:  # An action counts even if its client has left. A reading would be wasted.
            if turns is self._actions or not connection.transport.is_closing():
                await self._app(scope, receive, send_after_turn)
        finally:
            end_turn()
        return None


async def _received(receive: Receive) -> Receive:
    """Wait for the whole body, and return a `receive` that gives it again."""
    messages = [await receive()]
    while messages[-1].get("more_body"):
        messages.append(await receive())

    async def again() -> Message:
        return messages.pop(0) if messages else await receive()

    return again
