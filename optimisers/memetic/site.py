"""A problem with a horizon that is long enough for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from optimisers.kernels.lists.placer import ActivityList, Placer, Rooms
from optimisers.kernels.lists.placing import place_all
from optimisers.memetic.horizon import WEEK_MINUTES, first_horizon, look_ahead
from optimisers.memetic.placers import rooms_above, unlimited_rooms
from optimisers.memetic.rules import jobs_in_order
from optimisers.memetic.shop import build_shop, has_shifts, highest_idle_power
from twin.errors import InputError
from twin.model.arrays import NEVER, Ints
from twin.model.problem import MOST_STEPS, Problem

Result = TypeVar("Result")
_MOST_HOLIDAYS_IN_A_ROW = 45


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
        self.has_shifts = has_shifts(problem)
        self.limited = bool(self.shop.limited_before[-1])

    def activity_list(self, keys: Any, mode: Ints, not_before: Ints | None = None) -> ActivityList:
        """Pins, then the rest in order of `keys`, as far as the routes allow."""
        operations, free = self.problem.operations, self.shop.free
        pinned = self.shop.pinned > 0
        key = self.route_keys(np.where(pinned, -NEVER, keys))
        return ActivityList(
            order=np.concatenate((self.pins, free[np.argsort(key[free], kind="stable")])),
            key=key,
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
        """`keys` as whole numbers, raised where they would fall along a route or an assembly."""
        lift = self.problem.operations.job * (4 * NEVER)
        raised: Ints = np.maximum.accumulate(keys.clip(-NEVER, NEVER).astype(np.int64) + lift)
        raised -= lift
        for own, parts in self.assemblies:
            raised[own] = np.maximum(raised[own], raised[parts].max())
        return raised

    @cached_property
    def assemblies(self) -> list[tuple[slice, Ints]]:
        """The operations of each job that waits for others, and their last ones. Parts first."""
        waits, firsts = self.problem.waits, self.problem.jobs.first_operation
        return [
            (slice(*firsts[job : job + 2]), firsts[parts + 1] - 1)
            for job in (jobs_in_order(self.problem) if len(waits.after) else ())
            if len(parts := waits.after[slice(*waits.first_after[job : job + 2])])
        ]

    def placed(self, placer: Placer, activities: ActivityList) -> tuple[Ints, Ints]:
        """The starts and modes that a list gives, in the placer's arrays. Raises NoRoomError."""
        shop, stuck = self.shop, place_all(placer, activities)
        if stuck >= 0:
            after_step = max(placer.finish, activities.not_before[stuck], shop.release[stuck])
            raise NoRoomError(stuck, int(after_step))
        # A rule may only give way where waiting does not help, not even over a weekend.
        may_help = self.has_shifts and placer.excess and 2 * shop.horizon < MOST_STEPS
        if may_help and placer.finish + _pattern_steps(self.problem, 1) > shop.horizon:
            raise NoRoomError(0, shop.horizon)
        return placer.start[: shop.size], placer.mode


def with_room(problem: Problem, attempt: Callable[[Site], Result], at_least: int = 0) -> Result:
    """`attempt` on a site whose horizon is doubled for as long as it raises NoRoomError."""
    ahead = look_ahead(problem)
    horizon = first_horizon(problem, max(at_least, ahead))
    while True:
        try:
            site = Site(problem, min(horizon, MOST_STEPS - 1))
            site.shop.look_ahead = ahead
            return attempt(site)
        except NoRoomError as error:
            _require_hope(problem, error, horizon)
            horizon *= 2


def _pattern_steps(problem: Problem, weeks: int) -> int:
    """A time that holds every shift so many times, since shifts repeat weekly but for holidays."""
    holidays = min(len(problem.scenario.holidays), _MOST_HOLIDAYS_IN_A_ROW)
    return problem.grid.up(weeks * WEEK_MINUTES + (1 + 1.5 * holidays) * 1440)


def _require_hope(problem: Problem, error: NoRoomError, horizon: int) -> None:
    """What has found no room in two weeks of shifts never will."""
    minute = problem.timebase.minute
    spans = (span for machine in problem.scenario.machines for span in machine.unavailable)
    reopened = problem.grid.up(max((minute(until) for _, until in spans), default=0))
    waited = horizon - max(error.after_step, reopened) - 2 * problem.modes.steps.max()
    trips = np.arange(len(problem.trips))
    away = problem.back(trips, np.full_like(trips, error.after_step)).max() - error.after_step
    waited -= problem.machines.changeover_steps.max() + 2 * away + problem.waits.min_steps.max()
    place = "jobs[{!r}].operations[{}]".format(*problem.name(error.operation))
    if waited > _pattern_steps(problem, 2):
        raise InputError("is longer than any shift of its machines", place=place)
    if horizon >= MOST_STEPS - 1:
        cause = f"cannot start within {MOST_STEPS:,} steps; raise `step_seconds`"
        raise InputError(cause, place=place)
