"""Chooses starts and the batteries' dispatch together, around a search that knows no batteries.

The search runs on stand-ins for the problem, in which the batteries appear either as room under
the limits or as a fixed dispatch. Each schedule that it finds is given its best dispatch, and the
checker judges the two together. A small shop is then annealed with the dispatch counted exactly.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimisers.battery_anneal import anneal, is_small
from optimisers.outcome import Outcome, Progress, Stop
from twin.levers.plan_dispatch import Dispatched, dispatched
from twin.model.arrays import FIGURES, Floats
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.search import Budget

Search = Callable[[Problem, Budget], Outcome]

_ROUNDS = 8
_SMALL_SHARE = 0.2
"""The share of the budget that the rounds take where annealing follows."""
_EVALUATIONS_PER_MOVE = 10


def search_with_batteries(
    problem: Problem,
    budget: Budget,
    search: Search,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """The best schedule found, with its dispatch."""
    began, done = time.perf_counter(), 0

    def spent() -> float:
        if stop and stop():
            return 1.0
        if budget.evaluations is not None:
            return done / budget.evaluations if budget.evaluations else 1.0
        return (time.perf_counter() - began) / budget.seconds if budget.seconds else 1.0

    stand_ins = _StandIns(problem)
    share = _SMALL_SHARE if is_small(problem, problem.cover_steps) else 1.0
    for number in range(_ROUNDS):
        if number and spent() >= share:
            break
        own = max(0.0, share - spent()) / (_ROUNDS - number)
        evaluations = budget.evaluations and max(1, round(own * budget.evaluations))
        part = Budget(own * budget.seconds, evaluations, budget.threads, budget.seed + number)
        outcome = search(stand_ins.next(number), part)
        done += evaluations or outcome.evaluations
        if stand_ins.take(dispatched(problem, outcome.schedule)):
            chosen = outcome
        if progress:
            progress(min(1.0, spent()), stand_ins.best.verdict.figures.objective)
        if not is_small(problem, stand_ins.best.verdict.layout.steps):
            share = 1.0
    best, so_far = stand_ins.best, spent()
    if so_far < 1 and is_small(problem, best.verdict.layout.steps):

        def annealed() -> float:
            nonlocal done
            done += _EVALUATIONS_PER_MOVE
            return (spent() - so_far) / (1 - so_far)

        best = anneal(problem, best, budget.seed, annealed)
    front = [dispatched(problem, schedule).schedule for schedule in chosen.front]
    return Outcome(best.schedule, front, done, chosen.notes)


class _StandIns:
    """Rounds take turns. One tries a share of the batteries' power as room, found by halving,
    and the next takes the dispatch of that schedule as given, which it can then surely have."""

    best: Dispatched
    _last: Dispatched

    def __init__(self, problem: Problem) -> None:
        scenario = problem.scenario
        self._power_kw = sum(battery.kw for battery in scenario.batteries)
        self._bare = replace(problem, scenario=scenario.model_copy(update={"batteries": []}))
        self._kept, self._broken, self._share = 0.0, 1.0, 1.0
        self._taken = 0

    def take(self, found: Dispatched) -> bool:
        """Note a round's result. Returns whether it is the best so far."""
        is_best = not self._taken or found.verdict.rank < self.best.verdict.rank
        if self._taken % 2 == 0:
            if found.verdict.harm:
                self._broken = self._share
            else:
                self._kept = self._share
            self._share = (self._kept + self._broken) / 2
        self._last, self._taken = found, self._taken + 1
        if is_best:
            self.best = found
        return is_best

    def next(self, number: int) -> Problem:
        series = dict(self._bare.series)
        if number % 2 == 0 and self._kept < 1:
            for key in ("limit_kw", "demand_limit_kw"):
                raised = series[key].values + self._share * self._power_kw
                series[key] = Steps(series[key].minutes, raised)
        else:
            source = self._last if number < _ROUNDS - 1 else self.best
            given_kw = source.verdict.batteries.kw.sum(axis=0)
            series["base_kw"] = _plus(series["base_kw"], -given_kw, self._bare.step_minutes)
        stand_in = replace(self._bare, series=series)
        return _seeded(stand_in, self._last.schedule) if number else stand_in


def _seeded(problem: Problem, schedule: Schedule) -> Problem:
    """The problem with `schedule` to begin from, unless it has starts of its own to keep to."""
    operations, weights = problem.operations, problem.weights.copy()
    if np.isfinite(operations.planned_minute[operations.pinned_start < 0]).any():
        return problem
    weights[FIGURES.index("shifted_minutes")] = 0
    minutes = schedule.start.astype(float) * problem.step_minutes
    operations = operations._replace(planned_minute=minutes, planned_mode=schedule.mode)
    return replace(problem, operations=operations, weights=weights)


def _plus(series: Steps, values: Floats, step_minutes: float) -> Steps:
    """A series with `values` added to its first steps."""
    edges = np.arange(len(values) + 1, dtype=float) * step_minutes
    added = Steps(edges, np.concatenate(([0], values, [0])))
    minutes = np.union1d(series.minutes, edges[np.diff(added.values) != 0])
    return Steps(minutes, np.append(series.values[0], series.at(minutes) + added.at(minutes)))
