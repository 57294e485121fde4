"""The trade-off between two figures, as a set of plans.

Each figure is first made as low as it can be. Then the largest hole in the front is searched again
and again, under about the weights that make its two ends equally good (Aneja and Nair 1979). Every
plan met on the way is a candidate, so points that no weights would choose are on the front too.
"""

from __future__ import annotations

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
from twin.model.arrays import FIGURES, MAKESPAN, TARDINESS, Floats
from twin.model.base import unknown
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Objective
from twin.model.schedule import Schedule
from twin.model.shift_fit import require_runnable
from twin.search import Budget

_SEARCHES, _SEARCHES_SHARE = 10, 0.55
_MOST_ANNEALS, _EVALUATIONS_PER_ANNEAL, _EVALUATIONS_PER_SECOND = 60, 10_000, 100_000
"""Short anneals from the ends of holes follow the searches, as many as the budget allows."""
_TIE_BREAK = 1e-3
"""At an end of the front, the other figure weighs this little."""
_LEANS = (1, 3, 0.5, 1.7, 6)
"""Factors, in turn, on the weight of the figure that is a time, or else of the first.

The thriftiest plan is absurdly late, so the weights of a hole next to it find mostly such plans.
"""
_HEATS = (1.0, 0.4, 0.15)
_SEEDS, _MOST_PLANS = 10, 100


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
    from optimisers.memetic.fronts import extend_front

    names = require_figures(figures)
    objective = Objective(**dict.fromkeys(names, 1.0))
    aimed = compile_problem(problem.scenario.model_copy(update={"objective": objective}))
    settings, indices = parameters_of(method, parameters), [FIGURES.index(name) for name in names]
    require_runnable(problem)
    warm_up(method, aimed)
    shares = _shares(budget) if method == DEFAULT_METHOD else [1.0]
    if problem.scenario.batteries:  # Only whole searches choose a dispatch.
        shares = shares[:_SEARCHES]
    front: list[_Point] = []
    tries: dict[tuple[float, ...], int] = {}
    evaluations, notes, ends_at = 0, [], time.perf_counter() + budget.seconds
    for number, share in enumerate(shares):
        seconds = (ends_at - time.perf_counter()) * share / sum(shares[number:])
        if front and ((stop and stop()) or (budget.evaluations is None and seconds <= 0)):
            break
        own = replace(
            budget,
            seconds=max(0.0, seconds),
            evaluations=budget.evaluations and round(budget.evaluations * share),
            seed=budget.seed + number,
        )
        if method == DEFAULT_METHOD:
            weights = np.zeros(len(FIGURES))
            weights[indices], known = _aim(
                front, number, tries, indices[1] in (MAKESPAN, TARDINESS)
            )
        if method != DEFAULT_METHOD:
            outcome = solve(aimed, own, method, parameters, progress, stop)
        elif problem.scenario.batteries:
            outcome = solve(replace(aimed, weights=weights), own, method, parameters, None, stop)
        else:
            outcome = extend_front(
                replace(aimed, weights=weights),
                own,
                settings,
                stop,
                [point.schedule for point in known],
                dict(zip(indices, _harmless_figures(front), strict=True)),
                _HEATS[number % len(_HEATS)] if number >= _SEARCHES else None,
            )
        for schedule in (outcome.schedule, *outcome.front):
            verdict = check(problem, schedule)
            first, second = (round(getattr(verdict.figures, name), 6) for name in names)
            front.append(_Point(verdict.rank[:2], first, second, verdict.rank[2], schedule))
        front, notes = _thinned(_undominated(front)), list(outcome.notes)
        evaluations += outcome.evaluations
        if progress:
            progress(min(1.0, sum(shares[: number + 1])), min(point.objective for point in front))
    best = min(front, key=lambda point: point.objective)
    return Outcome(best.schedule, [point.schedule for point in front], evaluations, notes)


def _shares(budget: Budget) -> list[float]:
    """Of the budget, for each search and then each anneal."""
    evaluations = budget.evaluations
    if evaluations is None:
        evaluations = int(budget.seconds * _EVALUATIONS_PER_SECOND)
    anneals = min(_MOST_ANNEALS, evaluations // _EVALUATIONS_PER_ANNEAL)
    searching = _SEARCHES_SHARE if anneals else 1.0
    return [searching / _SEARCHES] * _SEARCHES + [(1 - searching) / (anneals or 1)] * anneals


def _undominated(points: list[_Point]) -> list[_Point]:
    """Of the least harmful points, those that no other beats on both figures."""
    points = sorted(points, key=lambda point: point[:4])
    front = points[:1]
    for point in points:
        if point.harm == front[0].harm and point.second < front[-1].second:
            front.append(point)
    return front


def _thinned(front: list[_Point]) -> list[_Point]:
    """Drops the points that add the least area, while there are too many to read."""
    while len(front) > _MOST_PLANS:
        first, second = np.array([point[1:3] for point in front]).T
        del front[1 + int(np.argmin(np.diff(first)[1:] * -np.diff(second)[:-1]))]
    return front


def _harmless_figures(front: list[_Point]) -> Floats:
    figures = [point[1:3] for point in front if point.harm == (0, 0)]
    return np.array(figures, dtype=float).reshape(-1, 2).T


def _aim(
    front: list[_Point], number: int, tries: dict[tuple[float, ...], int], second_is_time: bool
) -> tuple[tuple[float, float], list[_Point]]:
    """The weights for a search, and the plans that it starts from."""
    if not front:
        return (1.0, _TIE_BREAK), []
    # A figure of 0, such as no tardiness, gives no scale, and must not hold back the other one.
    width = front[-1].first - front[0].first or abs(front[0].first) or 1 / _TIE_BREAK
    height = front[0].second - front[-1].second or abs(front[0].second) or 1.0
    if number in (1, _SEARCHES - 2, _SEARCHES - 1) or len(front) < 2:
        weights = (
            (_TIE_BREAK / width, 1 / height) if number % 2 else (1 / width, _TIE_BREAK / height)
        )
    else:
        holes = {
            (right.first - left.first, left.second - right.second): [left, right]
            for left, right in pairwise(front)
        }
        hole = max(holes, key=lambda hole: hole[0] * hole[1] / 3 ** tries.get(hole, 0))
        tries[hole], lean = tries.get(hole, 0) + 1, _LEANS[number % len(_LEANS)]
        weights = (1 / hole[0], lean / hole[1]) if second_is_time else (lean / hole[0], 1 / hole[1])
        if number >= _SEARCHES:
            return weights, [holes[hole][number % 2]]
    best_first = sorted(front, key=lambda point: np.dot(weights, point[1:3]))
    return weights, best_first[:_SEEDS]
