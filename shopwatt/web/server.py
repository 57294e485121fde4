"""Runs the web application on a thread of the daemon."""

from __future__ import annotations

import logging
import socket
import threading

import uvicorn

from shopwatt.web.app import create_app
from shopwatt.web.backend import Backend
from shopwatt.web.connections import RequestQueue, WebConnections
from shopwatt.web.settings import WebSettings
from twin.errors import InputError

STOP_SECONDS = 5

log = logging.getLogger(__name__)


class WebServer:
    """Serves the page between `start` and `stop`."""

    def __init__(self, settings: WebSettings, backend: Backend) -> None:
        self._host, self._port = settings.address
        if settings.problem:
            log.warning("%s", settings.problem)
        connections = WebConnections()
        self._server = uvicorn.Server(
            uvicorn.Config(
                RequestQueue(create_app(settings, backend)),
                http=connections.protocol(),
                backlog=connections.backlog,
                log_config=None,
                log_level="warning",
                access_log=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=2,
            )
        )
        self._thread: threading.Thread | None = None

    @property
    def url(self) -> str:
        """The page's address, with the port that was really taken."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://[{host}]:{self._port}" if ":" in host else f"http://{host}:{self._port}"

    def start(self) -> None:
        """Listen from now on, or raise InputError if the address cannot be had."""
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            listener = socket.create_server((self._host, self._port), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).split(" (while")[0]
            raise InputError(
                f"cannot listen on {self._host}:{self._port}: {cause}", place="web.listen"
            ) from None
        # asyncio leaves Nagle's algorithm on for a socket that it did not make itself.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._port = listener.getsockname()[1]
        self._thread = threading.Thread(
            target=self._serve, args=(listener,), name="web", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """Close the port and end any what-if. Harmless when not started."""
        self._server.should_exit = True
        if self._thread is not None:
            self._thread.join(STOP_SECONDS)

    def _serve(self, listener: socket.socket) -> None:
        with listener:
            self._server.run([listener])
