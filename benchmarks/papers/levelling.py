"""`variance-ga`: the exhaustive optimum of small cases, and the `level-*` cases."""

from __future__ import annotations

import itertools
import random
from statistics import mean

import numpy as np

from benchmarks.papers.common import (
    MEMETIC,
    METHOD,
    Bench,
    Tables,
    figures_of,
    percent,
    problem_from,
    table,
)
from shopwatt import load_scenario
from twin.accounting import check
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.schedule import Schedule

PAPER_REDUCTION = {8: 0.63523, 12: 0.70897, 30: 0.74843, 50: 0.82025}
"""From its Table II."""
SECONDS, SMALL_SECONDS, SEEDS, STEPS = 3, 1, 4, 25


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


def optimum(bench: Bench) -> Tables:
    """Whether each method finds the best of all 25⁵ combinations."""
    rows = []
    for case in (1, 2):
        problem = five_jobs(case)
        best, valid = exhaustive(problem)
        row = [case, f"{valid:,}", f"{best:.3f}", "found"]
        for method in ("variance-ga", "memetic"):
            plans = (bench.run(problem, method, SMALL_SECONDS, seed) for seed in range(SEEDS))
            hits = sum(figures_of(problem, p.schedule).variance_kw2 < best + 1e-6 for p in plans)
            row.append(f"{hits} of {SEEDS} seeds")
        rows.append(row)
    time = bench.time(SMALL_SECONDS)
    header = ["Case", "Valid schedules", "Optimum, kW²", "Paper"]
    return {"optimum": table([*header, f"`variance-ga`, {time}", f"`memetic`, {time}"], rows)}


def levelling(bench: Bench) -> Tables:
    """How much of the variance each method takes out of a given schedule."""
    rows, reductions = [], []
    with bench.plot("levelling", 2, 2) as axes:
        for (size, paper), axis in zip(PAPER_REDUCTION.items(), axes, strict=True):
            problem = compile_problem(load_scenario(bench.data / f"cases/level-{size}.json"))
            original = problem.current()
            assert original is not None
            plans = [bench.run(problem, m, SECONDS).schedule for m in ("variance-ga", "memetic")]
            before, *after = (figures_of(problem, p).variance_kw2 for p in (original, *plans))
            reductions.append([paper, *(1 - each / before for each in after)])
            cells = (f"{percent(1 - each / before)} ({each:.1f})" for each in after)
            rows.append([f"level-{size}", f"{before:.1f}", percent(paper), *cells])
            axis.stairs(check(problem, original).load_kw, fill=True, color="#ddd", label="before")
            axis.stairs(check(problem, plans[0]).load_kw, color=METHOD, label="variance-ga")
            axis.stairs(check(problem, plans[1]).load_kw, color=MEMETIC, label="memetic")
            axis.set(title=f"level-{size}", xlabel="minute", ylabel="kW")
    rows.append(["Mean", "", *(percent(mean(column)) for column in zip(*reductions, strict=True))])
    time = bench.time(SECONDS)
    header = ["Case", "Before, kW²", "Paper", f"`variance-ga`, {time}", f"`memetic`, {time}"]
    return {"levelling": table(header, rows)}
