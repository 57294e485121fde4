"""Mean power from an energy counter that may glitch, be reset or be replaced."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from connectors.mqtt.values import AHEAD_SECONDS, LARGEST_KW

CLOSING_SECONDS = 0.001
"""A span's power is repeated this long before its end, so that the meter is seen to be alive
and the next span overwrites no stored reading."""
_LEAP_KWH = 100
_SURPRISING_TIMES, _WILD_TIMES, _WILD_KW = 3, 10, 1000
_PEAK_HALF_LIFE_SECONDS = 30 * 86_400
_FILL_SECONDS, _MOST_FILLED = 60, 5000
_BURST_SECONDS, _OUTAGE_SECONDS, _BACKLOG_SECONDS = 1, 30, 10

Readings = list[tuple[float, float]]
"""Times and kW."""


class Count(NamedTuple):
    """What a counter showed, and when."""

    ts: float
    kwh: float


class _Earlier(NamedTuple):
    """The counter as it was before its last count, so that a spike can be taken back."""

    last: Count
    interval_seconds: float
    peak_kw: float | None


def _kw(since: Count, until: Count) -> float:
    return (until.kwh - since.kwh) * 3600 / (until.ts - since.ts)


class Counter:
    """A count that falls or leaps is only a suspect until the next one shows what it was."""

    def __init__(self, max_kw: float | None, trusted_kwh: float) -> None:
        """A rise of up to `trusted_kwh` never waits, and is corrected if it proves wrong."""
        self.spikes = 0
        self._max_kw, self._trusted_kwh = max_kw or LARGEST_KW, trusted_kwh
        self._last: Count | None = None
        self._suspect: Count | None = None
        self._interval_seconds = 86_400.0
        """The length of the last span; long until there is one."""
        self._peak_kw: float | None = None
        self._earlier: _Earlier | None = None
        self._after_outage = False

    def add(self, count: Count, stamped: bool, now_ts: float) -> Readings:
        """The readings that this count settles. Without `stamped`, its ts is its arrival."""
        last, newest = self._last, self._suspect or self._last
        if last is None or newest is None or newest.ts > now_ts + AHEAD_SECONDS:
            # The first, or our clock was set back.
            self._last, self._suspect, self._earlier = count, None, None
            return []
        if not stamped and count.ts - newest.ts < _BURST_SECONDS:
            return self._from_backlog(last, count)
        if count.ts - newest.ts <= 2 * CLOSING_SECONDS:
            return []
        suspect, self._suspect, self._after_outage = self._suspect, None, False
        if suspect and self._is_borne_out(last, suspect, count):
            return self._advance(last, suspect) + self.add(count, stamped, now_ts)
        if self._is_possible(last, count) and not self._is_surprising(last, count):
            self.spikes += bool(suspect and suspect.kwh > count.kwh)
            self._after_outage = not stamped and count.ts - last.ts >= _OUTAGE_SECONDS
            return self._advance(last, count)
        if suspect is None or count.kwh == suspect.kwh or not self._is_possible(suspect, count):
            self._suspect = count
            return []
        earlier = self._earlier
        if earlier and earlier.last.kwh <= suspect.kwh <= count.kwh < last.kwh:
            return self._without_spike(earlier, last, suspect) + self.add(count, stamped, now_ts)
        if suspect.kwh < last.kwh <= count.kwh:  # Back from a dropout, but surprisingly high.
            self._suspect = count
            return []
        # It counts on from the suspect. What lay before is believed only at a like rate.
        kw = _kw(suspect, count)
        before_kw = _kw(last if suspect.kwh > last.kwh else Count(last.ts, 0.0), suspect)
        if not 0 <= before_kw <= min(_WILD_TIMES * kw, self._max_kw):
            before_kw = 0.0
        return self._span(last, suspect, before_kw) + self._advance(suspect, count)

    def state(self) -> list[Any]:
        """What must outlive a restart, as JSON."""
        earlier = self._earlier and [[*self._earlier.last], *self._earlier[1:]]
        counts = [count and [*count] for count in (self._last, self._suspect)]
        return [*counts, self._interval_seconds, self._peak_kw, earlier]

    def restore(self, state: list[Any]) -> None:
        """Take up an earlier `state()`. In version 1 it ended with the interval."""
        last, suspect, self._interval_seconds = state[:3]
        self._peak_kw, earlier = state[3:] or (None, None)
        self._last, self._suspect = last and Count(*last), suspect and Count(*suspect)
        self._earlier = earlier and _Earlier(Count(*earlier[0]), *earlier[1:])

    def _is_possible(self, last: Count, count: Count) -> bool:
        doubled = count.kwh - last.kwh > max(last.kwh, _LEAP_KWH)
        return not doubled and 0 <= _kw(last, count) <= self._max_kw

    def _is_surprising(self, last: Count, count: Count) -> bool:
        usual_kw = _WILD_KW if self._peak_kw is None else _SURPRISING_TIMES * self._peak_kw
        return count.kwh - last.kwh > self._trusted_kwh and _kw(last, count) > usual_kw

    def _is_borne_out(self, last: Count, suspect: Count, count: Count) -> bool:
        """Whether a surprising rise has stayed, and is not so wild that it must be a new meter."""
        if not self._is_possible(last, suspect) or count.kwh < suspect.kwh:
            return False
        known_kw = max(self._peak_kw or 0, _kw(suspect, count))
        return _kw(last, suspect) <= max(_WILD_KW, _WILD_TIMES * known_kw)

    def _advance(self, last: Count, count: Count) -> Readings:
        kw, fading = _kw(last, count), 0.5 ** ((count.ts - last.ts) / _PEAK_HALF_LIFE_SECONDS)
        self._earlier = _Earlier(last, self._interval_seconds, self._peak_kw)
        self._last, self._peak_kw = count, max(kw, (self._peak_kw or 0) * fading)
        return self._span(last, count, kw)

    def _without_spike(self, earlier: _Earlier, spike: Count, after: Count) -> Readings:
        """The same stamps as were given for the spike, so that the store replaces them."""
        before, self._interval_seconds, self._peak_kw = earlier
        self._last, self._earlier, kw = after, None, _kw(before, after)
        self.spikes += 1
        return self._span(before, spike, kw) + self._span(spike, after, kw)

    def _span(self, since: Count, until: Count, kw: float) -> Readings:
        """A gap is filled at the usual pace, or readers would take its energy for unknown."""
        seconds, count = until.ts - since.ts, 1
        if seconds > 3 * self._interval_seconds:
            pace_seconds = max(self._interval_seconds, _FILL_SECONDS)
            count = min(math.ceil(seconds / pace_seconds), _MOST_FILLED)
        self._interval_seconds = seconds
        starts = [since.ts + seconds * place / count for place in range(count)]
        return [(ts, kw) for ts in (*starts, until.ts - CLOSING_SECONDS)]

    def _from_backlog(self, last: Count, count: Count) -> Readings:
        """Counts that a broker kept arrive at once; their energy belongs to the outage."""
        earlier = self._earlier
        if not (earlier and self._after_outage) or self._suspect or count.kwh < last.kwh:
            return []
        merged = Count(last.ts, count.kwh)
        if not 0 <= count.ts - last.ts <= _BACKLOG_SECONDS:
            return []
        if not self._is_possible(earlier.last, merged):
            return []
        _, self._interval_seconds, self._peak_kw = earlier
        return self._advance(earlier.last, merged)
