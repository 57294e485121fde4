"""Deletes old telemetry from the embedded store."""

from __future__ import annotations

import logging
import threading

from connectors.storage import Store
from shopwatt.daemon.clock import Clock

_SLICE_SECONDS = 86_400

log = logging.getLogger(__name__)


class Retention:
    """Keeps `days` before now, or before the last reading if that is earlier.

    So a plant that stood still keeps its history, as does one whose clock leaps ahead while its
    meters' clocks do not.
    """

    def __init__(self, store: Store, days: float, clock: Clock, stopping: threading.Event) -> None:
        self._store, self._clock, self._stopping = store, clock, stopping
        self._kept_seconds = days * 86_400
        self.every_seconds = min(600, self._kept_seconds / 4)

    def apply(self) -> None:
        """Delete a day at a time, so that a stop need not wait for years of it."""
        if not (span := self._store.span()):
            return
        before_ts, deleted = min(self._clock.now(), span[1]) - self._kept_seconds, 0
        while span and not self._stopping.is_set():
            until_ts = min(span[0] + _SLICE_SECONDS, before_ts)
            count = self._store.forget_before(until_ts)
            deleted += count
            span = self._store.span() if count and until_ts < before_ts else None
        log.debug("Deleted %d old items", deleted)
