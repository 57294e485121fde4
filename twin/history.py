"""History that is held in memory: tables that were read, and simulated runs."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Mapping

import numpy as np

from twin.telemetry import Event, PowerSeries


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
