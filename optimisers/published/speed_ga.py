"""`speed-ga`: a genetic algorithm for job shops whose machines have several speeds.

Escamilla, Salido, Giret and Barber, "A metaheuristic technique for energy-efficiency in job-shop
scheduling".

Where the paper is unclear:

- MaxMakespan is the longest makespan of a run at λ = 0, of up to 4,000 schedules with a fixed seed.
- In a crossover, each job keeps its place with a chance of one half.
- Any mode counts as a speed, and energy includes idling.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import ints
from optimisers.outcome import Outcome
from optimisers.published import weighted
from optimisers.published.context import SearchContext
from optimisers.published.entry import entry_point
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.decoding import Routes
from optimisers.published.kernels.speeds import Population, breed, populate
from optimisers.published.parameters import Count, Members, Share
from optimisers.published.weighted import Scale, Utility
from optimisers.published.workspaces import mode_with_least, new_pool, new_routes
from twin.model.arrays import Ints
from twin.model.base import Positive, Strict
from twin.model.problem import Problem
from twin.model.schedule import Schedule

KERNELS = (populate, breed, is_spent)
_LARGE_OPERATIONS = 1000
_NORMALISING_EVALUATIONS, _NORMALISING_OPERATIONS = 4000, 1_000_000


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
    """What normalises the makespan. Absent: the longest that a short run at λ = 0 meets."""
    generations: Count | None = None
    """Absent: as many as the budget allows."""


def fitness_for(problem: Problem, routes: Routes, parameters: Parameters) -> Utility:
    """Equations 2 to 4."""
    longest = parameters.max_makespan_minutes or max_makespan_minutes(problem, routes, parameters)
    most_kwh = np.maximum.reduceat(problem.modes.kwh, problem.operations.first_mode[:-1]).sum()
    minutes, kwh = Scale(0, longest), Scale(0, float(most_kwh))
    if parameters.makespan_weight is None:
        return Utility(weighted.weight_from_objective(problem, minutes, kwh), minutes, kwh)
    return Utility(parameters.makespan_weight, minutes, kwh)


def max_makespan_minutes(problem: Problem, routes: Routes, parameters: Parameters) -> float:
    """The paper's MaxMakespan: the longest makespan in an execution of the GA at λ = 0.

    That execution is short and has a fixed seed, so that every seed minimises the same fitness.
    """
    energy_only = Utility(0, Scale(0, 1), Scale(0, 1))
    evaluations = min(_NORMALISING_EVALUATIONS, _NORMALISING_OPERATIONS // problem.size)
    counter = np.array([0, evaluations], np.int64)
    endless = parameters.model_copy(update={"generations": None})
    run = _Run(problem, routes, endless, energy_only, RandomState(state=1), counter)
    for _ in run.steps():
        if is_spent(counter):
            break
    return float(run.evaluator.longest_minutes)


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
        rng: RandomState,
        counter: Ints,
    ) -> None:
        members = parameters.population or (200 if problem.size < _LARGE_OPERATIONS else 400)
        self._counter, self._generations = counter, parameters.generations
        self.evaluator = weighted.new_evaluator(problem, routes, fitness)
        self._population = Population(
            pool=new_pool(routes, rng, members + 2),
            evaluator=self.evaluator,
            members=members,
            crossover=parameters.crossover,
            mutation=parameters.mutation,
            rows=np.arange(members + 2),
            fitness=np.zeros(members + 2),
            starting_mode=starting_modes(problem, fitness.weight),
        )

    def steps(self) -> Iterator[None]:
        populate(self._population, self._counter)
        yield
        for _ in range(self._generations) if self._generations else itertools.count():
            breed(self._population, self._counter)
            yield

    def best(self) -> list[tuple[float, Callable[[], Schedule]]]:
        return weighted.evaluated_best(self.evaluator)


@entry_point
def search(context: SearchContext, parameters: Parameters) -> Outcome:
    """Breed until the generations or the budget are spent."""
    problem = context.problem
    routes = new_routes(problem, context.shop, turn_offs=False)
    fitness = fitness_for(problem, routes, parameters)
    runs = context.search(partial(_Run, problem, routes, parameters, fitness))
    context.note_left_on()
    return weighted.conclude(context, runs, fitness, parameters.makespan_weight is not None)
