"""Mean power from an energy counter that may glitch, be reset or be replaced."""

from __future__ import annotations

import math
from typing import NamedTuple

from connectors.mqtt.values import AHEAD_SECONDS, LARGEST_KW

CLOSING_SECONDS = 0.001
"""A span's power is repeated this long before its end, so that the meter is seen to be alive
and no stored reading is ever overwritten."""
_LEAP_KWH = 100
_FILL_SECONDS, _MOST_FILLED = 60, 5000
_BURST_SECONDS, _OUTAGE_SECONDS, _BACKLOG_SECONDS = 1, 30, 10


class Count(NamedTuple):
    """What a counter showed, and when."""

    ts: float
    kwh: float


def _kw(since: Count, until: Count) -> float:
    return (until.kwh - since.kwh) * 3600 / (until.ts - since.ts)


class Counter:
    """A count that falls or leaps is only a suspect until the next one shows what it was."""

    def __init__(self, max_kw: float | None = None) -> None:
        self.last: Count | None = None
        self.suspect: Count | None = None
        self.interval_seconds = 86_400.0
        """The length of the last span; long until there is one."""
        self._max_kw = max_kw or LARGEST_KW
        self._outage: tuple[Count, float, float] | None = None

    def add(self, count: Count, stamped: bool, now_ts: float) -> list[tuple[float, float]]:
        """The (ts, kW) readings that this count settles. Without `stamped`, ts is its arrival."""
        last, newest = self.last, self.suspect or self.last
        if last is None or newest is None or newest.ts > now_ts + AHEAD_SECONDS:
            self.last, self.suspect = count, None  # The first, or our clock was set back.
            return []
        if not stamped and count.ts - newest.ts < _BURST_SECONDS:
            return self._from_backlog(last, count)
        if count.ts - newest.ts <= 2 * CLOSING_SECONDS:
            return []
        suspect, self.suspect = self.suspect, None
        if self._follows(last, count):
            long_silence = not stamped and count.ts - last.ts >= _OUTAGE_SECONDS
            self._outage = (last, count.ts, self.interval_seconds) if long_silence else None
            self.last = count
            return self._span(last, count, _kw(last, count))
        if suspect is None or count.kwh == suspect.kwh or not self._follows(suspect, count):
            self.suspect = count
            return []
        # It counts on from the suspect. What lay before is believed only at a like rate.
        kw = _kw(suspect, count)
        start = last if suspect.kwh > last.kwh else Count(last.ts, 0.0)
        before_kw = _kw(start, suspect)
        if not 0 <= before_kw <= min(10 * kw, self._max_kw):
            before_kw = 0.0
        self.last, self._outage = count, None
        return self._span(last, suspect, before_kw) + self._span(suspect, count, kw)

    def _span(self, since: Count, until: Count, kw: float) -> list[tuple[float, float]]:
        """A gap is filled at the usual pace, or readers would take its energy for unknown."""
        seconds, count = until.ts - since.ts, 1
        if seconds > 3 * self.interval_seconds:
            pace_seconds = max(self.interval_seconds, _FILL_SECONDS)
            count = min(math.ceil(seconds / pace_seconds), _MOST_FILLED)
        self.interval_seconds = seconds
        starts = [since.ts + seconds * place / count for place in range(count)]
        return [(ts, kw) for ts in (*starts, until.ts - CLOSING_SECONDS)]

    def _follows(self, last: Count, count: Count) -> bool:
        doubled = count.kwh - last.kwh > max(last.kwh, _LEAP_KWH)
        return not doubled and 0 <= _kw(last, count) <= self._max_kw

    def _from_backlog(self, last: Count, count: Count) -> list[tuple[float, float]]:
        """Counts that a broker kept arrive at once; their energy belongs to the outage."""
        if self._outage is None or self.suspect or count.kwh < last.kwh:
            return []
        before, end_ts, usual_seconds = self._outage
        if not 0 <= count.ts - end_ts <= _BACKLOG_SECONDS or not self._follows(before, count):
            return []
        self.last, self.interval_seconds = Count(end_ts, count.kwh), usual_seconds
        return self._span(before, self.last, _kw(before, self.last))
