"""The plant's view, shared by everyone who asks at about the same time."""

from __future__ import annotations

import threading
import time

from shopwatt.web.backend import Backend
from twin.control.inputs import Notice
from twin.control.view import PlantView

FRESH_SECONDS = 0.5


class LiveView:
    """Making a view holds the controller, so any number of open pages must cost it only one."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._view: PlantView | None = None
        self._made_at = 0.0

    def get(self) -> PlantView:
        with self._lock:
            if self._view is None or time.monotonic() - self._made_at > FRESH_SECONDS:
                self._view = self._backend.view()
                self._made_at = time.monotonic()
            return self._view

    def act(self, notice: Notice, actor: str) -> None:
        """Pass an action on. The next view shows it."""
        self._backend.act(notice, actor)
        with self._lock:
            self._view = None
