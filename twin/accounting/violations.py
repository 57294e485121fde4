"""What a verdict finds wrong, in words and figures: what, when and by how much."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from twin.accounting.check import CheckedSchedule, excess_kw
from twin.model.arrays import Floats
from twin.model.plan import Violation
from twin.model.problem import Problem
from twin.model.schedule import Schedule


def violations(problem: Problem, schedule: Schedule, verdict: CheckedSchedule) -> list[Violation]:
    """Each breach once. Neighbouring steps or intervals make one."""
    return [
        *_rules(problem, verdict),
        *_waits(problem, schedule, verdict),
        *_limits(problem, verdict),
        *_resources(problem, verdict),
        *_deadlines(problem, verdict),
        *_batteries(problem, verdict),
    ]


def _when(problem: Problem, minute: float) -> str:
    time = problem.timebase.iso(minute)
    return f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M}" if time else f"minute {minute:g}"


def _minutes(minutes: float) -> str:
    return "1 minute" if minutes == 1 else f"{minutes:,.10g} minutes"


def _violation(problem: Problem, since: float, until: float, **fields: Any) -> Violation:
    start, end = problem.timebase.iso(since), problem.timebase.iso(until)
    return Violation(from_minute=since, to_minute=until, start=start, end=end, **fields)


def _rules(problem: Problem, verdict: CheckedSchedule) -> Iterator[Violation]:
    for step, cause in verdict.faults:
        at = problem.grid.minutes(step)
        message = f"{cause}, at {_when(problem, at)}"
        yield _violation(problem, at, at, kind="rule", message=message, amount=0, unit="minutes")


def _waits(problem: Problem, schedule: Schedule, verdict: CheckedSchedule) -> Iterator[Violation]:
    minutes = problem.grid.minutes
    for operation in np.flatnonzero(verdict.overwait_steps).tolist():
        start = minutes(int(schedule.start[operation]))
        late, job = minutes(int(verdict.overwait_steps[operation])), problem.name(operation)[0]
        if operation in problem.jobs.first_operation:
            cause = (
                f"must start by {_when(problem, start - late)}, and starts {_minutes(late)} later"
            )
        else:
            most = minutes(int(problem.waits.max_steps[operation]))
            away = problem.waits.trip_before[operation]
            since = "it is back" if away else f"{problem.label(operation - 1)} ends"
            cause = (
                f"starts at {_when(problem, start)}, {_minutes(most + late)} after "
                f"{since}, and may wait at most {most:g}"
            )
        message = f"{problem.label(operation)} {cause}"
        facts = {"kind": "wait", "amount": late, "unit": "minutes", "job": job}
        yield _violation(problem, start - late, start, message=message, **facts)


def _limits(problem: Problem, verdict: CheckedSchedule) -> Iterator[Violation]:
    def over(
        what: str, kw: Floats, limit_kw: Floats, edges: Floats, **facts: str
    ) -> Iterator[Violation]:
        excess = excess_kw(kw, limit_kw)
        for first, last, worst in _breaches(excess):
            since, until = round(float(edges[first]), 9), round(float(edges[last]), 9)
            message = (
                f"{what} is up to {excess[worst]:.4g} kW over its {limit_kw[worst]:.5g} kW "
                f"limit from {_when(problem, since)} to {_when(problem, until)}"
            )
            yield _violation(
                problem, since, until, message=message, amount=excess[worst], unit="kW", **facts
            )

    steps = np.arange(len(verdict.load_kw) + 1.0) * problem.step_minutes
    yield from over("the load", verdict.load_kw, verdict.limit_kw, steps, kind="limit")
    demand = verdict.demand_kw, verdict.demand_limit_kw, verdict.interval_edges
    yield from over("the demand", *demand, kind="demand_limit")
    for row, feeder in enumerate(problem.scenario.feeders):
        load = verdict.feeder_kw[row], verdict.feeder_limit_kw[row], steps
        yield from over(f"feeder {feeder.id}", *load, kind="feeder_limit", feeder=feeder.id)


def _resources(problem: Problem, verdict: CheckedSchedule) -> Iterator[Violation]:
    for resource, used, capacity, short in zip(
        problem.scenario.resources, *verdict.resources, strict=True
    ):
        for first, last, worst in _breaches(short):
            since, until = problem.grid.minutes(first), problem.grid.minutes(last)
            message = (
                f"the plan needs {used[worst]:g} of {resource.id} and has {capacity[worst]:g} "
                f"from {_when(problem, since)} to {_when(problem, until)}"
            )
            facts = {"kind": "resource", "amount": short[worst], "resource": resource.id}
            yield _violation(problem, since, until, message=message, unit="units", **facts)


def _deadlines(problem: Problem, verdict: CheckedSchedule) -> Iterator[Violation]:
    minutes = problem.grid.minutes
    for job in np.flatnonzero(verdict.overdue_steps).tolist():
        name, deadline = problem.work[job].job.id, minutes(int(problem.jobs.deadline[job]))
        late = minutes(int(verdict.overdue_steps[job]))
        message = f"{name} ends {_minutes(late)} after its deadline, {_when(problem, deadline)}"
        facts = {"kind": "deadline", "amount": late, "unit": "minutes", "job": name}
        yield _violation(problem, deadline, deadline + late, message=message, **facts)


def _batteries(problem: Problem, verdict: CheckedSchedule) -> Iterator[Violation]:
    end = problem.grid.minutes(verdict.layout.steps)
    for battery, short in zip(problem.scenario.batteries, verdict.batteries.short_kwh, strict=True):
        if short:
            message = (
                f"{battery.id} ends {short:.4g} kWh short of the {battery.final_kwh:g} kWh "
                f"that it must hold at {_when(problem, end)}"
            )
            facts = {"kind": "battery", "amount": short, "unit": "kWh"}
            yield _violation(problem, end, end, message=message, **facts)


def _breaches(excess: Floats) -> Iterator[tuple[int, int, int]]:
    """The half-open spans in which `excess` is above zero, each with the place of its highest."""
    changes = np.flatnonzero(np.diff(np.concatenate(([0], excess > 0, [0])))).tolist()
    for first, last in zip(changes[::2], changes[1::2], strict=True):
        yield first, last, first + int(excess[first:last].argmax())
