"""Makes the arrays that the kernels work on, and reads schedules back from them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from optimisers.kernels.random_state import RandomState
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import ints
from optimisers.published.kernels.decoding import DecodedSchedule, Routes, Snapshots
from optimisers.published.kernels.operators import Pool
from twin.model.arrays import NEVER, Floats, Ints
from twin.model.calendar import Shift, closed_spans
from twin.model.problem import Problem
from twin.model.rule_arrays import AVOID
from twin.model.schedule import Off, Schedule

_TWO_WEEKS_SECONDS = 14 * 86_400


def new_routes(
    problem: Problem, shop: Shop, *, turn_offs: bool, allowance: float | None = None
) -> Routes:
    """The jobs of `shop`. An `allowance` replaces that of every machine."""
    jobs, machines, operations = problem.jobs, problem.machines, problem.operations
    next_pin, opens_off = ints(shop.size + shop.machines, -1), machines.off_now.copy()
    pins = np.flatnonzero(operations.pinned_start >= 0)
    for pin in pins[np.argsort(-operations.pinned_start[pins])].tolist():
        machine = problem.modes.machine[operations.planned_mode[pin]]
        next_pin[pin], next_pin[shop.size + machine] = next_pin[shop.size + machine], pin
        opens_off[machine] &= operations.pinned_start[pin] >= machines.first_ready[machine]
    break_even: Floats = shop.break_even
    if allowance is not None:
        break_even = (1 + allowance) * (1 + 1e-7) * machines.restart_kw * machines.restart_steps
    willing = machines.may_turn_off & (machines.max_offs_per_day > 0) & turn_offs
    return Routes(
        shop=shop,
        jobs=len(jobs.release),
        step_minutes=problem.step_minutes,
        job=operations.job,
        next_pin=next_pin,
        first_operation=jobs.first_operation,
        due_minute=jobs.due_minute,
        weight=jobs.weight,
        deadline=jobs.deadline,
        kwh=problem.modes.kwh,
        stand_in=stand_ins(problem),
        opens_off=opens_off,
        break_even=np.where(willing, break_even, np.inf),
    )


def stand_ins(problem: Problem) -> Ints:
    """Each mode or, if it may fit no shift or load, the mode of its operation that fits best."""
    scenario, machines, modes = problem.scenario, problem.machines, problem.modes
    shifts = map(scenario.shifts_of, scenario.machines)
    room = np.array([_longest_shift_steps(problem, each) for each in shifts])
    room[problem.at_shift_end != AVOID] = NEVER
    room -= machines.changeover_steps.max(axis=(1, 2))[machines.changeover_table]
    overrun = np.where(problem.usable, modes.steps - room[modes.machine], NEVER)
    best = np.repeat(mode_with_least(problem, overrun), np.diff(problem.operations.first_mode))
    return np.where(overrun > 0, best, np.arange(len(overrun)))


def _longest_shift_steps(problem: Problem, shifts: list[Shift]) -> int:
    start_ts, grid = problem.timebase.start_ts, problem.grid
    if not shifts or start_ts is None:
        return NEVER
    closed = closed_spans(shifts, problem.timebase.zone, start_ts, start_ts + _TWO_WEEKS_SECONDS)
    lengths = (
        grid.down((closes - start_ts) / 60) - grid.up((opens - start_ts) / 60)
        for (_, opens), (closes, _) in pairwise(closed)
    )
    return max(lengths, default=NEVER)


def new_decoded_schedule(problem: Problem, routes: Routes) -> DecodedSchedule:
    """A schedule with only the pinned operations in their places."""
    operations, nodes = problem.operations, routes.shop.size + routes.shop.machines
    end = operations.pinned_start + problem.modes.steps[operations.planned_mode]
    return DecodedSchedule(
        routes=routes,
        mode=operations.planned_mode.copy(),
        start=operations.pinned_start.copy(),
        end=np.concatenate((end, problem.machines.first_ready)),
        before=ints(nodes),
        after=ints(nodes),
        off=ints(nodes, -1),
        ready=ints(nodes),
        last=ints(routes.shop.machines),
        waiting_pin=ints(routes.shop.machines),
    )


def new_pool(routes: Routes, rng: RandomState, rows: int) -> Pool:
    """Room for some chromosomes."""
    size = routes.shop.size
    return Pool(
        routes=routes,
        rng=rng,
        job=ints(rows * size),
        mode=ints(rows * size),
        operation=ints(size),
        kept=ints(size),
        upcoming=ints(routes.jobs),
    )


def new_snapshots(shop: Shop, slots: int) -> Snapshots:
    """Room for some schedules."""
    size, nodes = shop.size * slots, (shop.size + shop.machines) * slots
    return Snapshots(
        slots=slots, start=ints(size), mode=ints(size), off=ints(nodes), ready=ints(nodes)
    )


def schedule_in(shop: Shop, snapshots: Snapshots, slot: int) -> Schedule:
    """A copy of the schedule in a slot."""
    start, mode, off, ready = (
        column.reshape(snapshots.slots, -1)[slot].copy()
        for column in (snapshots.start, snapshots.mode, snapshots.off, snapshots.ready)
    )
    machine = np.concatenate((shop.machine[mode], np.arange(shop.machines)))
    turn_offs = np.column_stack((machine, off, ready))[off >= 0].tolist()
    offs = (Off(machine, off, None if ready < 0 else ready) for machine, off, ready in turn_offs)
    return Schedule(start, mode, tuple(offs))


def newest_slots(snapshots: Snapshots, count: int) -> list[int]:
    """The slots in use after `count` snapshots in turn, the newest first."""
    return [
        index % snapshots.slots
        for index in range(count - 1, max(-1, count - 1 - snapshots.slots), -1)
    ]


def mode_with_least(problem: Problem, values: Floats | Ints) -> Ints:
    """Each operation's mode with the least value; of equals, the first."""
    first_mode = problem.operations.first_mode
    operation = np.repeat(np.arange(problem.size), np.diff(first_mode))
    return np.lexsort((values, operation))[first_mode[:-1]]
