"""Counts the open interval again when readings from an outage have reached the store."""

from __future__ import annotations

import time

from shopwatt.daemon.clock import Clock

QUIET_SECONDS = 0.5
LONGEST_WAIT_SECONDS = 10
RELEVANT_SECONDS = 3 * 3600
"""The controller recalls nothing older."""


class Backlog:
    """What a broker kept for us arrives after the start, and among newer readings."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._connected_ts = clock, clock.now()
        self._first_at: float | None = None
        self._last_at = 0.0

    def note_connected(self) -> None:
        """Whatever is stamped before now was kept for us."""
        self._connected_ts = self._clock.now()

    def note_stored(self, since_ts: float, until_ts: float) -> None:
        """Take the range of stamps that has just reached the store."""
        if since_ts < self._connected_ts and until_ts > self._clock.now() - RELEVANT_SECONDS:
            self._last_at = time.monotonic()
            self._first_at = self._first_at or self._last_at

    def take_due(self) -> bool:
        """Whether some of it has been stored since the last time, and no more is coming."""
        if (first_at := self._first_at) is None:
            return False
        now = time.monotonic()
        if now - self._last_at < QUIET_SECONDS and now - first_at < LONGEST_WAIT_SECONDS:
            return False
        self._first_at = None
        return True
