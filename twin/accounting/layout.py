"""A schedule as the machines see it: queues, loads, changeovers and pauses."""

from __future__ import annotations

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule


class ScheduleLayout(NamedTuple):
    """What follows from a schedule's starts and modes."""

    end: Ints
    """Each operation's last step edge."""
    setup: Ints
    """The steps of changeover directly before each operation."""
    setup_rule: Ints
    """That changeover's row in the problem's `changeovers.needs`."""
    arrival: Ints
    """When the whole lot has reached each operation but a job's first."""
    finish: Ints
    """When each job is finished, and back from any last outside step."""
    queues: list[Ints]
    """Each machine's runs in order of time. A load is there once, as its leader."""
    steps: int
    """How many steps the figures cover."""
    leader: Ints
    """For each operation the first member of its load, which is itself when it runs alone."""
    pauses: dict[int, list[tuple[int, int]]]
    """The spans of steps in which an operation is paused, for those that are."""


def lay_out(problem: Problem, schedule: Schedule) -> ScheduleLayout:
    """Sort the operations onto their machines."""
    start, machine_of = schedule.start, problem.modes.machine[schedule.mode]
    end, recipe = problem.ends(start, schedule.mode), problem.batches.recipe[schedule.mode]
    order = np.lexsort((recipe, start, machine_of))
    joins = np.zeros(problem.size, bool)
    joins[1:] = (
        (recipe[order[1:]] > 0) & (np.diff(recipe[order]) == 0) & (np.diff(start[order]) == 0)
    )
    runs, run_of = order[~joins], np.empty(problem.size, np.int64)
    run_of[order] = np.cumsum(~joins) - 1
    bounds = np.searchsorted(machine_of[runs], np.arange(len(problem.idle_kw) + 1))
    paused = np.flatnonzero(end > start + problem.modes.steps[schedule.mode]).tolist()
    setup, rule = _changeovers(problem, machine_of[runs], runs, run_of)
    return ScheduleLayout(
        end=end,
        setup=setup[run_of],
        setup_rule=rule[run_of],
        arrival=problem.back(problem.waits.trip_before, np.roll(end, 1)),
        finish=problem.finishes(end),
        queues=[runs[first:last] for first, last in pairwise(bounds)],
        steps=max(problem.cover_steps, int(end.max(initial=0))),
        leader=runs[run_of],
        pauses={op: problem.pauses(machine_of[op], int(start[op]), int(end[op])) for op in paused},
    )


def _changeovers(problem: Problem, machine: Ints, runs: Ints, run_of: Ints) -> tuple[Ints, Ints]:
    """Per run, the steps and the rule of the longest changeover from the run before it."""
    machines, family = problem.machines, problem.operations.family
    first = np.diff(machine, prepend=-1) != 0
    before = np.where(first, machines.last_family[machine], np.roll(family[runs], 1))
    table, after = machines.changeover_table[machine], family[runs]
    mixed = np.unique(run_of[family != family[runs[run_of]]])
    for run in {*mixed.tolist(), *(mixed + 1).tolist()} - {len(runs)}:
        earlier = before[run : run + 1] if first[run] else family[run_of == run - 1]
        steps = machines.changeover_steps[table[run]]
        pairs = product(earlier.tolist(), family[run_of == run].tolist())
        before[run], after[run] = max(pairs, key=steps.__getitem__)
    chosen = table, before, after
    return machines.changeover_steps[chosen], problem.changeovers.rule[chosen]


def changeover_steps(problem: Problem, layout: ScheduleLayout, queue: Ints) -> Ints:
    """The changeovers that a machine's runs need. A pin that follows only a pin needs none."""
    pinned = problem.operations.pinned_start[queue] >= 0
    return np.where(pinned & np.concatenate(([True], pinned))[:-1], 0, layout.setup[queue])


def working_steps(schedule: Schedule, layout: ScheduleLayout, operation: int) -> Ints:
    """The steps in which an operation works."""
    paused = (edge for span in layout.pauses.get(operation, ()) for edge in span)
    edges = [schedule.start[operation], *paused, layout.end[operation]]
    return np.concatenate([np.arange(*span) for span in zip(edges[::2], edges[1::2], strict=True)])


def load_numbers(problem: Problem, schedule: Schedule, layout: ScheduleLayout) -> dict[int, int]:
    """For each operation on a batch machine, the number of its load, from 1 in order of time."""
    batched = np.flatnonzero(problem.batches.capacity[problem.modes.machine[schedule.mode]])
    numbers: dict[int, int] = {}
    return {
        operation: numbers.setdefault(int(layout.leader[operation]), len(numbers) + 1)
        for operation in batched[np.argsort(schedule.start[batched], kind="stable")].tolist()
    }
