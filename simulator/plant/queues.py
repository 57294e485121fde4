"""A plant's open work: which machine has which operation, and what the schedule says of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from datetime import datetime

from simulator.plant.logbook import Logbook, Ran
from simulator.plant.station import Station, Task
from simulator.plant.truth import Delays, Truth
from twin.control.inputs import JobChange
from twin.control.messages import MachineSchedule, Revision, ScheduledOperation
from twin.model.away import WorkingDays
from twin.model.grid import Grid
from twin.model.open_work import OpenJob, OpenJobs
from twin.model.part_runs import interrupted
from twin.model.scenario import Mode, Scenario
from twin.model.timebase import epoch_seconds
from twin.model.working_hours import WorkingHours

_SAME_START_SECONDS = 30


class Queues:
    """The open jobs, queued at their stations."""

    def __init__(self, scenario: Scenario, stations: Mapping[str, Station], truth: Truth) -> None:
        self._scenario, self._stations, self._truth = scenario, stations, truth
        self._timebase, self._days = scenario.timebase, WorkingDays(scenario)
        self._hours = WorkingHours(scenario, self._timebase, Grid(scenario.step_seconds / 60))
        self.jobs: dict[str, list[Task]] = {}
        self._awaiting: dict[Task, float] = {}
        """First operations that wait for other jobs, and when each would be free without."""

    def open(self, ts: float, log: Logbook) -> None:
        """Queue the scenario's own jobs, and set the machines up as its progress says."""
        work = OpenJobs(self._scenario, self._hours)
        for station in self._stations.values():
            station.setup = work.last_setup(station.machine)
        for job in work.jobs:
            self._add(job, ts, log, expedited=False)
        self._free_successors()

    def change(self, change: JobChange, ts: float, log: Logbook) -> None:
        """Drop and queue jobs. A weighty one that has no schedule goes first."""
        for job_id in change.cancel:
            self._drop(job_id)
        added = {
            job.id: job
            for job in change.add
            if not any(task.run for task in self.jobs.get(job.id, ()))
        }
        for job_id in added:
            self._drop(job_id)
        awaited = {name for job in added.values() for name in job.after} & self.jobs.keys()
        jobs = [*(self.jobs[name][0].job for name in sorted(awaited)), *added.values()]
        for job in OpenJobs(self._scenario.model_copy(update={"jobs": jobs}), self._hours).jobs:
            if job.job.id in added:
                self._add(job, ts, log, expedited=job.job.weight > 1)
        self._free_successors()

    def hand_over(self, station: Station) -> None:
        """Tell the next operation when its transfer batches come, once a run starts or stops."""
        task = station.task
        if not (task and task.run and (following := task.following) and following.feeder):
            return
        wait_seconds = following.operation.min_wait_minutes * 60
        pieces = following.operation.transfer_quantity or 0
        share = task.mode.handover_minutes(pieces, task.job.quantity) / task.mode.run_minutes
        following.supplied_ts = station.until_ts + wait_seconds
        if (ts := station.worked_by_ts(share * task.run.seconds)) > -math.inf:
            following.free_ts = following.free_ts if following.resumes else ts + wait_seconds
        else:
            following.free_ts = min(following.free_ts, task.start_ts + wait_seconds)

    def finished(self, task: Task) -> None:
        """Free the job for its next operation, or close it."""
        if following := task.following:
            following.supplied_ts = self._ready_ts(following, task.end_ts, task.number)
            following.free_ts = min(following.free_ts, following.supplied_ts)
        elif task in self.jobs.get(task.job.id, ()):
            del self.jobs[task.job.id]
            back_ts = self._days.back_ts(task.job.operations[task.number :], task.end_ts)
            for waiting, free_ts in self._awaiting.items():
                if task.job.id in waiting.job.after:
                    self._awaiting[waiting] = max(free_ts, self._ready_ts(waiting, back_ts, 0))
            self._free_successors()

    def _ready_ts(self, task: Task, ts: float, since: int) -> float:
        """After the outside steps since that position of the route, and the task's own wait."""
        back_ts = self._days.back_ts(task.job.operations[since : task.number - 1], ts)
        return back_ts + task.operation.min_wait_minutes * 60

    def _add(self, opened: OpenJob, ts: float, log: Logbook, expedited: bool) -> None:
        """With no schedule a job goes to the least loaded machines, to run at once."""
        job, tasks = opened.job, list[Task]()
        due_ts = max(ts, self._timebase.ts(job.release))
        for place, (number, operation) in enumerate(
            zip(opened.positions, opened.operations, strict=True)
        ):
            resumes = number in opened.started
            if operation.planned_start is None:
                mode = min(operation.modes, key=lambda m: self._backlog(m.machine) + m.run_minutes)
            else:
                mode = operation.modes[operation.planned_mode - 1]
                due_ts = self._timebase.ts(operation.planned_start)
                log.first_planned_ts.setdefault((job.id, number), due_ts)
            delays = Delays() if resumes else self._truth.delays(job, number)
            task = Task(job, number, operation, mode, due_ts, delays, math.inf, resumes=resumes)
            task.scheduled = operation.planned_start is not None
            task.expedited = expedited and not task.scheduled
            task.published = (mode, due_ts) if task.scheduled else None
            self._stations[mode.machine].queue.append(task)
            if tasks:
                tasks[-1].following = task
                task.feeder = tasks[-1] if resumes or opened.overlaps[place] else None
            if resumes:
                task.free_ts = due_ts
            tasks.append(task)
        if not tasks[0].resumes:
            free_ts = max(ts, self._timebase.ts(opened.earliest_minute))
            if opened.after:
                self._awaiting[tasks[0]] = free_ts
            else:
                tasks[0].free_ts = free_ts
        self.jobs[job.id] = tasks

    def _drop(self, job_id: str) -> None:
        """An operation that is running is finished."""
        for task in self.jobs.pop(job_id, ()):
            task.following = task.feeder = None
            self._awaiting.pop(task, None)
            if task.run is None:
                station = self._stations[task.mode.machine]
                station.queue.remove(task)
                if station.fetched is task:
                    station.fetched = None
                if station.setting and station.setting.task is task:
                    station.setting = None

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

    def follow(self, schedule: MachineSchedule, now_ts: float, log: Logbook) -> None:
        """Take the starts and modes of a schedule, for whatever nobody has begun to fetch."""
        for planned in schedule.operations:
            task = self._task(planned) if planned.state == "waiting" else None
            if task and task.mode.machine != planned.machine:
                station = self._stations[task.mode.machine]
                if station.load == [task] and station.down_until_ts is not None:
                    self._take_off(station, task, now_ts, log)
        for task, mode, ts in self._listed(schedule):
            if task.fetched_ts is not None:
                continue
            if mode.machine != task.mode.machine:
                self._stations[task.mode.machine].queue.remove(task)
                self._stations[mode.machine].queue.append(task)
            task.mode, task.planned_ts, task.expedited, task.scheduled = mode, ts, False, True

    def _take_off(self, station: Station, task: Task, ts: float, log: Logbook) -> None:
        """What is left of a run on a broken machine waits again, for any of its machines."""
        assert task.run is not None
        run, seconds = task.run, station.give_up(ts)
        begun = run.offsets < seconds
        part = run._replace(offsets=run.offsets[begun], kw=run.kw[begun], seconds=seconds)
        log.interrupted.append(
            Ran(task.job, task.number, task.mode.machine, task.start_ts, ts, part)
        )
        choice = task.operation.modes.index(task.mode)
        task.operation = interrupted(
            task.operation, choice, task.mode.run_minutes * seconds / run.seconds
        )
        task.mode, task.run, task.resumes = task.operation.modes[choice], None, False
        task.fetched_ts, task.free_ts = None, ts
        station.queue.append(task)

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

    def _task(self, planned: ScheduledOperation) -> Task | None:
        own = (each for each in self.jobs.get(planned.job, ()) if each.number == planned.operation)
        return next((each for each in own if 1 <= planned.mode <= len(each.operation.modes)), None)

    def _listed(self, schedule: MachineSchedule) -> Iterator[tuple[Task, Mode, float]]:
        for planned in schedule.operations:
            task = self._task(planned)
            if task is None or task.run is not None or task.resumes:
                continue
            modes = task.operation.modes
            ts = schedule.origin_ts + planned.start_minute * 60
            if planned.start is not None:
                # The time as published, so that a wrong offset would show on the floor.
                ts = epoch_seconds(datetime.fromisoformat(planned.start), self._timebase.zone)
            yield task, modes[planned.mode - 1], ts

    def _backlog(self, machine: str) -> float:
        return sum(task.mode.run_minutes for task in self._stations[machine].queue)
