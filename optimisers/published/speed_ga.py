"""`speed-ga`: a genetic algorithm for job shops whose machines have several speeds.

Escamilla, Salido, Giret and Barber, "A metaheuristic technique for energy-efficiency in job-shop
scheduling".
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from optimisers.kernels.dice import Dice
from optimisers.kernels.structs import ints
from optimisers.outcome import Outcome, Progress, Stop
from optimisers.published import weighted
from optimisers.published.frame import Frame, nothing_to_plan
from optimisers.published.kernels.meter import is_spent
from optimisers.published.kernels.speeds import Population, breed, populate
from optimisers.published.kernels.timetable import Routes
from optimisers.published.parameters import Members, Share
from optimisers.published.records import mode_with_least, new_pool, new_routes
from optimisers.published.weighted import Scale, Utility
from twin.model.arrays import Ints
from twin.model.base import Positive, Strict
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

KERNELS = (populate, breed, is_spent, *weighted.KERNELS)
_LARGE_OPERATIONS = 1000


class Parameters(Strict):
    """The settings of `speed-ga`."""

    makespan_weight: Share | None = None
    """The paper's λ. Absent: the one that matches the scenario's objective."""
    population: Members | None = None
    """Absent: 200, or 400 from 1,000 operations."""
    crossover: Annotated[Share, Field(ge=0.01)] = 0.9
    """The chance that a couple has children."""
    mutation: Share = 0.2
    """The chance that a child is mutated."""
    max_makespan_minutes: Positive | None = None
    """What normalises the makespan. Absent: the longest of a random population at λ = 0."""


def fitness_for(problem: Problem, routes: Routes, parameters: Parameters) -> Utility:
    """Equations 2 to 4."""
    longest = parameters.max_makespan_minutes
    if longest is None:
        thrifty = mode_with_least(problem, problem.modes.kwh)
        longest, _ = weighted.worst_at_random(problem, routes, thrifty)
    most_kwh = np.maximum.reduceat(problem.modes.kwh, problem.operations.first_mode[:-1]).sum()
    minutes, kwh = Scale(0, longest), Scale(0, float(most_kwh))
    if parameters.makespan_weight is None:
        return Utility(weighted.weight_from_objective(problem, minutes, kwh), minutes, kwh)
    return Utility(parameters.makespan_weight, minutes, kwh)


def starting_modes(problem: Problem, makespan_weight: float) -> Ints:
    """The thriftiest speed at λ = 0, the fastest at λ = 1, and between them -1: a random one."""
    if 0 < makespan_weight < 1:
        return ints(problem.size, -1)
    return mode_with_least(problem, problem.modes.steps if makespan_weight else problem.modes.kwh)


class _Run:
    def __init__(
        self,
        problem: Problem,
        routes: Routes,
        parameters: Parameters,
        fitness: Utility,
        dice: Dice,
        meter: Ints,
    ) -> None:
        members = parameters.population or (200 if problem.size < _LARGE_OPERATIONS else 400)
        self._meter = meter
        self._population = Population(
            pool=new_pool(routes, dice, members + 2),
            judge=weighted.new_judge(problem, routes, fitness),
            members=members,
            crossover=parameters.crossover,
            mutation=parameters.mutation,
            rows=np.arange(members + 2),
            fitness=np.zeros(members + 2),
            starting_mode=starting_modes(problem, fitness.weight),
        )

    def steps(self) -> Iterator[None]:
        populate(self._population, self._meter)
        while True:
            yield
            breed(self._population, self._meter)

    def best(self) -> list[tuple[float, Callable[[], Schedule]]]:
        return weighted.judged_best(self._population.judge)


def search(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """Breed until the budget is spent."""
    if not problem.size:
        return nothing_to_plan(problem)
    frame = Frame(problem, budget, progress, stop)
    routes = new_routes(problem, frame.shop, turn_offs=False)
    fitness = fitness_for(problem, routes, parameters)
    runs = frame.search(partial(_Run, problem, routes, parameters, fitness))
    frame.note_left_on()
    return weighted.conclude(frame, runs, fitness, parameters.makespan_weight is not None)
