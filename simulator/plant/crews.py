"""People, tools and fixtures: how many are free, and when there are enough for a run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from simulator.plant.station import Station
from simulator.plant.truth import series_trace
from simulator.trace import Trace
from twin.control.inputs import Capacity
from twin.model.calendar import Span
from twin.model.scenario import Need, Scenario

LOOK_AHEAD_SECONDS = 15 * 86_400
_DAY_SECONDS = 86_400
_HAIR = 1e-3


class FreeResources:
    """The scenario's resources, less what the running work holds."""

    def __init__(self, scenario: Scenario, stations: Mapping[str, Station]) -> None:
        self._stations = stations
        self._calendars = {each.id: scenario.calendar_of(each) for each in scenario.resources}
        self._typed = {
            each.id: series_trace(each.capacity, scenario.timebase) for each in scenario.resources
        }
        self._capacity = dict(self._typed)
        self._free: dict[tuple[str, float, Station | None], Trace] = {}

    def change(self, notice: Capacity, ts: float) -> None:
        """Take a capacity that is announced at `ts`. Running work keeps what it holds."""
        if (name := notice.resource) in self._typed:
            self._capacity[name] = changed_capacity(
                self._capacity[name], self._typed[name], notice, ts
            )
            self.recount()

    def recount(self) -> None:
        """Call when a run starts, ends or is interrupted."""
        self._free.clear()

    def short_until(
        self, station: Station, needs: Sequence[Need], minutes: float, ts: float, whole: bool
    ) -> float | None:
        """The end of the first shortage that a run or changeover from `ts` would meet, if any.

        Without `whole`, only the moment of its start is looked at.
        """
        for need in needs:
            if not (seconds := _held_minutes(need, minutes) * 60):
                continue
            amount = sum(
                other.amount
                for other in needs
                if other.resource == need.resource and _held_minutes(other, minutes) * 60 >= seconds
            )
            times, free = self._free_from(need.resource, ts, station if station.setting else None)
            short, ends = free < amount - 1e-6, np.append(times[1:], math.inf)
            for since, until in station.calendar.working_spans(ts, seconds if whole else 1):
                met = short & (times < until - _HAIR) & (ends > since + _HAIR)
                if met.any():
                    enough = times[~short & (times > times[met][0])]
                    return float(enough[0]) if len(enough) else math.inf
        return None

    def _free_from(self, resource: str, ts: float, asker: Station | None) -> Trace:
        """What `asker` has reserved for its next run is free for it."""
        day_ts = ts // _DAY_SECONDS * _DAY_SECONDS
        if (resource, day_ts, asker) not in self._free:
            hours = self._calendars[resource].open_spans(day_ts, day_ts + LOOK_AHEAD_SECONDS)
            free = Trace.during(hours, math.nan).over(self._capacity[resource])
            for station in self._stations.values():
                for spans, amount in () if station is asker else _holds(station, resource):
                    free = free.plus(Trace.during(spans, amount), -1)
            self._free[resource, day_ts, asker] = free
        return self._free[resource, day_ts, asker]


def changed_capacity(capacity: Trace, typed: Trace, notice: Capacity, ts: float) -> Trace:
    """A resource's capacity over time, after a notice at `ts`."""
    span = [(notice.from_ts or ts, notice.to_ts or math.inf)]
    if span[0][0] >= span[0][1]:
        return capacity
    new = typed if notice.capacity is None else Trace.flat(-math.inf, notice.capacity)
    return Trace.during(span, 0, math.nan).plus(new).over(capacity)


def _held_minutes(need: Need, minutes: float) -> float:
    return minutes if need.minutes is None else min(need.minutes, minutes)


def _holds(station: Station, resource: str) -> Iterator[tuple[list[Span], float]]:
    """When a machine holds a resource from now on, and how much. A load counts once.

    A run that is being set up, or that will go on, has its people reserved.
    """

    def own(needs: Sequence[Need]) -> list[Need]:
        return [need for need in needs if need.resource == resource]

    for need in own(station.task.mode.needs if station.task else ()):
        yield station.working_spans(_held_minutes(need, math.inf) * 60), need.amount
    coming = [(task.mode, task.planned_ts) for task in station.queue if task.resumes]
    if station.setting:
        task, rule, since_ts = station.setting
        coming.append((task.mode, station.free_ts))
        for need in own(rule.needs):
            yield [(since_ts, since_ts + _held_minutes(need, rule.minutes) * 60)], need.amount
    for mode, ts in coming:
        for need in own(mode.needs):
            seconds = _held_minutes(need, mode.run_minutes) * 60
            yield station.calendar.working_spans(ts, seconds), need.amount
