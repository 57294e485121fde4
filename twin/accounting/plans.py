"""From a schedule to the plan that people and programs read, and back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from twin.accounting.batteries import dispatch_in, planned_batteries
from twin.accounting.between_runs import outside_steps, planned_changeovers
from twin.accounting.check import check
from twin.accounting.layout import load_numbers
from twin.accounting.violations import violations
from twin.errors import InputError
from twin.model.base import unknown
from twin.model.plan import Pause, Plan, PlannedOperation, TurnOff
from twin.model.problem import Problem, require_steps
from twin.model.schedule import Off, Schedule
from twin.tariff.caveats import plan_caveats


def to_plan(problem: Problem, schedule: Schedule, notes: Sequence[str] = ()) -> Plan:
    """Check `schedule` and write it out with its figures and violations."""
    verdict, scenario = check(problem, schedule), problem.scenario
    minutes, iso = problem.grid.minutes, problem.timebase.iso
    choices = (schedule.mode - problem.operations.first_mode[:-1]).tolist()
    loads = load_numbers(problem, schedule, verdict.layout)

    def pause(since: int, until: int) -> Pause:
        first, last = minutes(since), minutes(until)
        return Pause(from_minute=first, to_minute=last, start=iso(first), end=iso(last))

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
            operation_id=operation.id,
            pauses=[pause(*span) for span in verdict.layout.pauses.get(index, ())],
            load=loads.get(index),
            started=number in problem.work[problem.operations.job[index]].started,
        )
        for index, (job, number, operation), choice, start, end in zip(
            range(problem.size),
            problem.listed(),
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
    found = violations(problem, schedule, verdict)
    caveats = plan_caveats(scenario, minutes(verdict.layout.steps))
    return Plan(
        status="violations" if found else "feasible",
        operations=operations,
        turn_offs=turn_offs,
        batteries=planned_batteries(problem, verdict.batteries),
        changeovers=planned_changeovers(problem, schedule, verdict.layout),
        away=outside_steps(problem, verdict.layout),
        figures=verdict.figures,
        violations=found,
        notes=list(dict.fromkeys([*problem.open_work.notes, *notes, *caveats])),
    )


def to_schedule(problem: Problem, plan: Plan) -> Schedule:
    """The schedule in `plan`. Raises InputError unless it has each operation once."""
    scenario = problem.scenario
    number_of = {(job.id, number): n for n, (job, number, _) in enumerate(problem.listed())}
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
    steps = max(problem.cover_steps, int(problem.ends(start, mode).max(initial=0)))
    return Schedule(start, mode, tuple(offs), dispatch_in(problem, plan.batteries, steps))
