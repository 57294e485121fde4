"""Rolls a timetable forward: what happens if every operation takes as long as expected."""

from __future__ import annotations

import heapq
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from twin.accounting.rules import lay_out, stays_off_first
from twin.model.arrays import Flags, Ints
from twin.model.problem import Problem, require_steps
from twin.model.schedule import Off, Schedule


def requested_steps(problem: Problem) -> Ints:
    """Each operation's planned start: negative when it is overdue, and 0 when it has none."""
    minutes = np.nan_to_num(problem.operations.planned_minute)
    return np.rint(minutes / problem.step_minutes).astype(np.int64)


def project(
    problem: Problem, requested: Ints, offs: Sequence[Off] = (), only: Flags | None = None
) -> Schedule:
    """Start each operation when requested, or as soon after as it can; keep the `offs` that fit.

    A free machine takes the earliest requested of the operations that are due and whose job is
    free, as a line does. Operations with no planned start come last. With `only`, the others are
    ignored and their starts mean nothing.
    """
    mode = problem.operations.planned_mode
    horizon = max(problem.cover_steps, int(requested.max(initial=0))) + problem.grid.up(1440)
    while True:
        require_steps(horizon, "shifts")
        start = _dispatch(problem, requested, only, horizon)
        if (start + problem.modes.steps[mode]).max(initial=0) <= horizon:
            break
        horizon *= 4
    schedule = Schedule(start, mode)
    if only is None and (offs or problem.machines.off_now.any()):
        return schedule._replace(turn_offs=tuple(fit_offs(problem, schedule, offs)))
    return schedule


def _dispatch(problem: Problem, requested: Ints, only: Flags | None, horizon: int) -> Ints:
    operations, machines, blocked = problem.operations, problem.machines, problem.blocked(horizon)
    job_of, wanted, pins = (
        operations.job.tolist(),
        requested.tolist(),
        operations.pinned_start.tolist(),
    )
    machine_of = problem.modes.machine[operations.planned_mode].tolist()
    steps = problem.modes.steps[operations.planned_mode].tolist()
    product, release = problem.jobs.product.tolist(), problem.jobs.release.tolist()
    free, last_product = machines.first_ready.tolist(), machines.last_product.tolist()
    first_span, since, until = (array.tolist() for array in blocked)
    unplanned = np.isnan(operations.planned_minute).tolist()
    start = [0] * problem.size
    due: list[tuple[int, int, int, int]] = []

    def offer(operation: int, job: int, job_free: int) -> None:
        if operation < problem.size and job_of[operation] == job:
            if pins[operation] >= 0:
                heapq.heappush(due, (-1, 0, 0, operation))
            elif only is None or only[operation]:
                earliest = max(0, wanted[operation], job_free, release[job])
                heapq.heappush(due, (unplanned[operation], earliest, wanted[operation], operation))

    for job, first in enumerate(problem.jobs.first_operation[:-1].tolist()):
        offer(first, job, 0)
    while due:
        tier, at, rank, operation = heapq.heappop(due)
        machine, job = machine_of[operation], job_of[operation]
        if pins[operation] >= 0:
            at = pins[operation]
        else:
            table = machines.changeover_table[machine]
            setup = int(machines.changeover_steps[table, last_product[machine], product[job]])
            begin, last = max(at - setup, free[machine]), first_span[machine + 1]
            span = bisect_right(until, begin, first_span[machine], last)
            while span < last and since[span] < begin + setup + steps[operation]:
                begin, span = until[span], span + 1
            if begin + setup > at:
                heapq.heappush(due, (tier, begin + setup, rank, operation))
                continue
        start[operation], last_product[machine] = at, product[job]
        free[machine] = max(free[machine], at + steps[operation])
        offer(operation + 1, job, at + steps[operation])
    return np.array(start, dtype=np.int64)


def fit_offs(problem: Problem, schedule: Schedule, offs: Sequence[Off]) -> Iterator[Off]:
    """Cut each turn-off to the gap that holds most of it, and drop those that break a rule."""
    machines, layout = problem.machines, lay_out(problem, schedule)
    for machine in sorted(
        {off.machine for off in offs} | set(np.flatnonzero(machines.off_now).tolist())
    ):
        if not machines.may_turn_off[machine]:
            continue
        queue = layout.queues[machine]
        opens = np.concatenate(([0], layout.end[queue]))
        closes = np.append(schedule.start[queue] - layout.setup[queue], layout.steps)
        own = sorted((off for off in offs if off.machine == machine), key=lambda off: off.off)
        earliest, begun = int(machines.first_off[machine]), list(problem.earlier_offs[machine])
        if stays_off_first(problem, schedule, layout, machine):
            asked = [off.ready for off in own if off.off == 0 and off.ready is not None]
            ready = max(min([int(closes[0]), *asked]), int(machines.first_ready[machine]))
            yield Off(machine, 0, None if ready >= layout.steps else ready)
            earliest = ready + int(machines.min_on_steps[machine])
        for _, off, wanted_ready in own:
            readies = closes if wanted_ready is None else np.minimum(closes, wanted_ready)
            begins = np.maximum(opens, max(off, earliest))
            gap = int(np.argmax(readies - begins))
            off, ready = int(begins[gap]), int(readies[gap])
            recent = sum(step > off - problem.grid.up(1440) for step in begun)
            shortest = 1 if ready == layout.steps else machines.min_off_steps[machine]
            if ready - off >= shortest and recent < machines.max_offs_per_day[machine]:
                yield Off(machine, off, None if ready == layout.steps else ready)
                earliest = ready + int(machines.min_on_steps[machine])
                begun.append(off)
