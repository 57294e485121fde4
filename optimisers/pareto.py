"""The trade-off between two figures, as a set of plans.

Each figure is first made as low as it can be. Then the widest hole in the front is searched again
and again, under the weights that make its two ends equally good (Aneja and Nair 1979). Every plan
met on the way is a candidate, so points that no weights would choose can be on the front too.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from optimisers.methods import DEFAULT_METHOD, parameters_of, solve, warm_up
from optimisers.outcome import Outcome, Progress, Stop
from twin.accounting import check
from twin.errors import InputError
from twin.model.arrays import FIGURES, IDLE, TARDINESS
from twin.model.base import unknown
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Objective
from twin.model.schedule import Schedule
from twin.search import Budget

_SEARCHES = 12
_TIE_BREAK = 1e-3
"""At an end of the front, the other figure weighs this little."""
_LEANS = (2, 1, 4, 0.5)
"""Factors on tardiness's weight, in turn, in the holes of its front against idle energy.

The thriftiest plan is absurdly late, so weights that make it look good waste the search. `gaejp`
fills the middle of this front by never letting go of tardiness, and this does the same.
"""


class _Point(NamedTuple):
    harm: tuple[int, float]
    first: float
    second: float
    objective: float
    schedule: Schedule


def require_figures(names: Sequence[str]) -> tuple[str, str]:
    """Two different figures. Raises InputError."""
    names = [name.strip() for name in names]
    if len(names) != 2 or names[0] == names[1]:
        cause = "expected two different figures, such as cost,makespan_minutes"
        raise InputError(cause, place="pareto")
    for name in names:
        if name not in FIGURES:
            raise InputError(unknown("figure", name, FIGURES), place="pareto")
    return names[0], names[1]


def trade_off(
    problem: Problem,
    figures: Sequence[str],
    budget: Budget,
    method: str = DEFAULT_METHOD,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """The front, in order of the first figure. `schedule` is its best by the objective."""
    names = require_figures(figures)
    objective = Objective(**dict.fromkeys(names, 1.0))
    aimed = compile_problem(problem.scenario.model_copy(update={"objective": objective}))
    settings = parameters_of(method, parameters)
    warm_up(method)
    searches = _SEARCHES if method == DEFAULT_METHOD else 1
    front: list[_Point] = []
    tries: dict[tuple[float, ...], int] = {}
    evaluations, notes, ends_at = 0, [], time.perf_counter() + budget.seconds
    for number in range(searches):
        seconds = (ends_at - time.perf_counter()) / (searches - number)
        if front and ((stop and stop()) or (budget.evaluations is None and seconds <= 0)):
            break
        weights = np.zeros(len(FIGURES))
        weights[[FIGURES.index(name) for name in names]] = _weights(front, number, searches, tries)
        if weights[TARDINESS] and weights[IDLE] and 2 <= number < searches - 2:
            weights[TARDINESS] *= _LEANS[number % len(_LEANS)]
        share = replace(
            budget,
            seconds=max(0.0, seconds),
            evaluations=budget.evaluations and budget.evaluations // searches,
            seed=budget.seed + number,
        )
        if method == DEFAULT_METHOD:
            from optimisers.memetic.search import search

            known = [point.schedule for point in front]
            outcome = search(replace(aimed, weights=weights), share, settings, None, stop, known)
        else:
            outcome = solve(aimed, share, method, parameters, progress, stop)
        for schedule in (outcome.schedule, *outcome.front):
            verdict = check(problem, schedule)
            first, second = (round(getattr(verdict.figures, name), 6) for name in names)
            front.append(_Point(verdict.rank[:2], first, second, verdict.rank[2], schedule))
        front, notes = _undominated(front), list(outcome.notes)
        evaluations += outcome.evaluations
        if progress:
            progress((number + 1) / searches, min(point.objective for point in front))
    best = min(front, key=lambda point: point.objective)
    return Outcome(best.schedule, [point.schedule for point in front], evaluations, notes)


def _undominated(points: list[_Point]) -> list[_Point]:
    """Of the least harmful points, those that no other beats on both figures."""
    points = sorted(points, key=lambda point: point[:4])
    front = points[:1]
    for point in points:
        if point.harm == front[0].harm and point.second < front[-1].second:
            front.append(point)
    return front


def _weights(
    front: list[_Point], number: int, searches: int, tries: dict[tuple[float, ...], int]
) -> tuple[float, float]:
    """The two ends at the start and again at the finish; in between, the widest hole."""
    if not front:
        return 1.0, _TIE_BREAK if searches > 1 else 1.0
    width = front[-1].first - front[0].first or abs(front[0].first) or 1.0
    height = front[0].second - front[-1].second or abs(front[0].second) or 1.0
    if number < 2 or number >= searches - 2 or len(front) < 2:
        return (_TIE_BREAK / width, 1 / height) if number % 2 else (1 / width, _TIE_BREAK / height)

    def size(hole: tuple[float, ...]) -> float:
        return math.hypot(hole[0] / width, hole[1] / height) / 3 ** tries.get(hole, 0)

    holes = (
        (right.first - left.first, left.second - right.second) for left, right in pairwise(front)
    )
    hole = max(holes, key=size)
    tries[hole] = tries.get(hole, 0) + 1
    return 1 / hole[0], 1 / hole[1]
