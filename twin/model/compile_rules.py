"""Turns a scenario's waits, needs and batches into flat arrays."""

from __future__ import annotations

from collections import defaultdict
from itertools import chain

import numpy as np

from twin.model.arrays import NEVER, Operations
from twin.model.grid import Grid, floats, ints, offsets
from twin.model.rule_arrays import Batches, Needs, Waits
from twin.model.scenario import Mode, Need, Scenario
from twin.model.timebase import Timebase


def compile_waits(
    scenario: Scenario, operations: Operations, timebase: Timebase, grid: Grid
) -> Waits:
    """The waits and predecessors. A predecessor that is not in the scenario has finished."""
    jobs, size = scenario.jobs, len(operations.job)
    min_steps, max_steps = np.zeros(size, np.int64), np.full(size, NEVER, np.int64)
    start_by = np.full(len(jobs), NEVER, np.int64)
    free, index = (operations.pinned_start < 0).tolist(), 0
    for row, job in enumerate(jobs):
        if job.start_by is not None and free[index]:
            start_by[row] = grid.down(timebase.minute(job.start_by))
        for position, operation in enumerate(job.operations):
            if operation.min_wait_minutes and free[index]:
                min_steps[index] = grid.up(operation.min_wait_minutes)
            if operation.max_wait_minutes is not None and position and free[index]:
                max_steps[index] = grid.down(operation.max_wait_minutes)
            index += 1
    row_of = {job.id: row for row, job in enumerate(jobs)}
    after = [sorted({row_of[name] for name in job.after if name in row_of}) for job in jobs]
    first_after = offsets(map(len, after))
    return Waits(min_steps, max_steps, start_by, first_after, ints(chain.from_iterable(after)))


def compile_needs(scenario: Scenario, modes: list[Mode], grid: Grid) -> Needs:
    """The needs of `modes`, without those that hold nothing."""
    row_of = {resource.id: row for row, resource in enumerate(scenario.resources)}
    counts = np.zeros(len(modes) + 1, np.int64)
    resource, amount, steps = [], [], []
    for index, mode in enumerate(modes if row_of else (), 1):
        for need in mode.needs:
            if need.amount and need.minutes != 0:
                counts[index] += 1
                resource.append(row_of[need.resource])
                amount.append(need.amount)
                steps.append(max(1, grid.up(_held_minutes(need, mode))))
    return Needs(np.cumsum(counts), ints(resource), floats(amount), ints(steps))


def compile_batches(scenario: Scenario, operations: Operations) -> tuple[Batches, list[Mode]]:
    """The batches, and every mode in order, with those of one recipe made alike."""
    modes = [mode for job in scenario.jobs for each in job.operations for mode in each.modes]
    capacity = {machine.id: machine.batch_capacity or 0.0 for machine in scenario.machines}
    recipe = np.zeros(len(modes), np.int64)
    if any(capacity.values()):
        pinned_start = np.full(len(modes), -1, np.int64)
        pinned_start[operations.planned_mode] = operations.pinned_start
        recipes: dict[tuple[str, str, int], list[int]] = {}
        for index, (mode, pin) in enumerate(zip(modes, pinned_start.tolist(), strict=True)):
            if mode.recipe and capacity[mode.machine]:
                recipes.setdefault((mode.machine, mode.recipe, pin), []).append(index)
        for number, members in enumerate(recipes.values(), 1):
            recipe[members] = number
            shared = _mode_of_load([modes[index] for index in members])
            for index in members:
                modes[index] = shared
    size = floats(job.batch_size for job in scenario.jobs)
    return Batches(floats(capacity.values()), size, recipe), modes


def _held_minutes(need: Need, mode: Mode) -> float:
    return mode.run_minutes if need.minutes is None else min(need.minutes, mode.run_minutes)


def _mode_of_load(members: list[Mode]) -> Mode:
    """The longest of a recipe's modes, needing at each moment the most that any of them needs."""
    longest = max(members, key=lambda mode: mode.run_minutes)
    if all(mode.needs == longest.needs for mode in members):
        return longest
    edges = {_held_minutes(need, mode) for mode in members for need in mode.needs}
    needs: list[Need] = []
    held: defaultdict[str, float] = defaultdict(float)
    for minutes in sorted(edges, reverse=True):
        for mode in members:
            for name in dict.fromkeys(need.resource for need in mode.needs):
                own = (need for need in mode.needs if need.resource == name)
                amount = sum(need.amount for need in own if _held_minutes(need, mode) >= minutes)
                if amount > held[name]:
                    needs.append(Need(resource=name, amount=amount - held[name], minutes=minutes))
                    held[name] = amount
    return longest.model_copy(update={"needs": needs})
