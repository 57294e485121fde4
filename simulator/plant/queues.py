"""The work on a plant's floor: which machine has which operation, and when it may start."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from datetime import datetime

from simulator.plant.logbook import Logbook
from simulator.plant.station import Station, Task
from simulator.plant.truth import Truth
from twin.control.messages import MachineSchedule, Revision
from twin.model.calendar import Shift, Span, closed_spans, merge_spans
from twin.model.scenario import Job, Mode, Scenario
from twin.model.timebase import epoch_seconds

_LOOK_AHEAD_SECONDS = 15 * 86_400
_SAME_START_SECONDS = 30


class Queues:
    """The open jobs, queued at their stations."""

    def __init__(self, scenario: Scenario, stations: Mapping[str, Station], truth: Truth) -> None:
        self._scenario, self._stations, self._truth = scenario, stations, truth
        self._timebase = scenario.timebase
        self._closed: dict[str, tuple[float, list[Span]]] = {}
        self.jobs: dict[str, list[Task]] = {}

    def add(self, job: Job, ts: float, log: Logbook, expedited: bool = False) -> None:
        """Queue a job. With no schedule it goes to the least loaded machines, to run at once."""
        if any(task.run for task in self.jobs.get(job.id, ())):
            return
        self.cancel(job.id)
        free_ts = max(ts, self._timebase.ts(job.release))
        due_ts, tasks = free_ts, list[Task]()
        for number, operation in enumerate(job.operations, 1):
            delays, planned = self._truth.delays(job, number), operation.planned_start
            if planned is None:
                mode = min(
                    operation.modes, key=lambda mode: self._backlog(mode.machine) + mode.run_minutes
                )
            else:
                mode, due_ts = (
                    operation.modes[operation.planned_mode - 1],
                    self._timebase.ts(planned),
                )
                log.first_planned_ts.setdefault((job.id, number), due_ts)
            task = Task(job, number, mode, due_ts, delays, free_ts, scheduled=planned is not None)
            task.expedited = expedited and not task.scheduled
            task.published = (mode, due_ts) if task.scheduled else None
            self._stations[mode.machine].queue.append(task)
            if tasks:
                tasks[-1].following = task
            tasks.append(task)
            free_ts = math.inf
        self.jobs[job.id] = tasks

    def cancel(self, job_id: str) -> None:
        """Drop a job. An operation that is running is finished."""
        for task in self.jobs.pop(job_id, ()):
            task.following = None
            if task.run is None:
                station = self._stations[task.mode.machine]
                station.queue.remove(task)
                if station.fetched is task:
                    station.fetched = None

    def finished(self, task: Task) -> None:
        """Free the job for its next operation, or close it."""
        if task.following:
            task.following.free_ts = task.end_ts
        elif task in self.jobs.get(task.job.id, ()):
            del self.jobs[task.job.id]

    def publish(self, schedule: MachineSchedule, log: Logbook) -> None:
        """Note what a schedule asks for, at the moment when it is sent."""
        for task, mode, ts in self._listed(schedule):
            if task.published:
                old_mode, old_ts = task.published
                if abs(ts - old_ts) > _SAME_START_SECONDS or mode is not old_mode:
                    log.moves += 1
                    log.moved.add(task.key)
            task.published = mode, ts

    def follow(self, schedule: MachineSchedule) -> None:
        """Take the starts and modes of a schedule, for whatever nobody has begun to fetch."""
        for task, mode, ts in self._listed(schedule):
            if task.fetched_ts is not None:
                continue
            if mode.machine != task.mode.machine:
                self._stations[task.mode.machine].queue.remove(task)
                self._stations[mode.machine].queue.append(task)
            task.mode, task.planned_ts, task.expedited, task.scheduled = mode, ts, False, True

    def check_off(self, revision: Revision, log: Logbook) -> None:
        """Note the work that an earlier plan held, this one lacks, and nobody has started."""
        listed = {(each.job, each.operation) for each in revision.operations}
        for task in self._waiting():
            if task.listed and task.key not in listed and task.fetched_ts is None:
                log.dropped.add(task.key)
            task.listed |= task.key in listed

    def published_starts(self, machine: str) -> Iterator[float]:
        """The starts that the latest schedules gave a machine, of the work that is still to do."""
        for task in self._waiting():
            if task.published and task.published[0].machine == machine:
                yield task.published[1]

    def _waiting(self) -> Iterator[Task]:
        return (task for station in self._stations.values() for task in station.queue)

    def _listed(self, schedule: MachineSchedule) -> Iterator[tuple[Task, Mode, float]]:
        for planned in schedule.operations:
            tasks = self.jobs.get(planned.job, [])
            if not 1 <= planned.operation <= len(tasks):
                continue
            task = tasks[planned.operation - 1]
            modes = task.job.operations[task.number - 1].modes
            if task.run is not None or not 1 <= planned.mode <= len(modes):
                continue
            ts = schedule.origin_ts + planned.start_minute * 60
            if planned.start is not None:
                # The time as published, so that a wrong offset would show on the floor.
                ts = epoch_seconds(datetime.fromisoformat(planned.start), self._timebase.zone)
            yield task, modes[planned.mode - 1], ts

    def next_start(self, station: Station, ts: float) -> tuple[float, Task | None]:
        """When a free machine would next start, and what: of the work that is due, the oldest."""
        best: tuple[float, bool, float] = (math.inf, True, math.inf)
        chosen = None
        for task in [station.fetched] if station.fetched else station.queue:
            on_time_ts = task.delays.start_ts(task.planned_ts)
            start_ts = max(ts, task.free_ts, task.fetched_ts or on_time_ts)
            if start_ts > best[0] or start_ts == math.inf:
                continue
            changeover = station.changeover_seconds(task)
            start_ts = max(start_ts, max(station.free_ts, station.on_ts) + changeover)
            # Whoever made the schedule knew the hours; only a start that slipped must be fitted.
            # Work that has been fetched is begun, even if it will run a little into a break.
            if not task.fetched_ts and (start_ts > on_time_ts + 1e-3 or not task.scheduled):
                start_ts = self._fit(station, start_ts, task.mode.run_minutes * 60)
            if (rank := (start_ts, not task.expedited, task.planned_ts)) < best:
                best, chosen = rank, task
        return best[0], chosen

    def _backlog(self, machine: str) -> float:
        return sum(task.mode.run_minutes for task in self._stations[machine].queue)

    def _fit(self, station: Station, ts: float, seconds: float) -> float:
        """The first start at which a run touches no closed span, or failing that, is in none."""
        spans = self._closed_spans(station, ts)
        for length in (seconds, 1.0):
            start_ts = ts
            for since, until in spans:
                if since >= start_ts + length:
                    break
                start_ts = max(start_ts, until)
            if start_ts < ts + _LOOK_AHEAD_SECONDS / 2 or not self._shifts(station):
                break
        return start_ts

    def _shifts(self, station: Station) -> list[Shift]:
        own = station.machine.shifts
        return self._scenario.shifts if own is None else own

    def _closed_spans(self, station: Station, ts: float) -> list[Span]:
        machine, timebase = station.machine, self._timebase
        from_ts, spans = self._closed.get(machine.id, (math.inf, []))
        if not from_ts <= ts < from_ts + 2 * 86_400:
            from_ts, until_ts = ts - 86_400, ts + _LOOK_AHEAD_SECONDS
            given = [(timebase.ts(a), timebase.ts(b)) for a, b in machine.unavailable]
            closed = closed_spans(self._shifts(station), timebase.zone, from_ts, until_ts)
            spans = merge_spans(given + closed)
            self._closed[machine.id] = from_ts, spans
        return spans
