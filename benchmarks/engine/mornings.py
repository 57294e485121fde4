"""What may happen to a works that has a plan, as the scenario that is then planned again."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

import shopwatt
from benchmarks.engine.cases import Document
from twin.accounting import check, to_schedule
from twin.model.arrays import Ints
from twin.model.compile import compile_problem
from twin.model.plan import Plan
from twin.model.problem import Problem
from twin.model.schedule import Schedule

DAY_MINUTES = 1440


def after_a_day(document: Document, plan: Plan) -> Document:
    """The same works a day later, when all has gone to plan."""

    def progress(job: Document) -> list[Document]:
        return [
            {"operation": row.operation, "machine": row.machine}
            | {"started": row.start_minute - DAY_MINUTES}
            | ({"finished": row.end_minute - DAY_MINUTES} if row.end_minute <= DAY_MINUTES else {})
            for row in plan.operations
            if row.job == str(job["id"]) and row.start_minute < DAY_MINUTES
        ]

    def sooner(series: Any) -> Any:
        is_series = isinstance(series, list)
        return [[at - DAY_MINUTES, value] for at, value in series] if is_series else series

    jobs = [
        job
        | {key: job.get(key, 0) - DAY_MINUTES for key in ("release", "due")}
        | {"progress": progress(job)}
        for job in document["jobs"]
    ]
    start = datetime.fromisoformat(document["start"]) + timedelta(minutes=DAY_MINUTES)
    supply = {key: sooner(value) for key, value in document["supply"].items()}
    return document | {"start": start.isoformat(), "supply": supply, "jobs": jobs}


def first_peak_kw(document: Document, plan: Plan) -> float:
    """The peak demand of a plan's first day."""
    problem = compile_problem(shopwatt.load_scenario(document))
    verdict = check(problem, to_schedule(problem, plan))
    return float(verdict.demand_kw[verdict.interval_edges[:-1] < DAY_MINUTES].max())


def with_new_order(document: Document, seed: int) -> Document:
    """One more order like one of the others, which is due tomorrow evening."""
    simple = [job for job in document["jobs"] if not job.get("after")]
    like = simple[np.random.default_rng(seed).integers(len(simple))]
    new = like | {"id": "new", "release": 0, "due": DAY_MINUTES + 960}
    return document | {"jobs": [*document["jobs"], new]}


def keeping_to(document: Document, plan: Plan, minutes_since: int = 0) -> Problem:
    """The problem with `plan` as its previous one."""
    problem = compile_problem(shopwatt.load_scenario(document))
    start, mode = _places(problem, plan, minutes_since)
    return replace(problem, previous=Schedule(start, mode))


def disturbed(document: Document, plan: Plan, event: str, shift_weight: float = 0.02) -> Problem:
    """A works with `plan` as its current schedule, and a breakdown or half a crew for six hours."""
    since, until = 120, 480
    if event == "breakdown":
        busy = [row.machine for row in plan.operations if row.start_minute < until]
        down = max(sorted(set(busy)), key=busy.count)
        machines = [
            each | {"unavailable": [[since, until]]} if each["id"] == down else each
            for each in document["machines"]
        ]
        document = document | {"machines": machines}
    else:
        crew, *others = document["resources"]
        whole = crew["capacity"]
        capacity = [[0, whole], [since, (whole + 1) // 2], [until, whole]]
        document = document | {"resources": [crew | {"capacity": capacity}, *others]}
    objective = document["objective"] | {"shifted_minutes": shift_weight}
    problem = compile_problem(shopwatt.load_scenario(document | {"objective": objective}))
    start, mode = _places(problem, plan, 0)
    planned = problem.operations._replace(planned_minute=start.astype(float), planned_mode=mode)
    return replace(problem, operations=planned)


def kept_share(problem: Problem, schedule: Schedule) -> float:
    """Of the previous plan's operations that are free to move, those that did not."""
    assert problem.previous is not None
    start, mode, *_ = problem.previous
    machine, counts = problem.modes.machine, (mode >= 0) & (problem.operations.pinned_start < 0)
    is_kept = (schedule.start == start) & (machine[schedule.mode] == machine[mode])
    return float(is_kept[counts].mean())


def _places(problem: Problem, plan: Plan, minutes_since: int) -> tuple[Ints, Ints]:
    operations, rows = problem.operations, {(r.job, r.operation): r for r in plan.operations}
    start, mode = operations.pinned_start.copy(), operations.planned_mode.copy()
    for operation in np.flatnonzero(operations.pinned_start < 0).tolist():
        row = rows.get(problem.name(operation))
        start[operation] = row.start_minute - minutes_since if row else 0
        mode[operation] = operations.first_mode[operation] + row.mode - 1 if row else -1
    return start, mode
