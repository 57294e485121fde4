"""`variance-ga`: moves the start times of an existing schedule to level its load.

The paper calls a job a process, and an operation a job.

Where the paper is unclear:

- A gene (equations 1 and 4) ranges from the end of the previous operation to the last start that
  leaves room for the rest. A start before that end is repaired.
- A pool of like machines is an operation's modes with the same profile, the planned one first.
- A job with no deadline ends by the original schedule's end. It also ends by its due date, if
  tardiness has a weight and the original breaks no limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import ints
from optimisers.outcome import Outcome
from optimisers.published.context import SPARE_PLANS, SearchContext, best_first
from optimisers.published.entry import entry_point
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.levelling import Leveller, outer_loop
from optimisers.published.parameters import Count, Members, Share
from optimisers.published.workspaces import (
    new_decoded_schedule,
    new_routes,
    new_snapshots,
    newest_slots,
    schedule_in,
)
from twin.accounting.rules import lay_out
from twin.model.arrays import NEVER, Ints
from twin.model.base import Strict
from twin.model.problem import Problem
from twin.model.schedule import Off, Schedule

KERNELS = (outer_loop, is_spent)


class Parameters(Strict):
    """The settings of `variance-ga`."""

    population: Members = 48
    tournament_share: Share = 0.25
    """A tournament's size, as a share of the population."""
    crossover: Share = 0.65
    mutation: Share = 0.02
    """The chance that each gene is redrawn."""
    elites: Annotated[int, Field(ge=0)] = 2
    inner_loops: Count = 100
    """Generations of each population."""
    outer_loops: Count = 1000
    """Populations, each seeded with the best schedule so far."""

    @model_validator(mode="after")
    def _leaves_room_for_children(self) -> Self:
        if self.elites >= self.population:
            raise ValueError(f"`elites` must be below the population of {self.population}")
        return self


def finish_by(context: SearchContext) -> Ints:
    """Each job's deadline, or else the original schedule's end.

    A due date that the objective weighs is a deadline too, unless a real one or a limit needs the
    room. None is before the job's original finish.
    """
    problem, layout = context.problem, context.original.verdict.layout
    jobs = problem.jobs
    deadline = np.where(jobs.deadline < NEVER, jobs.deadline, layout.steps)
    if problem.scenario.objective.weighted_tardiness_minutes and not context.original.verdict.harm:
        deadline = np.minimum(deadline, np.floor(jobs.due_minute / problem.step_minutes))
    finish = layout.end[jobs.first_operation[1:] - 1]
    return np.maximum(np.minimum(deadline, context.shop.horizon), finish).astype(np.int64)


def _pools(problem: Problem, original_mode: Ints) -> list[list[int]]:
    """For each operation, its original mode and then those with the same profile."""
    first_mode, pools = problem.operations.first_mode.tolist(), []
    for operation, mode in enumerate(original_mode.tolist()):
        others = [m for m in range(first_mode[operation], first_mode[operation + 1]) if m != mode]
        if problem.operations.pinned_start[operation] >= 0:
            others = []
        like = (m for m in others if np.array_equal(problem.profile(m), problem.profile(mode)))
        pools.append([mode, *like])
    return pools


def genome_fields(context: SearchContext) -> dict[str, Any]:
    """The fields of a Leveller that all threads share."""
    problem, original = context.problem, context.original.schedule
    job, first_operation = problem.operations.job, problem.jobs.first_operation
    steps, pinned = problem.modes.steps[original.mode], problem.operations.pinned_start >= 0
    so_far = np.cumsum(steps)
    latest = (finish_by(context) - so_far[first_operation[1:] - 1])[job] + so_far - steps
    pools = _pools(problem, original.mode)
    return {
        "relation": np.arange(problem.size) - first_operation[job],
        "steps": steps,
        "earliest": np.where(pinned, original.start, problem.jobs.release[job]),
        "latest": np.where(pinned, original.start, latest),
        "first_like": np.cumsum([0, *map(len, pools)]),
        "like_mode": np.concatenate(pools),
        "harm_cost": 1e3 * max(1.0, context.original.verdict.figures.peak_kw) ** 2,
    }


def new_leveller(
    context: SearchContext, shared: dict[str, Any], parameters: Parameters, rng: RandomState
) -> Leveller:
    """Room for two generations, with the original schedule as the best so far."""
    problem, shop, rows = context.problem, context.shop, 2 * parameters.population + 1
    return Leveller(
        decoded=new_decoded_schedule(problem, new_routes(problem, shop, turn_offs=False)),
        snapshots=new_snapshots(shop, SPARE_PLANS),
        rng=rng,
        members=parameters.population,
        tournament=max(1, round(parameters.population * parameters.tournament_share)),
        elites=parameters.elites,
        crossover=parameters.crossover,
        mutation=parameters.mutation,
        best_genes=context.original.schedule.start.copy(),
        genes=ints(rows * shop.size),
        fitness=np.zeros(rows),
        rows=np.arange(rows),
        best=math.inf,
        order=np.arange(shop.size),
        start_key=np.zeros(shop.size),
        machine_kw=np.zeros(shop.machines),
        jump_kw=np.zeros(shop.horizon + 1),
        **shared,
    )


class _Run:
    def __init__(
        self,
        context: SearchContext,
        shared: dict[str, Any],
        parameters: Parameters,
        rng: RandomState,
        counter: Ints,
    ) -> None:
        self._context, self._parameters, self._counter = context, parameters, counter
        self._leveller = new_leveller(context, shared, parameters, rng)

    def steps(self) -> Iterator[None]:
        for _ in range(self._parameters.outer_loops):
            outer_loop(self._leveller, self._parameters.inner_loops, self._counter)
            yield

    def best(self) -> list[tuple[float, Callable[[], Schedule]]]:
        leveller = self._leveller
        slots = newest_slots(leveller.snapshots, leveller.improvements)
        plans: list[tuple[float, Callable[[], Schedule]]] = [
            (leveller.best + age, partial(self._schedule, slot)) for age, slot in enumerate(slots)
        ]
        return plans or [(math.inf, lambda: self._context.original.schedule)]

    def _schedule(self, slot: int) -> Schedule:
        """A machine that is off now stays off until it is needed."""
        problem, leveller = self._context.problem, self._leveller
        schedule = schedule_in(self._context.shop, leveller.snapshots, slot)
        opening = np.flatnonzero(leveller.decoded.routes.opens_off).tolist()
        if not opening:
            return schedule
        layout = lay_out(problem, schedule)
        begin, offs = schedule.start - layout.setup, []
        for machine in opening:
            queue = layout.queues[machine]
            offs.append(Off(machine, 0, int(begin[queue[0]]) if len(queue) else None))
        return schedule._replace(turn_offs=tuple(offs))


@entry_point
def search(context: SearchContext, parameters: Parameters) -> Outcome:
    """Level the scenario's own schedule or, without one, a plain dispatch."""
    problem = context.problem
    runs = context.search(partial(_Run, context, genome_fields(context), parameters))
    if problem.current() is None:
        context.notes.append("Not every operation has a planned start, so a dispatch was levelled.")
    context.note_unsearched(("variance_kw2",), "the load's variance")
    context.note_left_on()
    return context.conclude(context.check_in_time(best_first(runs)))
