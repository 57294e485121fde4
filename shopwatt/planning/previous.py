"""Lays an earlier plan over today's work, for the search to keep to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from connectors.plan_file import EarlierRun, read_earlier_runs
from twin.errors import InputError
from twin.model.grid import require_steps
from twin.model.jobs import Job, operation_key
from twin.model.problem import Problem
from twin.model.schedule import Schedule


@dataclass(frozen=True)
class Previous:
    """An earlier plan's runs, by the operations of today's problem."""

    problem: Problem
    """Today's problem, with its `previous` set."""
    runs: dict[int, EarlierRun]


def with_previous(problem: Problem, path: Path) -> Previous:
    """Raises InputError if the file cannot be read, or is the plan of other jobs."""
    earlier = read_earlier_runs(path, problem.timebase)
    try:
        placed = _by_position(problem.scenario.jobs, earlier)
        start, mode = np.zeros(problem.size, np.int64), np.full(problem.size, -1, np.int64)
        runs = {}
        for index, (job, position, operation) in enumerate(problem.listed()):
            if (run := placed.get((job.id, position))) is None:
                continue
            runs[index] = run
            step = round(run.start_minute / problem.step_minutes)
            require_steps(step, job.label(position))
            own = [n for n, each in enumerate(operation.modes, 1) if each.machine == run.machine]
            if own:
                choice = run.mode if run.mode in own else own[0]
                start[index] = step
                mode[index] = problem.operations.first_mode[index] + (choice or 1) - 1
    except InputError as error:
        raise error.in_file(path) from None
    pinned = problem.operations.pinned_start >= 0
    start[pinned] = problem.operations.pinned_start[pinned]
    mode[pinned] = problem.operations.planned_mode[pinned]
    return Previous(replace(problem, previous=Schedule(start, mode)), runs)


def _by_position(
    jobs: Sequence[Job], earlier: Sequence[EarlierRun]
) -> dict[tuple[str, int], EarlierRun]:
    """An id holds over a position, which changes when an export leaves finished rows out."""
    # A spreadsheet drops the leading zeros of an order's number.
    spellings = Counter(operation_key(job.id) for job in jobs)
    named = {key: job for job in jobs if spellings[key := operation_key(job.id)] == 1}
    exact = {job.id: job for job in jobs}
    placed: dict[tuple[str, int], EarlierRun] = {}
    for run in earlier:
        if (job := exact.get(run.job) or named.get(operation_key(run.job))) is None:
            continue
        ids = [each.id and operation_key(each.id) for each in job.operations]
        position = run.operation
        if run.operation_id and any(ids):
            key = operation_key(run.operation_id)
            position = ids.index(key) + 1 if key in ids else None
        if position and position <= len(ids) and placed.setdefault((job.id, position), run) != run:
            raise InputError(f"lists {job.label(position)} twice, in different places")
    return placed
