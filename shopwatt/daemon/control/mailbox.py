"""Carries inputs to the controller, so that ingest never waits for it."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence

from connectors.storage.state.journal import Logged
from twin.control.inputs import Input, JobChange
from twin.telemetry import Event, Reading

MOST_READINGS = 200_000
"""A controller that falls further behind misses the oldest. They are stored all the same."""
_KNOWN_PRODUCTS = 20_000
_TICK_SECONDS = 2e-6


class Mailbox:
    """Numbers what is not a reading, for the journal, and gives events their job's product."""

    def __init__(self, last_number: int, product_of: Callable[[str], str | None]) -> None:
        self._lock = threading.Lock()
        self._number, self._last_ts = last_number, 0.0
        self._product_of = product_of
        self._products: OrderedDict[str, str | None] = OrderedDict()
        self._readings: deque[tuple[int, float, Input]] = deque(maxlen=MOST_READINGS)
        self._others: list[Logged] = []
        self.news = threading.Event()
        """Set when something other than a reading arrives."""
        self.news_at: float | None = None
        """The monotonic time of the oldest such input that is queued."""

    def post(self, items: Sequence[Input], now_ts: float) -> list[Logged]:
        """Queue `items`. Returns those that are no readings, for the caller to make durable."""
        logged = []
        with self._lock:
            for item in items:
                if type(item) is Reading:
                    self._readings.append((self._number, now_ts, item))
                else:
                    logged.append(self._numbered(item, now_ts))
            if logged:
                self._others += logged
                self.news_at = self.news_at or time.monotonic()
                self.news.set()
        return logged

    def take(self) -> list[tuple[int, float, Input]]:
        """Everything queued, in order of arrival. A reading has the number of the input before."""
        with self._lock:
            readings, self._readings = self._readings, deque(maxlen=MOST_READINGS)
            others, self._others = self._others, []
            self.news_at = None
            self.news.clear()
        return sorted([*others, *readings], key=lambda entry: entry[0]) if others else [*readings]

    def _numbered(self, item: Input, now_ts: float) -> Logged:
        if isinstance(item, JobChange):
            # The job's first event may come before the controller has heard of the job.
            self._products.update((job.id, job.product) for job in item.add)
            while len(self._products) > _KNOWN_PRODUCTS:
                self._products.popitem(last=False)
        elif isinstance(item, Event) and item.job and item.product is None:
            item = item._replace(product=self._products.get(item.job) or self._product_of(item.job))
        # The store orders notices by their time alone, so no two may share one.
        crowded = 0 <= self._last_ts + _TICK_SECONDS - now_ts < 1
        self._last_ts = self._last_ts + _TICK_SECONDS if crowded else now_ts
        self._number += 1
        return Logged(self._number, self._last_ts, item)
