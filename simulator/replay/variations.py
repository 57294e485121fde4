"""How a what-if varies a rebuilt period: its schedule, machines, orders and resting power."""

from __future__ import annotations

from collections.abc import Container, Mapping
from itertools import count

import numpy as np

from simulator.plant.truth import series_trace
from simulator.replay.record import RecordedPeriod
from simulator.trace import Trace
from twin.errors import InputError
from twin.model.base import unknown
from twin.model.scenario import Job, Operation, Scenario


def as_ordered(record: RecordedPeriod) -> Scenario:
    """The jobs with their orders' own schedules.

    One that was released before the period begins no sooner than the period's work did.
    """
    scenario, recorded = record.scenario, record.jobs.operations
    minute = scenario.timebase.minute
    first = min(
        (minute(job.operations[0].planned_start or 0.0) for job in scenario.jobs), default=0
    )

    def release(job: Job) -> float:
        is_new = scenario.timebase.ts(job.release) > record.facts.since_ts
        return minute(job.release) if is_new else max(first, minute(job.release))

    def ordered(job: Job, number: int, operation: Operation) -> Operation:
        typed = None if operation.is_away else recorded[job.id, number].ordered
        if typed is None or typed.planned_start is None:
            return operation.model_copy(update={"planned_start": None})
        mode = min(typed.planned_mode, len(operation.modes))
        return operation.model_copy(
            update={"planned_start": typed.planned_start, "planned_mode": mode}
        )

    jobs = [
        job.model_copy(
            update={
                "release": release(job),
                "operations": [ordered(job, *each) for each in enumerate(job.operations, 1)],
            }
        )
        for job in scenario.jobs
    ]
    return scenario.model_copy(update={"jobs": jobs})


def with_copies(scenario: Scenario, originals: list[str]) -> tuple[Scenario, dict[str, str]]:
    """The scenario with another machine like each original, and which is a copy of which."""
    machines = {machine.id: machine for machine in scenario.machines}
    likes = {}
    for original in originals:
        if original not in machines:
            raise InputError(unknown("machine", original, list(machines)), place="copy_machines")
        name = _free_name(original, machines)
        machines[name], likes[name] = machines[original].model_copy(update={"id": name}), original

    def widened(job: Job) -> Job:
        operations = []
        for operation in job.operations:
            more = [
                mode.model_copy(update={"machine": name})
                for mode in operation.modes
                for name, original in likes.items()
                if original == mode.machine
            ]
            operations.append(operation.model_copy(update={"modes": operation.modes + more}))
        return job.model_copy(update={"operations": operations})

    feeders = [
        each.model_copy(
            update={
                "machines": each.machines + [new for new in likes if likes[new] in each.machines]
            }
        )
        for each in scenario.feeders
    ]
    jobs = list(map(widened, scenario.jobs))
    keys = {"machines": list(machines.values()), "feeders": feeders, "jobs": jobs}
    return scenario.model_copy(update=keys), likes


def repeated_jobs(jobs: list[Job], percent: float) -> dict[str, str]:
    """The ids of further jobs, spread evenly, and of those that they repeat."""
    extra, taken, repeats = round(len(jobs) * percent / 100), {job.id for job in jobs}, {}
    for number in range(extra):
        original = jobs[int((number + 0.5) * len(jobs) / extra)].id
        repeats[name := _free_name(original, taken)] = original
        taken.add(name)
    return repeats


def _free_name(name: str, taken: Container[str]) -> str:
    return next(new for n in count(1) if (new := f"{name[:190]}+{n}") not in taken)


def changed_feeder_bases(record: RecordedPeriod, after: Scenario) -> dict[str, Trace]:
    """What else each feeder carried, raised or lowered by any change of its `base_kw`."""
    typed_kw, bases = {each.id: each.base_kw for each in record.scenario.feeders}, {}
    for feeder in after.feeders:
        was, now = (
            series_trace(kw, after.timebase) for kw in (typed_kw.get(feeder.id), feeder.base_kw)
        )
        bases[feeder.id] = record.facts.feeder_bases.get(feeder.id, was).plus(now.plus(was, -1))
    return bases


def changed_resting(
    record: RecordedPeriod, before: Scenario, after: Scenario, likes: Mapping[str, str]
) -> dict[str, Trace]:
    """What each machine drew at rest, raised or lowered by any change of its `idle_kw`."""
    typed_kw = {machine.id: machine.idle_kw for machine in before.machines}
    resting = {}
    for machine in after.machines:
        ts, kw = record.facts.resting.get(likes.get(machine.id, machine.id)) or Trace.flat(0, 0)
        change = machine.idle_kw - typed_kw.get(machine.id, 0.0)
        resting[machine.id] = Trace(ts, np.maximum(0, kw + change) if change else kw)
    return resting
