"""What a plan lists between its runs: changeovers and outside steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from twin.accounting.layout import ScheduleLayout, changeover_steps
from twin.model.away import trip_of
from twin.model.changeovers import Setup
from twin.model.jobs import Job
from twin.model.plan import OutsideStep, PlannedChangeover
from twin.model.problem import Problem
from twin.model.schedule import Schedule


def _times(problem: Problem, since: float, until: float) -> dict[str, Any]:
    iso = problem.timebase.iso
    return {"start_minute": since, "end_minute": until, "start": iso(since), "end": iso(until)}


def planned_changeovers(
    problem: Problem, schedule: Schedule, layout: ScheduleLayout
) -> list[PlannedChangeover]:
    """Every changeover, in order of time."""
    if not layout.setup.any():
        return []
    setups = [Setup.of(job, operation) for job, _, operation in problem.listed()]
    needs, minutes, found = problem.changeovers.needs, problem.grid.minutes, []
    for machine, queue in zip(problem.scenario.machines, layout.queues, strict=True):
        before = problem.open_work.last_setup(machine)
        lengths = changeover_steps(problem, layout, queue).tolist()
        for operation, steps in zip(queue.tolist(), lengths, strict=True):
            if steps:
                start, rule = int(schedule.start[operation]), layout.setup_rule[operation]
                rows = needs.resource[needs.first_need[rule] : needs.first_need[rule + 1]]
                job, position = problem.name(operation)
                found.append(
                    PlannedChangeover(
                        machine=machine.id,
                        job=job,
                        operation=position,
                        from_family=before.name if before else None,
                        to_family=setups[operation].name,
                        resources=[problem.scenario.resources[row].id for row in rows],
                        **_times(problem, minutes(start - steps), minutes(start)),
                    )
                )
            before = setups[operation]
    return sorted(found, key=lambda each: each.start_minute)


def outside_steps(problem: Problem, layout: ScheduleLayout) -> list[OutsideStep]:
    """Every outside step that is not finished, in order of time."""

    def step(job: Job, position: int, leaves: float, back: float) -> OutsideStep:
        name = job.operations[position - 1].id
        times = _times(problem, leaves, back)
        return OutsideStep(job=job.id, operation=position, operation_id=name, **times)

    found = [step(*away) for away in problem.open_work.away]
    waits, days = problem.waits, problem.open_work.working_days
    for row, own in enumerate(problem.work if len(problem.trips) > 1 else ()):
        route, first = own.job.operations, problem.jobs.first_operation[row]
        parts = layout.finish[waits.after[waits.first_after[row] : waits.first_after[row + 1]]]
        ends = np.append(parts.max(initial=0), layout.end[first : first + len(own.positions)])
        following = [*own.positions, len(route) + 1]
        for trip, end, until in zip(own.trips, ends.tolist(), following, strict=True):
            ready = problem.grid.minutes(end)
            if until == own.positions[0]:
                ready = max(ready, problem.timebase.minute(own.job.release))
            for position in range(until - len(trip), until):
                leaves = ready + route[position - 1].min_wait_minutes
                ready = days.back_minute(trip_of([route[position - 1]]), ready)
                found.append(step(own.job, position, leaves, ready))
    return sorted(found, key=lambda each: each.start_minute)
