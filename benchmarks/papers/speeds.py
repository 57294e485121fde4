"""`speed-ga`: the sweep of λ beside CP-SAT and `memetic`, from 3 jobs to 200."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.engine.cpsat import CpSat
from benchmarks.papers.common import (
    MEMETIC,
    METHOD,
    OTHER,
    Bench,
    Tables,
    aiming_at,
    figures_of,
    problem_from,
    table,
)
from optimisers.memetic.shop import build_shop
from optimisers.methods import solve
from optimisers.published.records import new_routes
from optimisers.published.speed_ga import Parameters, fitness_for
from optimisers.repair import repair
from twin.model.arrays import FIGURES, MAKESPAN
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

LAMBDAS = (0, 0.2, 0.4, 0.6, 0.8, 1)
SPEEDS = {"slow": (1.7, 0.8), "normal": (1.0, 1.0), "fast": (0.7, 1.2)}
"""Time and energy, as multiples of those at the normal speed."""
SOLVERS = {"speed-ga": METHOD, "CP-SAT": OTHER, "memetic": MEMETIC}
_CP_SAT_WORKERS = 8


class Size(NamedTuple):
    """A kind of instance, and how long each search of it takes."""

    jobs: int
    machines: int
    operations: int
    longest_minutes: int
    seconds: float

    @property
    def name(self) -> str:
        return f"{self.jobs} jobs × {self.operations}"


SMALL = (Size(3, 3, 5, 10, 0.4), Size(3, 7, 10, 100, 0.4), Size(3, 3, 25, 100, 0.5))
LARGE = (Size(50, 20, 20, 100, 1.5), Size(100, 20, 20, 100, 1.5), Size(200, 20, 20, 100, 2))
PAPER_GA = {
    "3 jobs × 5": "0.554 0.559 0.558 0.530 0.462 0.363",
    "3 jobs × 10": "0.534 0.548 0.551 0.535 0.476 0.379",
    "3 jobs × 25": "0.534 0.543 0.547 0.520 0.457 0.354",
    "50 jobs × 20": "0.610 0.655 0.673 0.654 0.618 0.573",
    "100 jobs × 20": "0.638 0.683 0.704 0.690 0.666 0.640",
    "200 jobs × 20": "0.683 0.719 0.734 0.728 0.720 0.707",
}
"""F at each of LAMBDAS, from its Tables 1 to 3."""
PAPER_CP = {
    "3 jobs × 5": "0.554 0.559 0.558 0.530 0.461 0.363",
    "3 jobs × 10": "0.534 0.548 0.551 0.535 0.475 0.379",
    "3 jobs × 25": "0.534 0.541 0.540 0.520 0.457 0.346",
    "50 jobs × 20": "0.534 0.583 0.630 0.669 0.643 0.527",
    "100 jobs × 20": "0.531 0.591 0.651 0.698 0.681 0.635",
    "200 jobs × 20": "0.773 none none none none 0.695",
}


def instance(size: Size) -> Problem:
    """Random routes and times, with three speeds for every operation."""
    draw, jobs = random.Random(size.name), []
    for number in range(size.jobs):
        if size.operations == size.machines:
            route = draw.sample(range(size.machines), size.machines)
        else:
            route = draw.choices(range(size.machines), k=size.operations)
        operations = []
        for machine in route:
            normal, modes = draw.randint(1, size.longest_minutes), []
            for speed, (time, energy) in SPEEDS.items():
                minutes = max(1, round(normal * time))
                kw = round(10 * energy * normal / minutes, 3)
                modes.append({"machine": machine, "speed": speed, "minutes": minutes, "kw": kw})
            operations.append({"modes": modes})
        jobs.append({"id": number, "operations": operations})
    return problem_from({"machines": [{"id": n} for n in range(size.machines)], "jobs": jobs})


def _solve(bench: Bench, problem: Problem, solver: str, seconds: float) -> Schedule:
    """CP-SAT's warm start is the best of the plans that have one speed throughout."""
    if solver != "CP-SAT":
        return bench.run(problem, solver, seconds).schedule

    def best(schedules: Iterable[Schedule]) -> Schedule:
        return min(schedules, key=lambda schedule: figures_of(problem, schedule).objective)

    hurried = replace(problem, weights=np.eye(len(FIGURES))[MAKESPAN])
    start = solve(hurried, Budget(evaluations=0)).schedule.start
    slow = problem.operations.first_mode[:-1]
    first = best(repair(problem, Schedule(start, slow + speed)) for speed in range(len(SPEEDS)))
    budget = bench.budget(seconds)
    found = CpSat(problem, first).search(budget.seconds, _CP_SAT_WORKERS, budget.seed)
    return best(schedule for _, schedule in found)


def sweep(bench: Bench, size: Size) -> dict[str, list[float]]:
    """Each solver's F at each λ."""
    plain, found = instance(size), {solver: list[float]() for solver in SOLVERS}
    routes = new_routes(plain, build_shop(plain, 1), turn_offs=False)
    for weight in LAMBDAS:
        fitness = fitness_for(plain, routes, Parameters(makespan_weight=weight))
        problem = aiming_at(plain.scenario, fitness)
        for solver, values in found.items():
            figures = figures_of(problem, _solve(bench, problem, solver, size.seconds))
            values.append(fitness.of(figures.makespan_minutes, figures.energy_kwh))
    return found


def _sweeps(bench: Bench, name: str, sizes: Sequence[Size]) -> Tables:
    rows = []
    with bench.plot(name, 1, len(sizes)) as axes:
        for size, axis in zip(sizes, axes, strict=True):
            title = f"{size.name}, {bench.time(size.seconds)}"
            rows.append([title, "paper's GA", *PAPER_GA[size.name].split()])
            rows.append(["", "paper's CP", *PAPER_CP[size.name].split()])
            for (solver, values), marker in zip(sweep(bench, size).items(), "o+x", strict=True):
                label = solver if solver == "CP-SAT" else f"`{solver}`"
                rows.append(["", label, *(f"{value:.3f}" for value in values)])
                axis.plot(LAMBDAS, values, marker=marker, color=SOLVERS[solver], label=solver)
            axis.set(title=size.name, xlabel="λ", ylabel="F, lower is better")
    return {name: table(["Size", "F at λ =", *map(str, LAMBDAS)], rows)}


def small(bench: Bench) -> Tables:
    """Shops of the size of the paper's Agnetis instances."""
    return _sweeps(bench, "speeds-small", SMALL)


def large(bench: Bench) -> Tables:
    """Shops of the size of its Watson instances."""
    return _sweeps(bench, "speeds-large", LARGE)
