"""The rules that no plan may break: routes, machine capacity, pins, and turn-off terms."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Ints
from twin.model.problem import Problem
from twin.model.schedule import Off, Schedule


class Fault(NamedTuple):
    """A broken rule and the step at which it breaks."""

    step: int
    message: str


class Layout(NamedTuple):
    """A schedule as the machines see it."""

    end: Ints
    """Each operation's last step edge."""
    setup: Ints
    """The steps of changeover directly before each operation."""
    queues: list[Ints]
    """Each machine's operations in order of time."""
    steps: int
    """How many steps the figures cover."""


def lay_out(problem: Problem, schedule: Schedule) -> Layout:
    """Sort the operations onto their machines."""
    machines, machine_of = problem.machines, problem.modes.machine[schedule.mode]
    end = schedule.start + problem.modes.steps[schedule.mode]
    order = np.lexsort((schedule.start, machine_of))
    bounds = np.searchsorted(machine_of[order], np.arange(len(machines.off_kw) + 1))
    queues = [order[first:last] for first, last in pairwise(bounds)]
    setup = np.zeros(problem.size, np.int64)
    machine, product = machine_of[order], problem.jobs.product[problem.operations.job[order]]
    first = np.diff(machine, prepend=-1) != 0
    before = np.where(first, machines.last_product[machine], np.roll(product, 1))
    setup[order] = machines.changeover_steps[machines.changeover_table[machine], before, product]
    return Layout(end, setup, queues, max(problem.cover_steps, int(end.max(initial=0))))


def faults(problem: Problem, schedule: Schedule, layout: Layout) -> list[Fault]:
    """Every rule that `schedule` breaks."""
    found = [*_route_faults(problem, schedule, layout), *_machine_faults(problem, schedule, layout)]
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
        job, number = problem.name(operation)
        yield Fault(int(schedule.start[operation]), f"{job}/{number} {cause}")


def _route_faults(problem: Problem, schedule: Schedule, layout: Layout) -> Iterator[Fault]:
    operations, start = problem.operations, schedule.start
    pinned = operations.pinned_start >= 0
    first = np.zeros(problem.size, bool)
    first[problem.jobs.first_operation[:-1]] = True
    moved = (start != operations.pinned_start) | (schedule.mode != operations.planned_mode)
    for broken, cause in (
        (~pinned & (start < problem.jobs.release[operations.job]), "starts before its release"),
        (~first & (start < np.roll(layout.end, 1)), "starts before the operation before it ends"),
        (pinned & moved, "is not where it is pinned"),
    ):
        yield from _about(problem, schedule, np.flatnonzero(broken), cause)


def _machine_faults(problem: Problem, schedule: Schedule, layout: Layout) -> Iterator[Fault]:
    """A changeover is waived only before a pin that follows nothing but pins."""
    blocked = problem.blocked(layout.steps)
    for machine, queue in enumerate(layout.queues):
        if len(queue) == 0:
            continue
        name = problem.scenario.machines[machine].id
        pinned = problem.operations.pinned_start[queue] >= 0
        waived = pinned & np.concatenate(([True], pinned))[:-1]
        begin = schedule.start[queue] - np.where(waived, 0, layout.setup[queue])
        free = np.concatenate(([0], layout.end[queue]))[:-1]
        cause = f"overlaps other work or its changeover on {name}"
        yield from _about(problem, schedule, queue[begin < free], cause)
        own = slice(blocked.first_span[machine], blocked.first_span[machine + 1])
        passed = np.searchsorted(blocked.until[own], begin, side="right")
        begun = np.searchsorted(blocked.since[own], layout.end[queue], side="left")
        cause = f"runs while {name} is unavailable"
        yield from _about(problem, schedule, queue[(begun > passed) & ~pinned], cause)


def stays_off_first(problem: Problem, schedule: Schedule, layout: Layout, machine: int) -> bool:
    """Whether the plan must open with this machine's turn-off. A pin that is too near waives it."""
    if not problem.machines.off_now[machine] or layout.steps == 0:
        return False
    pins = [op for op in layout.queues[machine] if problem.operations.pinned_start[op] >= 0]
    first_ready = problem.machines.first_ready[machine]
    return not pins or bool(schedule.start[pins[0]] - layout.setup[pins[0]] >= first_ready)


def _turn_off_faults(
    problem: Problem, schedule: Schedule, layout: Layout, machine: int, offs: list[Off]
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
