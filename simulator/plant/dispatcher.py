"""What a free machine starts next, when, and what shares its load."""

from __future__ import annotations

import math
from collections.abc import Mapping

from simulator.plant.crews import LOOK_AHEAD_SECONDS, FreeResources
from simulator.plant.station import Station, Task
from twin.model.calendar import merge_spans
from twin.model.scenario import Scenario

_LONGEST_WAIT_FOR_A_LOAD_SECONDS = 1800


class FloorDispatcher:
    """Decides as an operator does: by the schedule, the clock, and who and what is at hand."""

    def __init__(self, scenario: Scenario, stations: Mapping[str, Station]) -> None:
        self.crews, ts = FreeResources(scenario, stations), scenario.timebase.ts
        self._unavailable = {
            machine.id: merge_spans((ts(since), ts(until)) for since, until in machine.unavailable)
            for machine in scenario.machines
        }

    def next_start(self, station: Station, ts: float) -> tuple[float, Task | None]:
        """When it would next start a run, or setters its changeover. The most urgent is first."""
        best: tuple[float, bool, bool, float] = (math.inf, False, False, -math.inf)
        chosen = None
        for task in [station.fetched] if station.fetched else station.queue:
            start_ts = self._start_ts(station, task, ts, best[0])
            rank = (start_ts, not task.cannot_wait, not task.expedited, task.planned_ts)
            if start_ts < math.inf and rank < best:
                best, chosen = rank, task
        return best[0], chosen

    def _start_ts(self, station: Station, task: Task, ts: float, best_ts: float) -> float:
        on_time_ts = task.delays.start_ts(task.planned_ts)
        start_ts, lead = max(ts, task.free_ts, task.fetched_ts or on_time_ts), 0.0
        if task.resumes:
            return start_ts
        if rule := station.setters_for(task):
            lead = rule.minutes * 60
            if start_ts == math.inf and _is_set_up_ahead(station, task, ts + lead):
                start_ts = on_time_ts
        if start_ts - lead > best_ts or start_ts == math.inf:
            return math.inf
        start_ts = max(
            start_ts,
            ts + lead,
            max(station.free_ts, station.on_ts) + station.changeover_seconds(task),
            _load_complete_ts(station, task),
        )
        if task.feeder and not task.scheduled:
            start_ts = max(
                start_ts, task.supplied_ts + task.tail_seconds - task.mode.run_minutes * 60
            )
        on_time = task.scheduled and start_ts <= on_time_ts + 1e-3
        if not (on_time and task.delays.is_recorded(task.planned_ts)):
            start_ts = self._fit(station, task, start_ts, on_time)
        return start_ts - lead

    def _fit(self, station: Station, task: Task, ts: float, on_time: bool) -> float:
        """The first start from `ts` that the hours and the crews allow.

        Whoever made the schedule knew both, and work that has been fetched is begun, so only a
        start that slipped is fitted whole. Work that never fits whole is begun all the same.
        """
        for whole in (False,) if on_time or task.fetched_ts else (True, False):
            start_ts = ts
            while start_ts < ts + LOOK_AHEAD_SECONDS:
                if start_ts > ts or not on_time:
                    start_ts = self._in_hours(station, task, start_ts, whole)
                until_ts = self._short_until(station, task, start_ts, whole)
                if until_ts is None:
                    return start_ts
                if on_time:
                    return self._fit(station, task, until_ts, on_time=False)
                start_ts = until_ts
        return math.inf

    def _short_until(self, station: Station, task: Task, ts: float, whole: bool) -> float | None:
        """A later start to try, if the run or its changeover lacks people for one at `ts`."""
        if rule := station.setters_for(task):
            lead = rule.minutes * 60
            until_ts = self.crews.short_until(station, rule.needs, rule.minutes, ts - lead, whole)
            if until_ts is not None:
                return until_ts + lead
        return self.crews.short_until(station, task.mode.needs, task.mode.run_minutes, ts, whole)

    def _in_hours(self, station: Station, task: Task, ts: float, whole: bool) -> float:
        """The changeover, which comes directly before a run, needs open hours too."""
        calendar, seconds, lead = station.calendar, 1.0, 0.0
        if whole:
            seconds, lead = task.mode.run_minutes * 60, station.changeover_seconds(task)
        while True:
            start_ts = calendar.next_start(ts - lead, seconds, lead) or calendar.next_start(ts, 1.0)
            ts = max(ts, start_ts or ts)
            for since, until in self._unavailable[station.machine.id]:
                if ts - lead < until - 1e-3 and since < calendar.working_spans(ts, seconds)[-1][1]:
                    ts = until + lead
                    break
            else:
                return ts


def _is_set_up_ahead(station: Station, task: Task, ready_ts: float) -> bool:
    """Setters come on time for the next run on the schedule, though its part is not there yet."""
    is_next = task.planned_ts <= min(each.planned_ts for each in station.queue)
    return task.scheduled and is_next and ready_ts <= task.planned_ts + 1e-3


def load_of(station: Station, leader: Task, ts: float) -> list[Task]:
    """`leader`, and as much other work of its recipe as is due, at hand, and fits in with it."""
    load, room = [leader], (station.machine.batch_capacity or 0) - leader.job.batch_size
    for task in sorted(
        _mates(station, leader), key=lambda t: abs(t.planned_ts - leader.planned_ts)
    ):
        recorded = task.delays.is_recorded(task.planned_ts)
        due_ts = task.planned_ts + (task.delays.late_seconds if recorded else 0)
        fits = task.resumes or task.job.batch_size <= room + 1e-6
        if max(task.free_ts, due_ts) <= ts + 1e-3 and fits:
            load.append(task)
            room -= task.job.batch_size
    return sorted(load, key=lambda task: -task.mode.run_minutes) if leader.resumes else load


def _mates(station: Station, task: Task) -> list[Task]:
    if not (station.machine.batch_capacity and task.mode.recipe):
        return []
    kind = task.mode.recipe, task.resumes
    return [e for e in station.queue if (e.mode.recipe, e.resumes) == kind and e != task]


def _load_complete_ts(station: Station, task: Task) -> float:
    """A load waits a while for the parts that the schedule put in it."""
    if task.delays.is_recorded(task.planned_ts):
        return -math.inf
    arrivals = [
        mate.free_ts
        for mate in _mates(station, task)
        if task.scheduled and mate.scheduled and abs(mate.planned_ts - task.planned_ts) < 1
    ]
    patient_ts = max(task.free_ts, task.planned_ts) + _LONGEST_WAIT_FOR_A_LOAD_SECONDS
    return min(max(arrivals, default=-math.inf), patient_ts)
