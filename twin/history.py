"""History that is held in memory: tables that were read, and simulated runs."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left, insort
from collections.abc import Iterable, Mapping

import numpy as np

from twin.telemetry import Event, PowerSeries, Reading


class MemoryHistory:
    """A `History` over arrays."""

    def __init__(self, power: Mapping[str, PowerSeries], events: Iterable[Event] = ()) -> None:
        self._power = {machine: series for machine, series in power.items() if len(series.ts)}
        self._events = sorted(events, key=lambda event: event.ts)
        self._event_times = [event.ts for event in self._events]

    def machines(self) -> list[str]:
        return list(self._power)

    def span(self) -> tuple[float, float] | None:
        if not self._power:
            return None
        times = [series.ts for series in self._power.values()]
        return float(min(ts[0] for ts in times)), float(max(ts[-1] for ts in times))

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        ts, kw = self._power.get(machine, (np.empty(0), np.empty(0)))
        first, last = np.searchsorted(ts, [since_ts, until_ts])
        first = max(0, first - 1)
        return PowerSeries(ts[first:last], kw[first:last])

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        times = self._event_times
        return self._events[bisect_left(times, since_ts) : bisect_left(times, until_ts)]


class GrowingHistory:
    """A `History` that takes telemetry as it arrives, in any order, as a store does."""

    def __init__(self) -> None:
        self._power: dict[str, tuple[array[float], array[float]]] = {}
        self._events: list[Event] = []
        self._touched_ts = math.inf

    def record(self, items: Iterable[object]) -> None:
        """Keep the readings and events among `items`."""
        for item in items:
            if isinstance(item, Reading):
                self._add_reading(item)
            elif isinstance(item, Event):
                insort(self._events, item, key=lambda event: event.ts)
            else:
                continue
            self._touched_ts = min(self._touched_ts, item.ts)

    def _add_reading(self, reading: Reading) -> None:
        if reading.machine not in self._power:
            self._power[reading.machine] = array("d"), array("d")
        ts, kw = self._power[reading.machine]
        place = len(ts) if not ts or reading.ts > ts[-1] else bisect_left(ts, reading.ts)
        if place < len(ts) and ts[place] == reading.ts:
            kw[place] = reading.kw
        else:
            ts.insert(place, reading.ts)
            kw.insert(place, reading.kw)

    def take_touched_ts(self) -> float | None:
        """The oldest stamp that has been recorded since the last call."""
        touched_ts, self._touched_ts = self._touched_ts, math.inf
        return None if math.isinf(touched_ts) else touched_ts

    def forget_before(self, since_ts: float) -> None:
        """Drop what is older, except each meter's last reading."""
        for ts, kw in self._power.values():
            count = max(0, bisect_left(ts, since_ts) - 1)
            del ts[:count], kw[:count]
        del self._events[: bisect_left(self._events, since_ts, key=lambda event: event.ts)]

    def machines(self) -> list[str]:
        return list(self._power)

    def span(self) -> tuple[float, float] | None:
        times = [ts for ts, _ in self._power.values()]
        return (min(ts[0] for ts in times), max(ts[-1] for ts in times)) if times else None

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        ts, kw = self._power.get(machine, (array("d"), array("d")))
        rows = slice(max(0, bisect_left(ts, since_ts) - 1), bisect_left(ts, until_ts))
        return PowerSeries(np.array(ts[rows]), np.array(kw[rows]))

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        first, last = (
            bisect_left(self._events, ts, key=lambda event: event.ts) for ts in (since_ts, until_ts)
        )
        return self._events[first:last]
