"""A plant's open work: which machine has which operation, and what the schedule says of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from datetime import datetime

from simulator.plant.logbook import Logbook
from simulator.plant.station import Station, Task
from simulator.plant.truth import Truth
from twin.control.inputs import JobChange
from twin.control.messages import MachineSchedule, Revision
from twin.model.scenario import Job, Mode, Scenario
from twin.model.timebase import epoch_seconds

_SAME_START_SECONDS = 30


class Queues:
    """The open jobs, queued at their stations."""

    def __init__(self, scenario: Scenario, stations: Mapping[str, Station], truth: Truth) -> None:
        self._stations, self._truth, self._timebase = stations, truth, scenario.timebase
        self.jobs: dict[str, list[Task]] = {}
        self._awaiting: dict[Task, float] = {}
        """First operations that wait for other jobs, and when each would be free without."""

    def change(self, change: JobChange, ts: float, log: Logbook, urgent: bool = False) -> None:
        """Drop and queue jobs. With `urgent`, a weighty one that has no schedule goes first."""
        for job_id in change.cancel:
            self._drop(job_id)
        for job in change.add:
            if not any(task.run for task in self.jobs.get(job.id, ())):
                self._drop(job.id)
                self._add(job, ts, log, urgent and job.weight > 1)
        self._free_successors()

    def finished(self, task: Task) -> None:
        """Free the job for its next operation, or close it."""
        if following := task.following:
            following.free_ts = task.end_ts + following.operation.min_wait_minutes * 60
        elif task in self.jobs.get(task.job.id, ()):
            del self.jobs[task.job.id]
            for waiting, free_ts in self._awaiting.items():
                if task.job.id in waiting.job.after:
                    rested_ts = task.end_ts + waiting.operation.min_wait_minutes * 60
                    self._awaiting[waiting] = max(free_ts, rested_ts)
            self._free_successors()

    def _add(self, job: Job, ts: float, log: Logbook, expedited: bool) -> None:
        """With no schedule a job goes to the least loaded machines, to run at once."""
        release_ts = self._timebase.ts(job.release)
        due_ts, tasks = max(ts, release_ts), list[Task]()
        for number, operation in enumerate(job.operations, 1):
            if operation.planned_start is None:
                mode = min(operation.modes, key=lambda m: self._backlog(m.machine) + m.run_minutes)
            else:
                mode = operation.modes[operation.planned_mode - 1]
                due_ts = self._timebase.ts(operation.planned_start)
                log.first_planned_ts.setdefault((job.id, number), due_ts)
            task = Task(job, number, mode, due_ts, self._truth.delays(job, number), math.inf)
            task.scheduled = operation.planned_start is not None
            task.expedited = expedited and not task.scheduled
            task.published = (mode, due_ts) if task.scheduled else None
            self._stations[mode.machine].queue.append(task)
            if tasks:
                tasks[-1].following = task
            tasks.append(task)
        self._awaiting[tasks[0]] = max(ts, release_ts + job.operations[0].min_wait_minutes * 60)
        self.jobs[job.id] = tasks

    def _drop(self, job_id: str) -> None:
        """An operation that is running is finished."""
        for task in self.jobs.pop(job_id, ()):
            task.following = None
            self._awaiting.pop(task, None)
            if task.run is None:
                station = self._stations[task.mode.machine]
                station.queue.remove(task)
                if station.fetched is task:
                    station.fetched = None

    def _free_successors(self) -> None:
        for task in [
            each for each in self._awaiting if self.jobs.keys().isdisjoint(each.job.after)
        ]:
            task.free_ts = self._awaiting.pop(task)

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

    def _backlog(self, machine: str) -> float:
        return sum(task.mode.run_minutes for task in self._stations[machine].queue)
