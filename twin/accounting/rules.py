"""The rules that no plan may break: routes, machine capacity, shifts, pins and turn-off terms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twin.accounting.layout import ScheduleLayout, changeover_steps, lay_out
from twin.model.arrays import Blocked, Flags, Ints
from twin.model.problem import Problem
from twin.model.rule_arrays import AVOID, TOLERANCE_UNITS
from twin.model.schedule import Off, Schedule

__all__ = ["Fault", "ScheduleLayout", "faults", "lay_out", "stays_off_first"]


class Fault(NamedTuple):
    """A broken rule and the step at which it breaks."""

    step: int
    message: str


def faults(problem: Problem, schedule: Schedule, layout: ScheduleLayout) -> list[Fault]:
    """Every rule that `schedule` breaks."""
    found = [*_route_faults(problem, schedule, layout), *_machine_faults(problem, schedule, layout)]
    found += _batch_faults(problem, schedule, layout)
    offs: list[list[Off]] = [[] for _ in layout.queues]
    for off in sorted(schedule.turn_offs, key=lambda off: off.off):
        offs[off.machine].append(off)
    for machine, own in enumerate(offs):
        name = problem.scenario.machines[machine].id
        for step, cause in _turn_off_faults(problem, schedule, layout, machine, own):
            found.append(Fault(step, f"{name} {cause}"))
    return found


def _about(problem: Problem, schedule: Schedule, operations: Ints, cause: str) -> Iterator[Fault]:
    for operation in operations.tolist():
        yield Fault(int(schedule.start[operation]), f"{problem.label(operation)} {cause}")


def _route_faults(problem: Problem, schedule: Schedule, layout: ScheduleLayout) -> Iterator[Fault]:
    operations, start = problem.operations, schedule.start
    pinned = operations.pinned_start >= 0
    first = np.zeros(problem.size, bool)
    first[problem.jobs.first_operation[:-1]] = True
    moved = (start != operations.pinned_start) | (schedule.mode != operations.planned_mode)
    waits, mode = problem.waits, schedule.mode
    waiting = np.repeat(problem.jobs.first_operation[:-1], np.diff(waits.first_after))
    parts_ready = problem.back(waits.trip_before[waiting], layout.finish[waits.after])
    early = np.zeros(problem.size, bool)
    early[waiting[start[waiting] < parts_ready + waits.min_steps[waiting]]] = True
    ready, starved = layout.arrival, np.zeros(problem.size, bool)
    if waits.overlaps.any():
        handover = np.roll(problem.ends(start, mode, waits.head_steps[mode]), 1)
        tail = waits.tail_steps[mode]
        tail_begins = problem.ends(start, mode, problem.modes.steps[mode] - tail + 1) - 1
        starved = np.where(tail > 0, tail_begins, layout.end) < ready + waits.min_steps
        ready = np.where(waits.overlaps, handover, ready)
    hasty = ~first & (ready <= start) & (start < ready + waits.min_steps)
    for broken, cause in (
        (~pinned & (start < problem.jobs.release[operations.job]), "starts before its release"),
        (~pinned & ~first & (start < ready), "starts before the operation before it ends"),
        (~pinned & waits.overlaps & starved, "ends before its last pieces have reached it"),
        (~pinned & hasty, "starts before its minimum wait is over"),
        (~pinned & early, "starts too early for a job that it waits for"),
        (pinned & moved, "is not where it is pinned"),
    ):
        yield from _about(problem, schedule, np.flatnonzero(broken), cause)


def _machine_faults(
    problem: Problem, schedule: Schedule, layout: ScheduleLayout
) -> Iterator[Fault]:
    closed = problem.closed(layout.steps)
    for machine, queue in enumerate(layout.queues):
        if len(queue) == 0:
            continue
        name = problem.scenario.machines[machine].id
        pinned = problem.operations.pinned_start[queue] >= 0
        begin = schedule.start[queue] - changeover_steps(problem, layout, queue)
        free = np.concatenate(([0], layout.end[queue]))[:-1]
        cause = f"overlaps other work or its changeover on {name}"
        yield from _about(problem, schedule, queue[begin < free], cause)
        if not (closed.since.size or problem.unavailable.since.size):
            continue
        end = layout.end[queue]
        unavailable = _touch(problem.unavailable, machine, begin, end) & ~pinned
        cause = f"runs while {name} is unavailable"
        yield from _about(problem, schedule, queue[unavailable], cause)
        open_until = end if problem.at_shift_end[machine] == AVOID else schedule.start[queue] + 1
        outside = _touch(closed, machine, begin, open_until) & ~pinned
        yield from _about(problem, schedule, queue[outside], f"runs outside the shifts of {name}")


def _touch(spans: Blocked, machine: int, begin: Ints, end: Ints) -> Flags:
    """Whether each `begin` to `end` touches one of the machine's spans."""
    own = slice(spans.first_span[machine], spans.first_span[machine + 1])
    passed = np.searchsorted(spans.until[own], begin, side="right")
    return np.searchsorted(spans.since[own], end, side="left") > passed


def _batch_faults(problem: Problem, schedule: Schedule, layout: ScheduleLayout) -> Iterator[Fault]:
    if not problem.batches.capacity.any():
        return
    machine_of = problem.modes.machine[schedule.mode]
    capacity = problem.batches.capacity[machine_of]
    size = np.bincount(layout.leader, problem.batches.size[problem.operations.job], problem.size)
    over = (capacity > 0) & (size > capacity + TOLERANCE_UNITS)
    for leader in np.flatnonzero(over & (problem.operations.pinned_start < 0)).tolist():
        name = problem.scenario.machines[machine_of[leader]].id
        cause = f"is in a load of {size[leader]:g}, and {name} takes {capacity[leader]:g}"
        yield Fault(int(schedule.start[leader]), f"{problem.label(leader)} {cause}")


def stays_off_first(
    problem: Problem, schedule: Schedule, layout: ScheduleLayout, machine: int
) -> bool:
    """Whether the plan must open with this machine's turn-off. A pin that is too near waives it."""
    if not problem.machines.off_now[machine] or layout.steps == 0:
        return False
    pins = [op for op in layout.queues[machine] if problem.operations.pinned_start[op] >= 0]
    first_ready = problem.machines.first_ready[machine]
    return not pins or bool(schedule.start[pins[0]] - layout.setup[pins[0]] >= first_ready)


def _turn_off_faults(
    problem: Problem, schedule: Schedule, layout: ScheduleLayout, machine: int, offs: list[Off]
) -> Iterator[tuple[int, str]]:
    machines, queue = problem.machines, layout.queues[machine]
    off_now = stays_off_first(problem, schedule, layout, machine)
    if off_now and (not offs or offs[0].off != 0):
        yield 0, "is off now, so its plan must open with a turn-off at minute 0"
    if not offs:
        return
    if not machines.may_turn_off[machine]:
        yield offs[0].off, "may not be turned off"
        return
    begin, end = schedule.start[queue] - layout.setup[queue], layout.end[queue]
    earliest, begun = int(machines.first_off[machine]), list(problem.earlier_offs[machine])
    day = problem.grid.up(1440)
    for _, off, ready in offs:
        until = layout.steps if ready is None else ready
        continued = off_now and off == 0
        shortest = (machines.first_ready if continued else machines.min_off_steps)[machine]
        if not 0 <= off < until <= layout.steps:
            yield off, "has a turn-off that is empty or outside the plan"
        elif np.any((begin < until) & (off < end)):
            yield off, "is off during an operation or a changeover"
        elif ready is not None and ready - off < shortest:
            yield off, "is off too briefly"
        elif off < earliest:
            yield off, "is turned off again too soon"
        if not continued:
            begun.append(off)
            if sum(step > off - day for step in begun) > machines.max_offs_per_day[machine]:
                yield off, "is turned off too often in a day"
        earliest = until + int(machines.min_on_steps[machine])
