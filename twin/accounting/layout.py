"""A schedule as the machines see it: queues, loads, changeovers and pauses."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule


class Layout(NamedTuple):
    """What follows from a schedule's starts and modes."""

    end: Ints
    """Each operation's last step edge."""
    setup: Ints
    """The steps of changeover directly before each operation."""
    queues: list[Ints]
    """Each machine's runs in order of time. A load is there once, as its leader."""
    steps: int
    """How many steps the figures cover."""
    leader: Ints
    """For each operation the first member of its load, which is itself when it runs alone."""
    pauses: dict[int, list[tuple[int, int]]]
    """The spans of steps in which an operation is paused, for those that are."""


def lay_out(problem: Problem, schedule: Schedule) -> Layout:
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
    return Layout(
        end=end,
        setup=_changeovers(problem, machine_of[runs], runs, run_of)[run_of],
        queues=[runs[first:last] for first, last in pairwise(bounds)],
        steps=max(problem.cover_steps, int(end.max(initial=0))),
        leader=runs[run_of],
        pauses={op: problem.pauses(machine_of[op], int(start[op]), int(end[op])) for op in paused},
    )


def _changeovers(problem: Problem, machine: Ints, runs: Ints, run_of: Ints) -> Ints:
    """Per run, the longest changeover from a product of the run before it to one of its own."""
    machines, product = problem.machines, problem.jobs.product[problem.operations.job]
    first = np.diff(machine, prepend=-1) != 0
    before = np.where(first, machines.last_product[machine], np.roll(product[runs], 1))
    table = machines.changeover_table[machine]
    steps = machines.changeover_steps[table, before, product[runs]]
    mixed = np.unique(run_of[product != product[runs[run_of]]])
    for run in {*mixed.tolist(), *(mixed + 1).tolist()} - {len(runs)}:
        earlier = before[run : run + 1] if first[run] else product[run_of == run - 1]
        pairs = np.ix_(earlier, product[run_of == run])
        steps[run] = machines.changeover_steps[table[run]][pairs].max()
    return steps


def working_steps(schedule: Schedule, layout: Layout, operation: int) -> Ints:
    """The steps in which an operation works."""
    paused = (edge for span in layout.pauses.get(operation, ()) for edge in span)
    edges = [schedule.start[operation], *paused, layout.end[operation]]
    return np.concatenate([np.arange(*span) for span in zip(edges[::2], edges[1::2], strict=True)])


def load_numbers(problem: Problem, schedule: Schedule, layout: Layout) -> dict[int, int]:
    """For each operation on a batch machine, the number of its load, from 1 in order of time."""
    batched = np.flatnonzero(problem.batches.capacity[problem.modes.machine[schedule.mode]])
    numbers: dict[int, int] = {}
    return {
        operation: numbers.setdefault(int(layout.leader[operation]), len(numbers) + 1)
        for operation in batched[np.argsort(schedule.start[batched], kind="stable")].tolist()
    }
