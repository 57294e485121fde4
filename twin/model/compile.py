"""Turns a scenario into flat arrays, once, for every method and the checker."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np

from twin.errors import InputError
from twin.model.arrays import FIGURES, NEVER, Ints, Jobs, Machines, Modes, Operations
from twin.model.base import Moment
from twin.model.changeovers import Setup
from twin.model.compile_changeovers import ChangeoverTables
from twin.model.compile_rules import compile_batches, compile_needs, compile_waits
from twin.model.grid import Grid, floats, ints, offsets, require_steps
from twin.model.open_work import OpenJob, OpenJobs
from twin.model.problem import Problem
from twin.model.rule_arrays import AT_SHIFT_END, AVOID
from twin.model.scenario import Machine, MachineNow, Mode, Scenario, TurnOffRule
from twin.model.series import supply_series
from twin.model.timebase import Timebase
from twin.model.working_hours import WorkingHours

Segments = tuple[list[int], list[float]]
"""The steps of each segment, and its kW."""

_FREE_RESTART = TurnOffRule(kwh=0)


def compile_problem(scenario: Scenario) -> Problem:
    """Compile `scenario`. Raises InputError for what only shows once times are on the grid."""
    timebase, grid = scenario.timebase, Grid(scenario.step_seconds / 60)
    covers = [moment for moment in (scenario.end, scenario.cover_until) if moment is not None]
    cover_steps = max([0, *(grid.down(timebase.minute(moment)) for moment in covers)])
    require_steps(cover_steps, "end")
    if scenario.end is not None and timebase.minute(scenario.end) <= 0:
        raise InputError("is not after the start", place="end")
    _require_forward_spans(scenario, timebase)
    hours = WorkingHours(scenario, timebase, grid)
    open_work = OpenJobs(scenario, hours)
    work = open_work.jobs
    setups = [Setup.of(job.job, operation) for job in work for operation in job.operations]
    last_setups = [open_work.last_setup(machine) for machine in scenario.machines]
    tables = ChangeoverTables(scenario, [*setups, *last_setups], grid)
    operations = _operations(work, ints(map(tables.family, setups)), timebase, grid)
    batches, shared_modes = compile_batches(scenario, work, operations)
    modes = _modes(scenario, shared_modes, grid)
    waits, trips = compile_waits(work, operations, modes, grid)
    problem = Problem(
        scenario=scenario,
        timebase=timebase,
        grid=grid,
        hours=hours,
        open_work=open_work,
        jobs=_jobs(scenario, work, timebase, grid),
        operations=operations,
        modes=modes,
        machines=_machines(scenario, timebase, grid, tables, last_setups),
        waits=waits,
        trips=trips,
        changeovers=tables.arrays,
        needs=compile_needs(scenario, [(m.needs, m.run_minutes) for m in shared_modes], grid),
        batches=batches,
        at_shift_end=ints(
            AT_SHIFT_END[machine.at_shift_end] if scenario.shifts_of(machine) else AVOID
            for machine in scenario.machines
        ),
        idle_kw=floats(machine.idle_kw for machine in scenario.machines),
        weights=floats(getattr(scenario.objective, figure) for figure in FIGURES),
        cover_steps=cover_steps,
        earlier_offs=tuple(
            tuple(sorted(grid.up(timebase.minute(at)) for at in machine.now.turned_off_at))
            if machine.now
            else ()
            for machine in scenario.machines
        ),
        series=supply_series(scenario),
    )
    _require_aligned_intervals(problem)
    _require_possible_pins(problem)
    return problem


def mode_segments(mode: Mode, step_minutes: float) -> Segments:
    """A mode as runs of constant power. A last, partial step holds its energy as a lower power."""
    power = mode.kw or 0.0 if mode.profile_kw is None else tuple(mode.profile_kw)
    return _segments(power, mode.run_minutes, step_minutes)


@lru_cache(maxsize=2048)
def _segments(power: float | tuple[float, ...], minutes: float, step_minutes: float) -> Segments:
    """Cached, because the controller compiles much the same modes at every step."""
    steps = max(1, Grid(step_minutes).up(minutes))
    if not isinstance(power, tuple):
        share = minutes / step_minutes - (steps - 1)
        if share > 1 - 1e-9:
            return [steps], [power]
        return ([steps - 1, 1], [power, power * share]) if steps > 1 else ([1], [power * share])
    per_step = list(power)
    if step_minutes != 1 or minutes != len(power):
        edges = np.minimum(np.arange(len(power) + 1), minutes)
        energy = np.concatenate(([0], np.cumsum(np.diff(edges) * power)))
        at_steps = np.interp(np.arange(steps + 1) * step_minutes, edges, energy)
        per_step = np.round(np.diff(at_steps) / step_minutes, 10).tolist()
    firsts = [step for step in range(steps) if step == 0 or per_step[step] != per_step[step - 1]]
    return [b - a for a, b in pairwise([*firsts, steps])], [per_step[step] for step in firsts]


def _jobs(scenario: Scenario, work: list[OpenJob], timebase: Timebase, grid: Grid) -> Jobs:
    def last_step(moment: Moment | None) -> int:
        return NEVER if moment is None else grid.down(timebase.minute(moment))

    jobs, end = [each.job for each in work], last_step(scenario.end)
    release = ints(max(0, grid.up(each.earliest_minute)) for each in work)
    if jobs:
        require_steps(int(release.max()), f"jobs[{jobs[int(release.argmax())].id!r}].release")
    return Jobs(
        first_operation=offsets(len(each.operations) for each in work),
        release=release,
        due_minute=floats(math.inf if j.due is None else timebase.minute(j.due) for j in jobs),
        deadline=ints(min(end, last_step(job.deadline)) for job in jobs),
        weight=floats(job.weight for job in jobs),
    )


def _operations(work: list[OpenJob], family: Ints, timebase: Timebase, grid: Grid) -> Operations:
    operations = [operation for job in work for operation in job.operations]
    first_mode = offsets(len(operation.modes) for operation in operations)
    planned = floats(
        None if operation.planned_start is None else timebase.minute(operation.planned_start)
        for operation in operations
    )
    planned_step = np.rint(np.nan_to_num(planned) / grid.step_minutes).clip(0).astype(np.int64)
    require_steps(int(planned_step.max(initial=0)), "planned_start")
    pinned = ints(pin for job in work for pin in _pins(job)) > 0
    return Operations(
        job=ints(n for n, job in enumerate(work) for _ in job.operations),
        first_mode=first_mode,
        family=family,
        planned_minute=planned,
        planned_mode=first_mode[:-1] + ints(each.planned_mode - 1 for each in operations),
        pinned_start=np.where(pinned, planned_step, -1),
    )


def _pins(job: OpenJob) -> list[bool]:
    """A pin holds the route before it too, which could otherwise be pushed past it."""
    last = max((n for n, each in enumerate(job.operations, 1) if each.pinned), default=0)
    for number, operation in zip(job.positions[:last], job.operations, strict=False):
        if operation.planned_start is None:
            place = f"jobs[{job.job.id!r}].operations[{number}]"
            raise InputError("comes before a pin, so it needs a `planned_start`", place=place)
    return [number < last for number in range(len(job.operations))]


def _modes(scenario: Scenario, modes: list[Mode], grid: Grid) -> Modes:
    number = {machine.id: n for n, machine in enumerate(scenario.machines)}
    idle_kw = {machine.id: machine.idle_kw for machine in scenario.machines}
    runs = [mode_segments(mode, grid.step_minutes) for mode in modes]
    first_segment = offsets(len(steps) for steps, _ in runs)
    segment_steps = ints(chain.from_iterable(steps for steps, _ in runs))
    segment_kw = np.fromiter(chain.from_iterable(kw for _, kw in runs), dtype=float)
    energy = np.add.reduceat(segment_steps * segment_kw, first_segment[:-1])
    return Modes(
        machine=ints(number[mode.machine] for mode in modes),
        steps=np.add.reduceat(segment_steps, first_segment[:-1]),
        kwh=energy * grid.step_minutes / 60,
        idle_after_kw=floats(
            idle_kw[mode.machine] if mode.idle_after_kw is None else mode.idle_after_kw
            for mode in modes
        ),
        minutes_spread=floats(mode.minutes_spread for mode in modes),
        kw_spread=floats(mode.kw_spread for mode in modes),
        first_segment=first_segment,
        segment_steps=segment_steps,
        segment_kw=segment_kw,
    )


def _lead_kw(machine: Machine) -> float:
    """A machine that is off now has either an opening turn-off or, with no rule, a free start."""
    now = machine.now
    if now is None:
        return machine.off_kw if machine.powered == "first_to_last" else machine.idle_kw
    if now.state == "off" and not _restarts_at_a_cost(machine):
        return machine.off_kw
    return machine.idle_kw if now.idle_kw is None else now.idle_kw


def _restarts_at_a_cost(machine: Machine) -> bool:
    return machine.now is not None and machine.now.state == "off" and machine.turn_off is not None


def _machines(
    scenario: Scenario,
    timebase: Timebase,
    grid: Grid,
    tables: ChangeoverTables,
    last_setups: list[Setup | None],
) -> Machines:
    machines = scenario.machines
    rules = [machine.turn_off or _FREE_RESTART for machine in machines]
    nows = [machine.now or MachineNow() for machine in machines]
    since = [-1e9 if now.since is None else timebase.minute(now.since) for now in nows]
    restart_steps = ints(max(1, grid.up(rule.minutes)) for rule in rules)
    restart_kwh = floats(rule.kwh for rule in rules)
    off_now = ints(map(_restarts_at_a_cost, machines)) > 0
    gap_left = ints(grid.up(at + r.min_gap_minutes) for at, r in zip(since, rules, strict=True))
    on_left = ints(grid.up(at + r.min_on_minutes) for at, r in zip(since, rules, strict=True))
    return Machines(
        lead_kw=floats(map(_lead_kw, machines)),
        off_kw=floats(machine.off_kw for machine in machines),
        on_after_last=ints(machine.powered != "first_to_last" for machine in machines) > 0,
        last_family=ints(map(tables.family, last_setups)),
        changeover_table=tables.table_of_machine,
        changeover_steps=tables.steps,
        may_turn_off=ints(machine.turn_off is not None for machine in machines) > 0,
        restart_steps=restart_steps,
        restart_kw=restart_kwh / (restart_steps * grid.step_minutes / 60),
        min_off_steps=np.maximum(restart_steps, ints(grid.up(r.min_gap_minutes) for r in rules)),
        break_even_kwh=restart_kwh * (1 + floats(rule.allowance for rule in rules)),
        min_on_steps=ints(grid.up(rule.min_on_minutes) for rule in rules),
        first_off=np.where(off_now, 0, on_left.clip(0)),
        max_offs_per_day=ints(NEVER if r.max_per_day is None else r.max_per_day for r in rules),
        off_now=off_now,
        first_ready=np.where(off_now, np.maximum(restart_steps, gap_left), 0),
    )


def _require_forward_spans(scenario: Scenario, timebase: Timebase) -> None:
    for machine in scenario.machines:
        for number, (since, until) in enumerate(machine.unavailable, 1):
            if timebase.minute(until) < timebase.minute(since):
                place = f"machines[{machine.id!r}].unavailable[{number}]"
                raise InputError("ends before it begins", place=place)


def _require_aligned_intervals(problem: Problem) -> None:
    scenario, supply = problem.scenario, problem.scenario.supply
    if not (
        problem.rates.charges
        or supply.demand_limit_kw is not None
        or scenario.objective.peak_demand_kw
    ):
        return
    grid = problem.grid
    if grid.up(supply.demand_minutes) != grid.down(supply.demand_minutes):
        raise InputError(
            f"must divide the {supply.demand_minutes}-minute metering interval",
            place="step_seconds",
        )
    if grid.up(problem.lead_minutes) != grid.down(problem.lead_minutes):
        raise InputError(
            f"must lie on the clock's {scenario.step_seconds}-second grid, "
            "so that steps fit the metering intervals",
            place="start",
        )


def _require_possible_pins(problem: Problem) -> None:
    """Pins may not overlap in a route, or on a machine unless they are one load."""
    operations, modes = problem.operations, problem.modes
    pins = np.flatnonzero(operations.pinned_start >= 0)
    ends, recipe = np.zeros(problem.size, np.int64), problem.batches.recipe[operations.planned_mode]
    ends[pins] = problem.ends(operations.pinned_start[pins], operations.planned_mode[pins])
    last_on: dict[int, int] = {}
    for pin in pins[np.argsort(operations.pinned_start[pins], kind="stable")].tolist():
        job, number = problem.name(pin)
        place = f"jobs[{job!r}].operations[{number}]"
        machine = int(modes.machine[operations.planned_mode[pin]])
        before = last_on.get(machine)
        if before is not None and 0 < recipe[pin] == recipe[before]:
            before = None
        own = problem.work[operations.job[pin]]
        follows = number > own.positions[0] and number not in own.started
        for other in (pin - 1 if follows and not problem.waits.overlaps[pin] else None, before):
            if other is not None and ends[other] > operations.pinned_start[pin]:
                cause = "is pinned to start before {}/{} ends".format(*problem.name(other))
                raise InputError(cause, place=place)
        last_on[machine] = pin
