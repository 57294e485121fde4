"""`variance-ga`: the exhaustive optimum of small cases, and the levelling of larger ones."""

from __future__ import annotations

import itertools
import random
from collections import defaultdict

import numpy as np

from benchmarks.papers.common import Bench, Result, figures_of, percent, problem_from, table
from twin.model.problem import Problem
from twin.model.schedule import Schedule

PAPER_REDUCTION = {8: 0.63523, 12: 0.70897, 30: 0.74843, 50: 0.82025}
"""By the number of operations, from its Table II."""
OUTER_LOOPS, MEMETIC_EVALUATIONS, STEPS = 1000, 200_000, 25


def five_jobs(seed: int) -> Problem:
    """Two routes of three and two operations on three machines, with inrush and own idle power."""
    draw = random.Random(seed)

    def operation(machine: str) -> dict[str, object]:
        kw = draw.randint(8, 20)
        profile = [2 * kw] + [kw] * draw.randint(2, 5)
        mode = {"machine": machine, "profile_kw": profile, "idle_after_kw": draw.randint(1, 4)}
        return {"modes": [mode]}

    return problem_from(
        {
            "end": STEPS,
            "objective": {"variance_kw2": 1},
            "machines": [{"id": name, "idle_kw": draw.randint(1, 4)} for name in "ABC"],
            "jobs": [{"id": name, "operations": [*map(operation, name)]} for name in ("ABC", "CA")],
        }
    )


def exhaustive(problem: Problem) -> tuple[float, int]:
    """The least variance and the number of valid schedules, by the checker alone."""
    steps, mode, routes = problem.modes.steps, np.arange(problem.size), []
    for first, last in itertools.pairwise(problem.jobs.first_operation):
        every = np.array(list(itertools.product(range(STEPS), repeat=last - first)))
        next_start = np.column_stack((every[:, 1:], np.full(len(every), STEPS)))
        routes.append(every[(every + steps[first:last] <= next_start).all(axis=1)])
    starts = np.array([np.concatenate(each) for each in itertools.product(*routes)])
    for one, other in itertools.combinations(mode, 2):
        if problem.modes.machine[one] == problem.modes.machine[other]:
            lag = starts[:, other] - starts[:, one]
            starts = starts[(lag >= steps[one]) | (-lag >= steps[other])]
    variances = (figures_of(problem, Schedule(start, mode)).variance_kw2 for start in starts)
    return min(variances), len(starts)


def optimum(bench: Bench) -> str:
    """Whether each method finds the best of all 25⁵ combinations."""
    rows = []
    for case in (1, 2):
        problem = five_jobs(case)
        best, valid = exhaustive(problem)
        runs = _both(bench, problem)
        rows.append(
            [case, f"{valid:,}", f"{best:.3f}", *(f"{r.best.variance_kw2:.3f}" for r in runs)]
        )
    return table(["Case", "Valid schedules", "Optimum, kW²", "`variance-ga`", "`memetic`"], rows)


def uneven_schedule(operations: int, case: int = 0) -> Problem:
    """Jobs of two operations on six machines, each planned at once, with half as long to spare."""
    draw, free, jobs = random.Random(operations + 1000 * case), defaultdict[int, int](int), []
    for number in range(operations // 2):
        ready, route = 0, []
        for machine in draw.sample(range(6), 2):
            kw, minutes = draw.randint(10, 45), draw.randint(4, 16)
            profile = [1.8 * kw] * 2 + [kw] * minutes + [0.6 * kw] * minutes
            start = max(ready, free[machine])
            ready = free[machine] = start + len(profile)
            mode = {"machine": machine, "profile_kw": profile}
            route.append({"modes": [mode], "planned_start": start})
        jobs.append({"id": number, "operations": route})
    machines = [{"id": machine, "idle_kw": draw.randint(2, 7)} for machine in range(6)]
    keys = {"end": round(1.5 * max(free.values())), "objective": {"variance_kw2": 1}}
    return problem_from({"machines": machines, "jobs": jobs} | keys)


def removed(problem: Problem, result: Result) -> float:
    """The share of the given schedule's variance that is gone."""
    original = problem.current()
    assert original is not None
    return 1 - result.best.variance_kw2 / figures_of(problem, original).variance_kw2


def levelling(bench: Bench) -> str:
    """How much of the variance each method takes out of a given schedule."""
    rows = []
    for size, paper in PAPER_REDUCTION.items():
        problem = uneven_schedule(size)
        cells = (f"{percent(removed(problem, r))}, {r.took}" for r in _both(bench, problem))
        rows.append([size, percent(paper), *cells])
    return table(["Operations", "Paper", "`variance-ga`", "`memetic`"], rows)


def shops(bench: Bench) -> str:
    """How much the share depends on the shop: ten of 12 operations, on a small budget."""
    rows = []
    for case in range(10):
        problem = uneven_schedule(12, case)
        found = bench.run(problem, "variance-ga", outer_loops=bench.scaled(OUTER_LOOPS // 20))
        rows.append([case, percent(removed(problem, found))])
    return table(["Shop of 12 operations", "`variance-ga`"], rows)


def _both(bench: Bench, problem: Problem) -> tuple[Result, Result]:
    return (
        bench.run(problem, "variance-ga", outer_loops=bench.scaled(OUTER_LOOPS)),
        bench.run(problem, "memetic", evaluations=MEMETIC_EVALUATIONS),
    )
