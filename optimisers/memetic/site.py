"""A problem with a horizon that is long enough for it, and the placers that work within it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from optimisers.kernels.placing import Placer, Recipe, place_all
from optimisers.kernels.structs import ints
from optimisers.memetic.shop import (
    build_shop,
    highest_idle_power,
    quantised,
    running_sum,
    shortest_steps,
)
from twin.errors import InputError
from twin.model.arrays import Floats, Ints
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
        """Pins, then the rest in order of `keys`, which must not fall along a job's route."""
        operations, free = self.problem.operations, self.shop.free
        order = np.concatenate((self.pins, free[np.argsort(keys[free], kind="stable")]))
        pinned = self.shop.pinned > 0
        return Recipe(
            order=order,
            mode=np.where(pinned, operations.planned_mode, mode),
            not_before=np.where(
                pinned, operations.pinned_start, 0 if not_before is None else not_before
            ),
        )

    def new_placer(self, *, hopeful: bool = False) -> Placer:
        """A placer that takes waiting machines to be on or, if `hopeful`, off wherever they may."""
        shop, machines = self.shop, self.problem.machines
        supply = self._hopeful_supply if hopeful else self._cautious_supply
        first_slot = running_sum(np.bincount(shop.machine, minlength=shop.machines) + 1)
        slots = ints(first_slot[-1])
        slots[first_slot[:-1]] = shop.size + np.arange(shop.machines)
        rooms = {name: supply[name].copy() for name in ("room_kw", "room_energy")}
        return Placer(
            shop=shop,
            haste=1.0,
            start=ints(shop.size + shop.machines),
            end=np.concatenate((ints(shop.size), machines.first_ready)),
            mode=ints(shop.size),
            first_slot=first_slot,
            last_slot=first_slot[:-1].copy(),
            slots=slots,
            slot_of=ints(shop.size),
            listed=ints(shop.size),
            cost_before=np.zeros(shop.size + 1),
            harm_before=np.zeros(shop.size + 1),
            finish_before=ints(shop.size + 1),
            reach_before=ints(shop.size + 1),
            **supply | rooms,
        )

    @cached_property
    def may_hope(self) -> bool:
        """Whether a hopeful placer sees more room under the limits than a cautious one."""
        lower = (self._lowest_idle_kw < highest_idle_power(self.problem)).any()
        return self.limited and bool(lower or self.shop.clipped)

    @cached_property
    def _lowest_idle_kw(self) -> Floats:
        machines = self.problem.machines
        rests = machines.may_turn_off | ~machines.on_after_last
        idle_kw = highest_idle_power(self.problem)
        return np.where(rests, np.minimum(machines.off_kw, idle_kw), idle_kw)

    @cached_property
    def _cautious_supply(self) -> dict[str, Any]:
        return self._supply(quantised(highest_idle_power(self.problem)), use_surplus=False)

    @cached_property
    def _hopeful_supply(self) -> dict[str, Any]:
        return self._supply(quantised(self._lowest_idle_kw), use_surplus=True)

    def _supply(self, idle_kw: Floats, use_surplus: bool) -> dict[str, Any]:
        shop, nothing = self.shop, np.zeros(0)
        fields: dict[str, Any] = dict.fromkeys(
            ("room_kw", "room_energy", "extra_kw", "extra_before"), nothing
        )
        fields |= {"idle_kw": idle_kw, "first_step": running_sum(shop.steps)}
        fields |= dict.fromkeys(("excess_kw", "excess_energy"), np.zeros(len(shop.steps)))
        if not self.limited:
            return fields
        first_step, first_segment = fields["first_step"], shop.first_segment[:-1]
        above_kw = shop.segment_kw - np.repeat(idle_kw[shop.machine], np.diff(shop.first_segment))
        extra_kw = np.repeat(above_kw, shop.segment_steps)
        standing_kw = shop.other_kw + idle_kw.sum()
        settled = 0
        if shop.capped:
            room_kw = np.maximum(0, shop.limit_kw - standing_kw)
            peak_kw = np.maximum.reduceat(above_kw, first_segment)
            fields |= {"capped": 1, "room_kw": room_kw, "extra_kw": extra_kw}
            fields["excess_kw"] = np.maximum(0, peak_kw - room_kw[-1])
            settled = _last_change(room_kw)
        if np.isfinite(shop.interval_limit).any():
            length = shop.interval_steps
            used = np.bincount(
                shop.interval_of, standing_kw if use_surplus else standing_kw.clip(0)
            )
            used[0] += shop.drawn
            used[-1] += standing_kw[-1] * (-(len(standing_kw) + shop.interval_lead) % length)
            room, before = np.maximum(0, shop.interval_limit - used), running_sum(extra_kw)
            reach = np.minimum(
                np.arange(len(extra_kw)) + length, np.repeat(first_step[1:], shop.steps)
            )
            fullest = np.maximum.reduceat(before[reach] - before[:-1], first_step[:-1])
            fields |= {"metered": 1, "room_energy": room, "extra_before": before}
            fields["excess_energy"] = np.maximum(0, fullest - room[-1])
            settled = max(settled, _last_change(room) * length)
        return fields | {"settled": settled}


def _last_change(values: Floats) -> int:
    return int(np.flatnonzero(values[1:] != values[:-1]).max(initial=-1)) + 1


def placed(placer: Placer, recipe: Recipe) -> tuple[Ints, Ints]:
    """The starts and modes that a recipe gives, in the placer's own arrays. Raises NoRoomError."""
    stuck = place_all(placer, recipe)
    if stuck >= 0:
        after_step = max(placer.finish_before[placer.placed], recipe.not_before[stuck])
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
    changes = [problem.series[key].minutes.max(initial=0) for key in problem.series]
    given = max(
        at_least,
        problem.cover_steps,
        problem.jobs.release.max(initial=0),
        problem.machines.first_ready.max(initial=0),
        grid.up(np.nan_to_num(operations.planned_minute).max(initial=0)),
        grid.up(min(max(changes), 2 * _WEEK_MINUTES)),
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
