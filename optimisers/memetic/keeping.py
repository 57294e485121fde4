"""Keeps to an earlier plan: each operation that leaves its machine or start has a price.

A brief search without the earlier plan shows what keeping to it costs. The price starts high, and
falls for as long as that cost is more than a few per cent.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from optimisers.memetic.candidates import to_schedule
from optimisers.memetic.run import Run
from optimisers.memetic.site import with_room
from optimisers.memetic.threads import Threads
from twin.accounting import check
from twin.model.arrays import SHIFTED
from twin.model.problem import Problem
from twin.model.schedule import Schedule

_FRESH_SHARE, _ROUNDS = 0.3, 3
_TOLERANCE = 0.025
"""How far above the brief fresh plan's objective a kept plan may be before the price falls."""
_FIRST_PRICE, _FALL = 0.6, 0.4
"""The price of changing every operation, as a share of the objective; and its fall in a round."""
_LEAST_PRICE = 0.01
"""As a share of what moving one operation costs, for an objective that is next to nothing."""
_DOUBLING_LENGTHS = 30
"""A change of so many times an operation's length costs twice the price."""


def has_previous(problem: Problem) -> bool:
    """Whether some operation that is free to move has a place in an earlier plan."""
    previous, is_free = problem.previous, problem.operations.pinned_start < 0
    return previous is not None and bool((previous.mode[is_free] >= 0).any())


def kept_to_previous(problem: Problem, threads: Threads, places: int | None) -> Run:
    """The last round of the search, whose best plan is the answer."""
    run = with_room(problem, partial(Run, threads=threads, known=()))
    threads.objective = run.objective
    run.improve(places, _FRESH_SHARE)
    fresh_harm, fresh_cost = run.best.rank
    price = max(_FIRST_PRICE * abs(fresh_cost) / problem.size, _LEAST_PRICE * run.strategy.scale)
    known = [Schedule(run.best.start, run.best.mode)]
    for number in range(1, _ROUNDS + 1):
        attempt = partial(Run, threads=threads, known=known, change_cost=price)
        latest = max(int(each.start.max()) for each in known)
        run = with_room(_planned_as_before(problem, price), attempt, latest)
        run.improve(places, _FRESH_SHARE + (1 - _FRESH_SHARE) * number / _ROUNDS)
        verdict = check(problem, to_schedule(run.line, run.best))
        threads.objective = partial(float, verdict.figures.objective)
        if threads.stopped:
            break
        known = [*known[:1], *(Schedule(each.start, each.mode) for each in run.ranked()[:3])]
        is_close = verdict.figures.objective <= fresh_cost + _TOLERANCE * abs(fresh_cost)
        if not is_close and run.best.rank[0] >= fresh_harm:
            price *= _FALL
    return run


def _planned_as_before(problem: Problem, price: float) -> Problem:
    """The earlier plan as the current schedule. Of two changes, the shorter costs less."""
    assert problem.previous is not None
    operations, (start, mode, *_) = problem.operations, problem.previous
    planned = operations._replace(
        planned_minute=np.where(mode < 0, np.nan, start * problem.step_minutes),
        planned_mode=np.where(mode < 0, operations.planned_mode, mode),
    )
    weights = problem.weights.copy()
    length_minutes = problem.modes.steps.mean() * problem.step_minutes
    weights[SHIFTED] = price / (_DOUBLING_LENGTHS * length_minutes)
    return replace(problem, operations=planned, weights=weights, previous=None)
