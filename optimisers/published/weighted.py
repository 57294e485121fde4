"""The weighted sum of normalised makespan and energy, as `gsa` and `speed-ga` both use it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from optimisers.kernels.random_state import RandomState
from optimisers.outcome import Outcome
from optimisers.published.context import SPARE_PLANS, SearchContext, ThreadSearch, best_first
from optimisers.published.kernels.decoding import Routes, score
from optimisers.published.kernels.operators import decode, randomise
from optimisers.published.kernels.utility import Evaluator
from optimisers.published.workspaces import (
    new_decoded_schedule,
    new_pool,
    new_snapshots,
    newest_slots,
    schedule_in,
)
from twin.accounting import CheckedSchedule
from twin.model.problem import Problem
from twin.model.schedule import Schedule

KERNELS = (randomise, decode, score)
_SAMPLES = 20


class Scale(NamedTuple):
    """The values of a figure that count as 0 and as 1."""

    least: float
    most: float

    @property
    def extent(self) -> float:
        """Never 0: a figure that cannot vary may have any scale."""
        return self.most - self.least if self.most > self.least + 1e-9 else 1.0


class Utility(NamedTuple):
    """`weight` × normalised makespan + (1 - `weight`) × normalised energy."""

    weight: float
    minutes: Scale
    kwh: Scale

    @property
    def per_minute(self) -> float:
        return self.weight / self.minutes.extent

    @property
    def per_kwh(self) -> float:
        return (1 - self.weight) / self.kwh.extent

    def of(self, minutes: float, kwh: float) -> float:
        """The utility of a makespan and an energy. Lower is better."""
        late, spent = minutes - self.minutes.least, kwh - self.kwh.least
        return self.per_minute * late + self.per_kwh * spent

    def rank(self, verdict: CheckedSchedule) -> tuple[float, ...]:
        """As `Verdict.rank`, with the utility in place of the objective."""
        figures = verdict.figures
        return *verdict.rank[:2], self.of(figures.makespan_minutes, figures.energy_kwh)


def weight_from_objective(problem: Problem, minutes: Scale, kwh: Scale) -> float:
    """The weight at which a utility trades minutes for kWh as the scenario's objective does.

    Tardiness counts as makespan; idle energy, cost and carbon count as energy.
    """
    objective, supply = problem.scenario.objective, problem.supply(max(1, problem.cover_steps))
    per_minute = objective.makespan_minutes
    if np.isfinite(problem.jobs.due_minute).any():
        per_minute += objective.weighted_tardiness_minutes
    per_kwh = objective.energy_kwh + objective.idle_kwh
    per_kwh += objective.cost * max(0.0, float(supply.price_per_kwh.mean()))
    per_kwh += objective.carbon_kg * max(0.0, float(supply.carbon_kg_per_kwh.mean()))
    time, energy = per_minute * minutes.extent, per_kwh * kwh.extent
    return time / (time + energy) if time + energy else 0.5


def worst_at_random(problem: Problem, routes: Routes) -> tuple[float, float]:
    """The most minutes and kWh of a few random orders: the same few, whatever the seed."""
    pool, decoded = new_pool(routes, RandomState(state=1), 1), new_decoded_schedule(problem, routes)
    minutes = kwh = 0.0
    for _ in range(_SAMPLES):
        randomise(pool, 0)
        decode(pool, 0, decoded)
        score(decoded)
        minutes = max(minutes, decoded.makespan_minutes)
        kwh = max(kwh, decoded.running_kwh + decoded.idle_kwh)
    return minutes, kwh


def new_evaluator(problem: Problem, routes: Routes, utility: Utility) -> Evaluator:
    """An evaluator with a schedule of its own."""
    return Evaluator(
        decoded=new_decoded_schedule(problem, routes),
        snapshots=new_snapshots(routes.shop, SPARE_PLANS),
        per_minute=utility.per_minute,
        per_kwh=utility.per_kwh,
        offset=utility.of(0, 0),
    )


def evaluated_best(evaluator: Evaluator) -> list[tuple[float, Callable[[], Schedule]]]:
    """An evaluator's latest best plans, the best first."""
    shop, slots = (
        evaluator.decoded.routes.shop,
        newest_slots(evaluator.snapshots, evaluator.improvements),
    )
    return [
        (evaluator.best + age, partial(schedule_in, shop, evaluator.snapshots, slot))
        for age, slot in enumerate(slots)
    ]


def conclude(
    context: SearchContext, runs: Sequence[ThreadSearch], utility: Utility, weight_given: bool
) -> Outcome:
    """The best plan: by the utility if its weight was given, else by the scenario's objective."""
    if weight_given:
        context.notes.append(
            f"The makespan weight of {utility.weight:g} takes the place of the objective."
        )
    else:
        aim = f"makespan (weight {utility.weight:.2f}) and energy"
        context.note_unsearched(("makespan_minutes", "energy_kwh"), aim)
    plans = context.check_in_time(best_first(runs))
    return context.conclude(plans, utility.rank if weight_given else None)
