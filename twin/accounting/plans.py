"""From a schedule to the plan that people and programs read, and back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from twin.accounting.check import Verdict, check, excess_kw
from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.base import unknown
from twin.model.plan import Plan, PlannedOperation, TurnOff, Violation
from twin.model.problem import Problem, require_steps
from twin.model.schedule import Off, Schedule


def to_plan(problem: Problem, schedule: Schedule, notes: Sequence[str] = ()) -> Plan:
    """Check `schedule` and write it out with its figures and violations."""
    verdict, scenario = check(problem, schedule), problem.scenario
    minutes, iso = problem.grid.minutes, problem.timebase.iso
    choices = (schedule.mode - problem.operations.first_mode[:-1]).tolist()
    operations = [
        PlannedOperation(
            job=job.id,
            operation=number,
            mode=choice + 1,
            machine=operation.modes[choice].machine,
            start_minute=start,
            end_minute=end,
            start=iso(start),
            end=iso(end),
        )
        for (job, number, operation), choice, start, end in zip(
            scenario.operations(),
            choices,
            map(minutes, schedule.start.tolist()),
            map(minutes, verdict.layout.end.tolist()),
            strict=True,
        )
    ]
    turn_offs = []
    for machine, off, ready in sorted(schedule.turn_offs, key=lambda off: (off.off, off.machine)):
        off_minute, ready_minute = minutes(off), None if ready is None else minutes(ready)
        turn_offs.append(
            TurnOff(
                machine=scenario.machines[machine].id,
                off_minute=off_minute,
                ready_minute=ready_minute,
                off=iso(off_minute),
                ready=iso(ready_minute),
            )
        )
    found = violations(problem, verdict)
    return Plan(
        status="violations" if found else "feasible",
        operations=operations,
        turn_offs=turn_offs,
        figures=verdict.figures,
        violations=found,
        notes=list(notes),
    )


def to_schedule(problem: Problem, plan: Plan) -> Schedule:
    """The schedule in `plan`. Raises InputError unless it has each operation once."""
    scenario = problem.scenario
    number_of = {(job.id, number): n for n, (job, number, _) in enumerate(scenario.operations())}
    machine_ids = [machine.id for machine in scenario.machines]
    first_mode = problem.operations.first_mode

    def step(minute: float, place: str) -> int:
        if minute < 0 or problem.grid.up(minute) != problem.grid.down(minute):
            raise InputError(f"minute {minute:g} is not a step of the grid", place=place)
        require_steps(problem.grid.up(minute), place)
        return problem.grid.up(minute)

    start, mode = np.full((2, problem.size), -1, np.int64)
    for row, planned in enumerate(plan.operations, 1):
        place, name = f"operations[{row}]", f"{planned.job}/{planned.operation}"
        operation = number_of.pop((planned.job, planned.operation), None)
        if operation is None:
            raise InputError(f"{name} is listed twice, or is not in the scenario", place=place)
        if not 1 <= planned.mode <= first_mode[operation + 1] - first_mode[operation]:
            raise InputError(f"{name} has no mode {planned.mode}", place=place)
        start[operation] = step(planned.start_minute, place)
        mode[operation] = first_mode[operation] + planned.mode - 1
        if machine_ids[problem.modes.machine[mode[operation]]] != planned.machine:
            raise InputError(f"mode {planned.mode} is not on {planned.machine}", place=place)
    if number_of:
        raise InputError("{}/{} is missing".format(*next(iter(number_of))), place="operations")
    offs = []
    for row, off in enumerate(plan.turn_offs, 1):
        place = f"turn_offs[{row}]"
        if off.machine not in machine_ids:
            raise InputError(unknown("machine", off.machine, machine_ids), place=place)
        ready = None if off.ready_minute is None else step(off.ready_minute, place)
        offs.append(Off(machine_ids.index(off.machine), step(off.off_minute, place), ready))
    return Schedule(start, mode, tuple(offs))


def violations(problem: Problem, verdict: Verdict) -> list[Violation]:
    """Each breach in words and figures. Neighbouring steps or intervals make one."""
    minutes, iso = problem.grid.minutes, problem.timebase.iso
    found = []

    def when(minute: float) -> str:
        time = iso(minute)
        return f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M}" if time else f"minute {minute:g}"

    def add(since: float, until: float, **fields: Any) -> None:
        found.append(
            Violation(
                from_minute=since, to_minute=until, start=iso(since), end=iso(until), **fields
            )
        )

    for step, message in verdict.faults:
        at = minutes(step)
        add(at, at, kind="rule", message=f"{message}, at {when(at)}", amount=0, unit="minutes")
    step_edges = np.arange(len(verdict.load_kw) + 1) * problem.step_minutes
    for kind, what, kw, limit_kw, edges in (
        ("limit", "load", verdict.load_kw, verdict.limit_kw, step_edges),
        (
            "demand_limit",
            "demand",
            verdict.demand_kw,
            verdict.demand_limit_kw,
            verdict.interval_edges,
        ),
    ):
        excess = excess_kw(kw, limit_kw)
        for first, last in _runs(excess):
            worst = first + int(excess[first:last].argmax())
            since, until = round(float(edges[first]), 9), round(float(edges[last]), 9)
            message = (
                f"the {what} is up to {excess[worst]:.4g} kW over its {limit_kw[worst]:.5g} kW "
                f"limit from {when(since)} to {when(until)}"
            )
            add(since, until, kind=kind, message=message, amount=excess[worst], unit="kW")
    for job in np.flatnonzero(verdict.overdue_steps).tolist():
        name, deadline = problem.scenario.jobs[job].id, minutes(int(problem.jobs.deadline[job]))
        late = minutes(int(verdict.overdue_steps[job]))
        message = f"{name} ends {late:g} minutes after its deadline, {when(deadline)}"
        add(
            deadline,
            deadline + late,
            kind="deadline",
            message=message,
            amount=late,
            unit="minutes",
            job=name,
        )
    return found


def _runs(values: Floats) -> Iterator[tuple[int, int]]:
    """The half-open spans in which `values` is not zero."""
    changes = np.flatnonzero(np.diff(np.concatenate(([0], values > 0, [0])))).tolist()
    return zip(changes[::2], changes[1::2], strict=True)
