"""`speed-ga` beside CP-SAT and `memetic`, on shops of 3 to 200 jobs."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.papers.common import Bench, Result, aiming_at, figures_of, problem_from, table
from optimisers.memetic.shop import build_shop
from optimisers.methods import solve
from optimisers.published.speed_ga import Parameters, fitness_for
from optimisers.published.weighted import Utility
from optimisers.published.workspaces import new_routes
from optimisers.repair import repair
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

LAMBDAS, _USUAL_LAMBDA = (0, 0.2, 0.4, 0.6, 0.8, 1), 0.6
SPEEDS = {"slow": (1.7, 0.8), "normal": (1.0, 1.0), "fast": (0.7, 1.2)}
"""Time and energy, as multiples of those at the normal speed."""


class Size(NamedTuple):
    """A kind of instance, and the paper's time for it.

    The generations take about that time on one core.
    """

    jobs: int
    machines: int
    operations: int
    longest_minutes: int
    seconds: float
    generations: int

    @property
    def name(self) -> str:
        return f"{self.jobs} jobs × {self.operations}"


SMALL = (Size(3, 3, 5, 10, 5, 30_000), Size(3, 7, 10, 100, 5, 12_000))
LARGE = (
    Size(50, 20, 20, 100, 100, 7500),
    Size(3, 3, 25, 100, 100, 100_000),
    Size(100, 20, 20, 100, 100, 2000),
    Size(200, 20, 20, 100, 100, 1000),
)
MEMETIC_EVALUATIONS = 300_000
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


def weighted(size: Size, weight: float) -> tuple[Problem, Utility]:
    """An instance whose objective is the paper's fitness at λ = `weight`, and that fitness."""
    plain = instance(size)
    routes = new_routes(plain, build_shop(plain, 1), turn_offs=False)
    fitness = fitness_for(plain, routes, Parameters(makespan_weight=weight))
    return aiming_at(plain.scenario, fitness), fitness


def _first_plan(size: Size, problem: Problem) -> Schedule:
    """The best dispatch at one speed throughout, so that CP-SAT always has a plan to improve."""
    start = solve(instance(size), Budget(evaluations=0)).schedule.start
    slow = problem.operations.first_mode[:-1]
    plans = (repair(problem, Schedule(start, slow + speed)) for speed in range(len(SPEEDS)))
    return min(plans, key=lambda plan: figures_of(problem, plan).objective)


def _cp_sat(bench: Bench, size: Size, problem: Problem) -> tuple[Result, bool]:
    """CP-SAT's result, and whether it is better than the plan that it was given."""
    from benchmarks.papers.speeds_cp_sat import improve

    first, seconds = _first_plan(size, problem), size.seconds * bench.share
    found = bench.measured(
        problem, f"cp-sat {seconds}", lambda: [improve(problem, first, seconds), first]
    )
    return found, found.best.objective < found.plans[1].objective - 1e-9


def _row(bench: Bench, size: Size, weight: float) -> list[object]:
    problem, fitness = weighted(size, weight)
    cp_sat, improved = _cp_sat(bench, size, problem)
    generations = bench.scaled(size.generations)
    runs = (
        bench.run(problem, "speed-ga", makespan_weight=weight, generations=generations),
        cp_sat,
        bench.run(problem, "memetic", evaluations=MEMETIC_EVALUATIONS),
    )
    cells = [
        f"{fitness.of(r.best.makespan_minutes, r.best.energy_kwh):.3f}, {r.took}" for r in runs
    ]
    cells[1] += "" if improved else ", never improved its first plan"
    paper = (each[size.name].split()[LAMBDAS.index(weight)] for each in (PAPER_GA, PAPER_CP))
    return [size.name, weight, *paper, *cells]


def _table(bench: Bench, sizes: Sequence[Size]) -> str:
    weights = LAMBDAS if bench.every_case else [_USUAL_LAMBDA]
    rows = [_row(bench, size, weight) for size in sizes for weight in weights]
    return table(
        ["Shop", "λ", "Paper's GA", "Paper's CP", "`speed-ga`", "CP-SAT", "`memetic`"], rows
    )


def small(bench: Bench) -> str:
    """The fitness F on the sizes that the paper searches for 5 s."""
    return _table(bench, SMALL)


def large(bench: Bench) -> str:
    """The same on those that it searches for 100 s."""
    return _table(bench, LARGE if bench.every_case else LARGE[:1])
