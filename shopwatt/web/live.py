"""The plant's view, shared by everyone who asks at about the same time."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from connectors.storage.state.action_log import Deed
from shopwatt.views.models import PlantView
from shopwatt.views.orders import OrderView
from shopwatt.web.backend import Action, Backend

FRESH_SECONDS = 0.5
PRODUCTS_FRESH_SECONDS = 30
POLL_PATIENCE_SECONDS = 10

Value = TypeVar("Value")


class _Shared(Generic[Value]):
    def __init__(self, make: Callable[[], Value], fresh_seconds: float) -> None:
        self._make, self._fresh_seconds = make, fresh_seconds
        self._lock = threading.Lock()
        self._made: tuple[Value, float, int] | None = None

    def get(self, actions: int, patience_seconds: float = -1) -> Value:
        """One that is fresh, and was begun after this many actions."""
        if not self._lock.acquire(timeout=patience_seconds):
            raise TimeoutError("the controller is busy")
        try:
            made = self._made
            if made is None or made[1] < time.monotonic() or made[2] < actions:
                made = self._made = self._make(), time.monotonic() + self._fresh_seconds, actions
            return made[0]
        finally:
            self._lock.release()


class LiveView:
    """Making a view holds the controller, so any number of open pages must cost it only one."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._actions = backend, 0
        self._view = _Shared(lambda: backend.view(), FRESH_SECONDS)
        self._orders = _Shared(lambda: backend.orders(), FRESH_SECONDS)
        self._routed = _Shared(lambda: backend.open_work().scenario, PRODUCTS_FRESH_SECONDS)

    def get(self) -> PlantView:
        return self._view.get(self._actions)

    def poll(self) -> PlantView:
        """For those who will ask again anyway, and must not use up the server's threads."""
        return self._view.get(self._actions, POLL_PATIENCE_SECONDS)

    def orders(self) -> list[OrderView]:
        return self._orders.get(self._actions, POLL_PATIENCE_SECONDS)

    def products(self) -> list[str]:
        """Those that have a routing."""
        return [each.product for each in self._routed.get(0, POLL_PATIENCE_SECONDS).routings]

    def act(self, deed: Deed, actor: str) -> Action:
        """Pass an action on, and return once it is saved. The next view shows it."""
        now_ts = self._backend.now()
        try:
            self._backend.act(deed, actor)
        finally:
            self._actions += 1
        return Action(ts=now_ts, actor=actor, notice=deed)
