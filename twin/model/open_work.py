"""What is left to do at minute 0, once each job's `progress` is taken into account."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from twin.model.away import Trip, WorkingDays, trip_of
from twin.model.base import When
from twin.model.calendar import gaps_between
from twin.model.changeovers import Setup
from twin.model.grid import Grid
from twin.model.jobs import Job, Operation, Progress
from twin.model.part_runs import interrupted, rest_of, slowed, worked_minutes
from twin.model.scenario import Machine, Scenario
from twin.model.working_hours import WorkingHours


@dataclass
class OpenJob:
    """A job that has work left on the plant's machines. The lists have one entry for each run."""

    job: Job
    operations: list[Operation]
    """One that has started is pinned, and its mode is what is left of it."""
    positions: list[int]
    """Their places in the job's route, from 1."""
    trips: list[Trip]
    """The outside steps before each, and then those after the last."""
    overlaps: list[bool]
    """Whether each takes transfer batches from the one before it."""
    earliest_minute: float
    """The first one's, with its minimum wait."""
    latest_minute: float | None
    after: list[str]
    """The open jobs that it still waits for."""
    started: set[int] = field(default_factory=set)
    """The positions of those that are running."""


class Away(NamedTuple):
    """An outside step whose times no plan can change."""

    job: Job
    position: int
    leaves_minute: float
    back_minute: float


class _Started(NamedTuple):
    job: OpenJob
    place: int
    progress: Progress


class OpenJobs:
    """The open jobs in the scenario's order, and what the finished work leaves behind."""

    def __init__(self, scenario: Scenario, hours: WorkingHours) -> None:
        self._scenario, self._hours, self._timebase = scenario, hours, scenario.timebase
        self._grid = Grid(scenario.step_seconds / 60)
        self._machines = {machine.id: machine for machine in scenario.machines}
        self._batching = {machine.id for machine in scenario.machines if machine.batch_capacity}
        self._finish_minute: dict[str, float] = {}
        self._started: list[_Started] = []
        self._last_runs: dict[str, tuple[float, Setup]] = {}
        self.away: list[Away] = []
        self.away_tardiness_minutes = 0.0
        """The weighted tardiness of the jobs that have only outside steps left."""
        self.notes: list[str] = []
        """What had to be assumed."""

        jobs = {job.id: job for job in scenario.jobs}
        self._known = set(jobs)
        order = TopologicalSorter({job.id: job.after for job in scenario.jobs if job.after})
        names = dict.fromkeys([*order.static_order(), *jobs])
        opened = {name: self._open(jobs[name]) for name in names if name in jobs}
        self.jobs = [each for name in jobs if (each := opened[name])]
        self._resume()

    def last_setup(self, machine: Machine) -> Setup | None:
        """What a machine is set up for: as its `now` says, or else by its last booked run."""
        if (now := machine.now) and (now.last_product or now.last_family):
            family = now.last_family or self._scenario.family_of(now.last_product)
            return Setup(now.last_product, family)
        return self._last_runs[machine.id][1] if machine.id in self._last_runs else None

    @cached_property
    def working_days(self) -> WorkingDays:
        return WorkingDays(self._scenario)

    def _minute(self, when: When | None) -> float:
        """What happened at an unknown time counts from minute 0."""
        return 0.0 if when is None or when is True else self._timebase.minute(when)

    def _open(self, job: Job) -> OpenJob | None:
        route, progress = job.operations, job.progress_by_position()
        done = job.finished_operations()
        for position, entry in progress.items():
            stopped = entry.interrupted if entry.finished is None else entry.finished
            if stopped is not None and entry.machine in self._machines:
                run = self._minute(stopped), Setup.of(job, route[position - 1])
                known = self._last_runs.get(entry.machine, run)
                self._last_runs[entry.machine] = max(run, known, key=lambda each: each[0])

        release = self._timebase.minute(job.release)
        after = [] if progress else [name for name in job.after if name in self._known]
        if progress:
            ready = self._minute(progress[done].finished if done in progress else None)
        else:
            ends = [self._finish_minute[name] for name in after if name in self._finish_minute]
            after = [name for name in after if name not in self._finish_minute]
            ready = max([release, *ends]) if release > 0 or not ends else max(ends)
            if route[0].is_away and not ends:
                ready = max(0.0, ready)
        positions = [n for n in range(done + 1, len(route) + 1) if not route[n - 1].is_away]
        for position in range(done + 1, positions[0] if positions else len(route) + 1):
            leaves = ready + route[position - 1].min_wait_minutes
            started = progress[position].started if position in progress else None
            if started is not None and started is not True:
                leaves = self._minute(started)
            trip = ((0.0, route[position - 1].away_days or 0),)
            ready = self.working_days.back_minute(trip, leaves)
            if not after:
                self.away.append(Away(job, position, leaves, ready))
            if ready < 0:
                self.notes.append(
                    f"{job.label(position)} should be back by now, and is taken to be, though it "
                    "is not booked as finished."
                )
        if not positions:
            self._finish_minute[job.id] = ready
            if done < len(route):
                self._only_away(job, ready)
            return None

        first = route[positions[0] - 1]
        earliest = ready + first.min_wait_minutes
        latest = None if progress or job.start_by is None else self._minute(job.start_by)
        if positions[0] > 1 and first.max_wait_minutes is not None and not after:
            latest = ready + first.max_wait_minutes
        edges = zip([done, *positions], [*positions, len(route) + 1], strict=True)
        trips = [trip_of(route[before : position - 1]) for before, position in edges]
        opened = OpenJob(
            job=job,
            operations=[route[position - 1] for position in positions],
            positions=positions,
            trips=trips if after else [(), *trips[1:]],
            overlaps=[
                n > positions[0] and bool(route[n - 1].transfer_from(route[n - 2], self._batching))
                for n in positions
            ],
            earliest_minute=max(earliest, release) if release > 0 else earliest,
            latest_minute=latest,
            after=after,
        )
        for place, position in enumerate(positions if progress else ()):
            if position in progress:
                self._begun(opened, place, progress[position])
        return opened

    def _only_away(self, job: Job, back_minute: float) -> None:
        if job.due is not None:
            self.away_tardiness_minutes += job.weight * max(0, back_minute - self._minute(job.due))
        if job.deadline is not None and back_minute > self._minute(job.deadline):
            self.notes.append(f"{job.id} is away, and will be back only after its deadline.")

    def _begun(self, job: OpenJob, place: int, progress: Progress) -> None:
        """A run cannot be going on while the one that feeds it stands still."""
        if progress.interrupted is None and len(job.started) == place:
            job.started.add(job.positions[place])
            self._started.append(_Started(job, place, progress))
            return
        operation = job.operations[place]
        choice = self._choices(operation, progress)[0]
        worked = self._worked_minutes(job.job, operation, choice, progress)
        job.operations[place] = interrupted(operation, choice, worked)
        if place == 0:
            job.earliest_minute, job.latest_minute = 0.0, None

    def _choices(self, operation: Operation, progress: Progress) -> list[int]:
        """The modes that a started run may be in, the likeliest first."""
        modes = operation.modes
        order = sorted(range(len(modes)), key=lambda choice: choice != operation.planned_mode - 1)
        exact = [n for n in order if modes[n].machine == progress.machine]
        grouped = [n for n in order if self._machines[modes[n].machine].group == progress.machine]
        return exact or (grouped if progress.machine and grouped else order)

    def _worked_minutes(
        self, job: Job, operation: Operation, choice: int, progress: Progress
    ) -> float:
        mode = operation.modes[choice]
        since, until = self._minute(progress.started), min(0.0, self._minute(progress.interrupted))
        elapsed = self._working_minutes(self._machines[mode.machine], since, until)
        return worked_minutes(mode, job.quantity, progress.done, elapsed)

    def _working_minutes(self, machine: Machine, since: float, until: float) -> float:
        timebase, calendar = self._timebase, self._scenario.calendar_of(machine)
        stops = [(timebase.minute(a), timebase.minute(b)) for a, b in machine.unavailable]
        if calendar.shifts and machine.at_shift_end != "run_on" and since < until:
            zero_ts = timebase.ts(0.0)
            closed = calendar.closed(zero_ts + since * 60, zero_ts + until * 60)
            stops += [((a - zero_ts) / 60, (b - zero_ts) / 60) for a, b in closed]
        return sum(b - a for a, b in gaps_between(stops, since, until))

    def _resume(self) -> None:
        """Pins each started run. Where a machine has several, the one begun last is on it."""
        queues: defaultdict[str, list[tuple[_Started, int]]] = defaultdict(list)

        def machines_of(run: _Started) -> dict[str, int]:
            operation = run.job.operations[run.place]
            choices: dict[str, int] = {}
            for choice in self._choices(operation, run.progress):
                choices.setdefault(operation.modes[choice].machine, choice)
            return choices

        for run in sorted(self._started, key=lambda run: len(machines_of(run)) > 1):
            choices = machines_of(run)
            name = min(choices, key=lambda name: len(queues[name]))
            queues[name].append((run, choices[name]))
            if len(choices) > 1:
                self.notes.append(
                    f"{_label(run)} has started, and its machine is not given. "
                    f"It is taken to be on {name}."
                )
        waiting = [(name, *each) for name, queue in queues.items() for each in queue]
        waiting.sort(key=lambda each: (each[1].place, -self._minute(each[1].progress.started)))
        last: dict[str, tuple[_Started, int, int]] = {}
        ends: dict[tuple[str, int], int] = {}
        for name, run, choice in waiting:
            machine, operation = self._machines[name], run.job.operations[run.place]
            whole = operation.modes[choice]
            mode = rest_of(
                whole, self._worked_minutes(run.job.job, operation, choice, run.progress)
            )
            other, other_start, free = last.get(name, (None, 0, 0))
            if other and whole.recipe and machine.batch_capacity and _recipe(other) == whole.recipe:
                start = other_start
            else:
                start = self._hours.resumes(machine, free, max(1, self._grid.up(mode.run_minutes)))
                if other:
                    self.notes.append(
                        f"{_label(other)} and {_label(run)} have both started on {name}. "
                        "They are taken to finish in that order."
                    )
            if run.place:
                # It cannot finish its last pieces before they have reached it.
                supplied = ends[run.job.job.id, run.place - 1]
                minutes = self._grid.minutes(self._hours.working_steps(machine, start, supplied))
                tail = mode.minutes_of(operation.transfer_quantity or 0)
                mode = slowed(mode, minutes + tail, machine.idle_kw)
            end = self._hours.end(machine, start, max(1, self._grid.up(mode.run_minutes)))
            ends[run.job.job.id, run.place] = end
            last[name] = run, start, max(free, end)
            update = {
                "modes": [*operation.modes[:choice], mode, *operation.modes[choice + 1 :]],
                "pinned": True,
                "planned_start": self._grid.minutes(start),
                "planned_mode": choice + 1,
            }
            run.job.operations[run.place] = operation.model_copy(update=update)


def _recipe(run: _Started) -> str | None:
    operation = run.job.operations[run.place]
    return operation.modes[operation.planned_mode - 1].recipe


def _label(run: _Started) -> str:
    return run.job.job.label(run.job.positions[run.place])
