"""`gsa`: a genetic algorithm, then simulated annealing, for flexible flow shops.

Dai, Tang, Giret, Salido and Li, "Energy-efficient scheduling for a flexible flow shop using an
improved genetic-simulated annealing algorithm".

Where the paper is unclear:

- Equation 22 normalises from a lower bound to the worst of 20 random schedules.
- In 2/4 selection, roulette picks couples, and the fittest is always a parent. The best two of a
  couple and its children stay.
- Cooling (equations 27 and 30) is T₀ = 100 (Umax − Umin), T₁ = αT₀, and then
  Tₖ₊₁ = αT₀ / (1 + kⁿ) − k ΔT / eᵏ.
- A matrix cannot express block moves, so annealing works on the decoded order of operations.
"""

from __future__ import annotations

import itertools
import math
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
from optimisers.published.kernels.blocks import Annealer, anneal
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.decoding import Routes
from optimisers.published.kernels.flow_shop import Matrices, breed, decode_matrix, populate
from optimisers.published.kernels.utility import Evaluator
from optimisers.published.parameters import Count, Members, Share
from optimisers.published.weighted import Scale, Utility
from optimisers.published.workspaces import mode_with_least, new_pool, new_routes
from twin.model.arrays import Ints
from twin.model.base import Amount, Positive, Strict
from twin.model.problem import Problem
from twin.model.schedule import Schedule

KERNELS = (populate, breed, decode_matrix, anneal, is_spent, *weighted.KERNELS)
_GENETIC_SHARE = 0.9
"""When this much of the budget is gone, breeding gives way to annealing."""


class Parameters(Strict):
    """The settings of `gsa`."""

    makespan_weight: Share | None = None
    """The paper's w1; w2 is the rest. Absent: the one that matches the scenario's objective."""
    allowance: Amount | None = None
    """The paper's K, for every machine. Absent: each machine's own `allowance`."""
    population: Members = 100
    generations: Count = 500
    crossover: Share = 0.8
    """The chance of a crossover in each segment."""
    mutation: Share = 0.2
    """The chance of a mutation in each segment."""
    annealed: Annotated[int, Field(ge=0, le=10_000)] = 2
    """How many of the last generation's best are annealed."""
    chain_length: Count = 50
    """Moves at each temperature."""
    hill_coefficient: Annotated[Positive, Field(ge=1, le=20)] = 2
    cooling_constant: Annotated[Positive, Field(le=1)] = 0.01
    """The small constant of equation 30: the first cooling leaves this share of the heat."""
    end_temperature: Annotated[Positive, Field(ge=1e-6)] = 0.1
    """In minutes of makespan."""
    runs: Count | None = None
    """Runs on each thread, of which the best counts. Absent: as many as the budget allows."""


def temperatures(problem: Problem, parameters: Parameters) -> Iterator[float]:
    """The cooling of equations 27 and 30 to 32, in minutes."""
    steps, first_mode = problem.modes.steps, problem.operations.first_mode[:-1]
    spread = np.maximum.reduceat(steps, first_mode) - np.minimum.reduceat(steps, first_mode)
    initial = 100 * float(spread.sum() or steps.mean()) * problem.step_minutes
    current = basal = parameters.cooling_constant * initial
    change = 0.0
    for k in itertools.count(1):
        yield current
        following = basal / (1 + k**parameters.hill_coefficient) - k * change * math.exp(-k)
        current, change = following, following - current
        if current < parameters.end_temperature:
            return


def utility_for(problem: Problem, routes: Routes, makespan_weight: float | None) -> Utility:
    """Equations 21 and 22, from lower bounds up to the worst of some random schedules."""
    modes = problem.modes
    route_steps = np.bincount(routes.job, modes.steps[mode_with_least(problem, modes.steps)])
    most_minutes, most_kwh = weighted.worst_at_random(problem, routes)
    minutes = Scale(float(route_steps.max()) * problem.step_minutes, most_minutes)
    kwh = Scale(float(modes.kwh[mode_with_least(problem, modes.kwh)].sum()), most_kwh)
    if makespan_weight is None:
        makespan_weight = weighted.weight_from_objective(problem, minutes, kwh)
    return Utility(makespan_weight, minutes, kwh)


def new_matrices(evaluator: Evaluator, rng: RandomState, parameters: Parameters) -> Matrices:
    """Room for a population."""
    routes, size = evaluator.decoded.routes, evaluator.decoded.routes.shop.size
    stage, rows = _stage_of(routes), 2 * parameters.population + 2
    return Matrices(
        evaluator=evaluator,
        rng=rng,
        members=parameters.population,
        stages=stage.max() + 1,
        crossover=parameters.crossover,
        mutation=parameters.mutation,
        first_of_stage=np.concatenate(([0], np.cumsum(np.bincount(stage)))),
        operation=np.argsort(stage, kind="stable"),
        genes=np.zeros(rows * size),
        utility=np.zeros(rows),
        rows=np.arange(rows),
        wheel=np.zeros(parameters.population),
        order=ints(size),
        mode=ints(size),
        priority=np.zeros(size),
    )


def new_annealer(evaluator: Evaluator, rng: RandomState) -> Annealer:
    """Room for one schedule and its moves."""
    size = evaluator.decoded.routes.shop.size
    return Annealer(
        pool=new_pool(evaluator.decoded.routes, rng, 1),
        evaluator=evaluator,
        move_from=ints(2 * size),
        move_to=ints(2 * size),
        position=ints(size),
    )


def _stage_of(routes: Routes) -> Ints:
    return np.arange(routes.shop.size) - routes.first_operation[routes.job]


def _is_flow_shop(problem: Problem, routes: Routes) -> bool:
    stage = np.repeat(_stage_of(routes), np.diff(problem.operations.first_mode))
    stage_of_machine = ints(routes.shop.machines)
    stage_of_machine[problem.modes.machine] = stage
    return bool((stage_of_machine[problem.modes.machine] == stage).all())


class _Run:
    def __init__(
        self,
        context: SearchContext,
        routes: Routes,
        parameters: Parameters,
        utility: Utility,
        rng: RandomState,
        counter: Ints,
    ) -> None:
        self._context, self._parameters, self._utility = context, parameters, utility
        self._counter, self._evaluator = (
            counter,
            weighted.new_evaluator(context.problem, routes, utility),
        )
        self._matrices = new_matrices(self._evaluator, rng, parameters)
        self._annealer = new_annealer(self._evaluator, rng)

    def steps(self) -> Iterator[None]:
        matrices, runs = self._matrices, self._parameters.runs
        for _ in range(runs) if runs else itertools.count():
            populate(matrices, self._counter)
            yield
            for _ in range(self._parameters.generations):
                if self._context.share_spent(self._counter) >= _GENETIC_SHARE:
                    break
                breed(matrices, self._counter)
                yield
            rows = matrices.rows[: matrices.members]
            fittest = rows[np.argsort(matrices.utility[rows], kind="stable")]
            for row in fittest[: self._parameters.annealed].tolist():
                yield from self._anneal(row)

    def _anneal(self, row: int) -> Iterator[None]:
        matrices, pool = self._matrices, self._annealer.pool
        decode_matrix(matrices, row)
        pool.job[:], pool.mode[:] = pool.routes.job[matrices.order], matrices.mode
        for minutes in temperatures(self._context.problem, self._parameters):
            temperature = minutes / self._utility.minutes.extent
            anneal(self._annealer, temperature, self._parameters.chain_length, self._counter)
            yield

    def best(self) -> list[tuple[float, Callable[[], Schedule]]]:
        return weighted.evaluated_best(self._evaluator)


@entry_point
def search(context: SearchContext, parameters: Parameters) -> Outcome:
    """Breed, anneal the fittest, and begin again while the budget lasts."""
    problem = context.problem
    routes = new_routes(problem, context.shop, turn_offs=True, allowance=parameters.allowance)
    utility = utility_for(problem, routes, parameters.makespan_weight)
    runs = context.search(partial(_Run, context, routes, parameters, utility))
    if not _is_flow_shop(problem, routes):
        context.notes.append(
            "This is not a flow shop. The method treats each place in a route as a stage, "
            "which leaves machines waiting."
        )
    return weighted.conclude(context, runs, utility, parameters.makespan_weight is not None)
