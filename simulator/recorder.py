"""A plant's telemetry as it arrives, readable as a history."""

from __future__ import annotations

from array import array
from bisect import bisect_left, insort
from collections.abc import Iterable

import numpy as np

from simulator.plant import Plant
from twin.control.inputs import Input
from twin.telemetry import Event, PowerSeries, Reading


class Recorder:
    """A `History` that grows. As in a store, a reading replaces one of the same instant."""

    def __init__(self) -> None:
        self._power: dict[str, tuple[array[float], array[float]]] = {}
        self._events: list[Event] = []

    def record(self, told: Iterable[Input]) -> None:
        """Keep the readings and events among `told`."""
        for item in told:
            if isinstance(item, Reading):
                if item.machine not in self._power:
                    self._power[item.machine] = array("d"), array("d")
                ts, kw = self._power[item.machine]
                place = len(ts) if not ts or ts[-1] < item.ts else bisect_left(ts, item.ts)
                if place < len(ts) and ts[place] == item.ts:
                    kw[place] = item.kw
                else:
                    ts.insert(place, item.ts)
                    kw.insert(place, item.kw)
            elif isinstance(item, Event):
                insort(self._events, item, key=lambda event: event.ts)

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


def record(plant: Plant, seconds: float) -> Recorder:
    """The telemetry of a plant that is left alone."""
    recorder, until_ts = Recorder(), plant.now_ts + seconds
    while plant.now_ts < until_ts:
        recorder.record(plant.advance(until_ts))
    return recorder
