"""A problem with a horizon that is long enough for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from optimisers.kernels.lists.placing import Placer, Recipe, Rooms, place_all
from optimisers.memetic.placers import rooms_above, unlimited_rooms
from optimisers.memetic.shop import (
    build_shop,
    highest_idle_power,
    shortest_steps,
)
from twin.errors import InputError
from twin.model.arrays import NEVER, Ints
from twin.model.problem import MOST_STEPS, Problem

Result = TypeVar("Result")
_WEEK_MINUTES = 7 * 1440


class NoRoomError(Exception):
    """An operation does not fit within the horizon."""

    def __init__(self, operation: int, after_step: int) -> None:
        self.operation, self.after_step = operation, after_step


class Site:
    """What all threads of one search share."""

    def __init__(self, problem: Problem, horizon: int) -> None:
        self.problem = problem
        self.shop = build_shop(problem, horizon)
        pins = np.flatnonzero(self.shop.pinned)
        self.pins = pins[np.argsort(problem.operations.pinned_start[pins], kind="stable")]
        self.limited = bool(self.shop.limited_before[-1])

    def recipe(self, keys: Any, mode: Ints, not_before: Ints | None = None) -> Recipe:
        """Pins, then the rest in order of `keys`, as far as the routes allow."""
        operations, free = self.problem.operations, self.shop.free
        order = np.concatenate(
            (self.pins, free[np.argsort(self.route_keys(keys)[free], kind="stable")])
        )
        pinned = self.shop.pinned > 0
        return Recipe(
            order=order,
            mode=np.where(pinned, operations.planned_mode, mode),
            not_before=np.where(
                pinned, operations.pinned_start, 0 if not_before is None else not_before
            ),
        )

    @cached_property
    def unlimited_rooms(self) -> Rooms:
        """The room if there were no limits."""
        return unlimited_rooms(self.shop)

    @cached_property
    def cautious_rooms(self) -> Rooms:
        """The room under the limits if every waiting machine is on."""
        return rooms_above(self.shop, highest_idle_power(self.problem), use_surplus=False)

    @cached_property
    def hopeful_rooms(self) -> Rooms | None:
        """The room if every waiting machine that may be off is; None if that is no more."""
        machines, idle_kw = self.problem.machines, highest_idle_power(self.problem)
        rests = machines.may_turn_off | ~machines.on_after_last
        lowest_kw = np.where(rests, np.minimum(machines.off_kw, idle_kw), idle_kw)
        if self.limited and (self.shop.clipped or (lowest_kw < idle_kw).any()):
            return rooms_above(self.shop, lowest_kw, use_surplus=True)
        return None

    def route_keys(self, keys: Any) -> Ints:
        """`keys` as whole numbers, raised where they would fall along a job's route."""
        lift = self.problem.operations.job * (4 * NEVER)
        raised: Ints = np.maximum.accumulate(keys.clip(-NEVER, NEVER).astype(np.int64) + lift)
        return raised - lift


def placed(placer: Placer, recipe: Recipe) -> tuple[Ints, Ints]:
    """The starts and modes that a recipe gives, in the placer's own arrays. Raises NoRoomError."""
    stuck = place_all(placer, recipe)
    if stuck >= 0:
        after_step = max(placer.finish, recipe.not_before[stuck])
        raise NoRoomError(stuck, int(max(after_step, placer.shop.release[stuck])))
    return placer.start[: placer.shop.size], placer.mode


def with_room(problem: Problem, attempt: Callable[[Site], Result], at_least: int = 0) -> Result:
    """`attempt` on a site whose horizon is doubled for as long as it raises NoRoomError."""
    horizon = _first_horizon(problem, at_least)
    while True:
        try:
            return attempt(Site(problem, min(horizon, MOST_STEPS - 1)))
        except NoRoomError as error:
            _require_hope(problem, error, horizon)
            horizon *= 2


def _first_horizon(problem: Problem, at_least: int) -> int:
    """Past everything that is given, by about twice what the work takes."""
    operations, modes, grid = problem.operations, problem.modes, problem.grid
    steps = np.maximum.reduceat(modes.steps, operations.first_mode[:-1])
    share = np.repeat(1 / np.diff(operations.first_mode), np.diff(operations.first_mode))
    busiest = max(
        np.bincount(modes.machine, modes.steps * share).max(initial=0),
        np.bincount(operations.job, shortest_steps(problem)).max(initial=0),
    )
    # Work may wait for a limit to lift, or for a better price.
    worth_waiting = {"limit_kw": 2 * _WEEK_MINUTES, "demand_limit_kw": 2 * _WEEK_MINUTES}
    changes = [
        min(series.minutes.max(initial=0), worth_waiting.get(key, 2 * 1440))
        for key, series in problem.series.items()
    ]
    given = max(
        at_least,
        problem.cover_steps,
        problem.jobs.release.max(initial=0),
        problem.machines.first_ready.max(initial=0),
        grid.up(np.nan_to_num(operations.planned_minute).max(initial=0)),
        grid.up(max(changes)),
    )
    interval = grid.up(problem.scenario.supply.demand_minutes)
    return int(given + 2 * busiest + 4 * steps.max(initial=0) + 2 * interval)


def _require_hope(problem: Problem, error: NoRoomError, horizon: int) -> None:
    """Shifts repeat weekly, so what has found no room in two weeks of them never will."""
    minute = problem.timebase.minute
    spans = (span for machine in problem.scenario.machines for span in machine.unavailable)
    reopened = problem.grid.up(max((minute(until) for _, until in spans), default=0))
    waited = horizon - max(error.after_step, reopened) - 2 * problem.modes.steps.max()
    waited -= problem.machines.changeover_steps.max()
    place = "jobs[{!r}].operations[{}]".format(*problem.name(error.operation))
    if waited > problem.grid.up(2 * _WEEK_MINUTES):
        raise InputError("is longer than any shift of its machines", place=place)
    if horizon >= MOST_STEPS - 1:
        cause = f"cannot start within {MOST_STEPS:,} steps; raise `step_seconds`"
        raise InputError(cause, place=place)
