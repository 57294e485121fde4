"""Turns a scenario's waits, needs and batches into flat arrays."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from twin.model.arrays import NEVER, Modes, Operations
from twin.model.away import Trip
from twin.model.grid import Grid, floats, ints, offsets
from twin.model.open_work import OpenJob
from twin.model.rule_arrays import Batches, Needs, Waits
from twin.model.scenario import Mode, Need, Scenario


def compile_waits(
    work: list[OpenJob], operations: Operations, modes: Modes, grid: Grid
) -> tuple[Waits, list[Trip]]:
    """The waits, predecessors and overlaps, and the trips that they number."""
    size = len(operations.job)
    min_steps, max_steps = np.zeros(size, np.int64), np.full(size, NEVER, np.int64)
    start_by = np.full(len(work), NEVER, np.int64)
    head_steps, tail_steps = modes.steps.copy(), np.zeros_like(modes.steps)
    free, index = (operations.pinned_start < 0).tolist(), 0
    for row, job in enumerate(work):
        if job.latest_minute is not None and free[index]:
            start_by[row] = grid.down(job.latest_minute)
        for place, operation in enumerate(job.operations):
            if operation.min_wait_minutes and free[index]:
                min_steps[index] = grid.up(operation.min_wait_minutes)
            if operation.max_wait_minutes is not None and place and free[index]:
                max_steps[index] = grid.down(operation.max_wait_minutes)
            if job.overlaps[place]:
                pieces = operation.transfer_quantity or 0
                before, own, after = operations.first_mode[index - 1 : index + 2]
                head_steps[before:own] = [
                    grid.up(mode.handover_minutes(pieces, job.job.quantity))
                    for mode in job.operations[place - 1].modes
                ]
                tail_steps[own:after] = [grid.up(m.minutes_of(pieces)) for m in operation.modes]
            index += 1
    row_of = {job.job.id: row for row, job in enumerate(work)}
    awaited = [sorted({row_of[name] for name in job.after}) for job in work]
    trips: dict[Trip, int] = {(): 0}
    waits = Waits(
        min_steps=min_steps,
        max_steps=max_steps,
        start_by=start_by,
        first_after=offsets(map(len, awaited)),
        after=ints(chain.from_iterable(awaited)),
        overlaps=ints(each for job in work for each in job.overlaps) > 0,
        head_steps=np.minimum(head_steps, modes.steps),
        tail_steps=np.minimum(tail_steps, modes.steps),
        trip_before=ints(trips.setdefault(t, len(trips)) for job in work for t in job.trips[:-1]),
        trip_after=ints(trips.setdefault(job.trips[-1], len(trips)) for job in work),
    )
    return waits, list(trips)


def compile_needs(
    scenario: Scenario, holders: Sequence[tuple[Sequence[Need], float]], grid: Grid
) -> Needs:
    """The needs of modes or changeovers, each with its minutes. Those of nothing are left out."""
    row_of = {resource.id: row for row, resource in enumerate(scenario.resources)}
    counts = np.zeros(len(holders) + 1, np.int64)
    resource, amount, steps = [], [], []
    for index, (needs, minutes) in enumerate(holders if row_of else (), 1):
        for need in needs:
            if need.amount and (held := _held_minutes(need, minutes)):
                counts[index] += 1
                resource.append(row_of[need.resource])
                amount.append(need.amount)
                steps.append(max(1, grid.up(held)))
    return Needs(np.cumsum(counts), ints(resource), floats(amount), ints(steps))


def compile_batches(
    scenario: Scenario, work: list[OpenJob], operations: Operations
) -> tuple[Batches, list[Mode]]:
    """The batches, and every mode in order, with those of one recipe made alike."""
    modes = [mode for job in work for each in job.operations for mode in each.modes]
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
    size = floats(each.job.batch_size for each in work)
    return Batches(floats(capacity.values()), size, recipe), modes


def _held_minutes(need: Need, minutes: float) -> float:
    return minutes if need.minutes is None else min(need.minutes, minutes)


def _mode_of_load(members: list[Mode]) -> Mode:
    """The longest of a recipe's modes, needing at each moment the most that any of them needs."""
    longest = max(members, key=lambda mode: mode.run_minutes)
    if all(mode.needs == longest.needs for mode in members):
        return longest
    edges = {_held_minutes(need, mode.run_minutes) for mode in members for need in mode.needs}
    needs: list[Need] = []
    held: defaultdict[str, float] = defaultdict(float)
    for minutes in sorted(edges, reverse=True):
        for mode in members:
            for name in dict.fromkeys(need.resource for need in mode.needs):
                own = (need for need in mode.needs if need.resource == name)
                amount = sum(
                    need.amount for need in own if _held_minutes(need, mode.run_minutes) >= minutes
                )
                if amount > held[name]:
                    needs.append(Need(resource=name, amount=amount - held[name], minutes=minutes))
                    held[name] = amount
    return longest.model_copy(update={"needs": needs})
