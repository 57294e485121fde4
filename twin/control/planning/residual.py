"""What is left to do, as a scenario that begins now."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twin.control.floor.feeders import feeder_beyond_kw
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot, Task
from twin.control.floor.sensing import drawn_kwh
from twin.control.floor.supply import capacity_key, feeder_key
from twin.control.planning.conditions import machine_now
from twin.control.planning.projection import project, requested_steps
from twin.control.planning.remaining_work import RemainingWork
from twin.control.planning.rooms import SupplyRoom
from twin.control.view import OffView
from twin.model.arrays import Flags, Floats, Ints
from twin.model.base import Moment
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.schedule import Off, Schedule
from twin.model.timebase import interval_start

SERIES_AHEAD_SECONDS = 31 * 86_400
MOST_COVERED_STEPS = 50_000
"""An `end` further off than this binds no work yet, and covering it would slow every step."""


class Timetable(NamedTuple):
    """When the waiting tasks and the turn-offs are meant to happen."""

    slot: Callable[[Task], Slot]
    offs: list[OffView]


def published(floor: Floor) -> Timetable:
    return Timetable(lambda task: task.slot, floor.state.planned_offs)


def expected(floor: Floor) -> Timetable:
    """What the line will really do: a plan only if it listens, and turn-offs only if we switch."""
    if floor.state.line_ignores_plans:
        return Timetable(lambda task: Slot(task.own.ts or 0.0, task.own.mode), [])
    return published(floor)._replace(offs=[]) if floor.state.mode == "advise" else published(floor)


@dataclass(frozen=True, eq=False)
class Residual:
    """A timetable rolled forward from the live state. Each operation has only its chosen mode."""

    problem: Problem
    schedule: Schedule
    origin_ts: float
    steps: int
    """How far it is to be forecast."""
    tasks: list[Task | None]
    """Per operation. None stands for a warm-up, or for work that belongs to no known job."""
    choices: list[int]
    """Per operation, which of its task's modes that is."""
    other_sd_kw: Floats | None
    offs: list[Off]

    def ts(self, step: float) -> float:
        return self.origin_ts + float(step) * self.problem.scenario.step_seconds

    @cached_property
    def end(self) -> Ints:
        return self.problem.ends(self.schedule.start, self.schedule.mode)

    @cached_property
    def _guarded(self) -> tuple[Residual, Flags]:
        supplies: list[SupplyRoom] = []

        def supply() -> SupplyRoom:
            supplies.append(SupplyRoom(self.problem, self.steps, self.offs))
            return supplies[-1]

        schedule = project(self.problem, requested_steps(self.problem), self.offs, supply=supply)
        return replace(self, schedule=schedule), supplies[-1].broken_intervals()

    @property
    def has_limit(self) -> bool:
        series, keys = self.problem.series, ("limit_kw", "demand_limit_kw")
        limited = any(np.isfinite(series[key].values).any() for key in keys)
        return limited or "feeders" in self.problem.rules

    @property
    def guarded(self) -> Residual:
        """The same, with the starts put off that the guard will have to hold."""
        return self._guarded[0] if self.has_limit else self

    @property
    def broken_intervals(self) -> Flags:
        """The metering intervals in which holding starts will not keep the limits."""
        return self._guarded[1]


def grid_now(floor: Floor, now_ts: float) -> tuple[float, int]:
    """The start of the step that holds now, and a step's seconds.

    Steps follow the scenario's grid, unless metering intervals matter and do not fit it.
    """
    scenario, supply = floor.scenario, floor.scenario.supply
    step, anchor_ts = scenario.step_seconds, floor.timebase.ts(0.0)
    if (
        supply.demand_limit_kw is not None
        or supply.demand_charge_per_kw
        or scenario.tariff.demand
        or scenario.objective.peak_demand_kw
        or any(
            each.demand_limit_kw is not None for each in floor.state.supply.curtailments.values()
        )
    ):
        step = math.gcd(step, supply.demand_minutes * 60)
        anchor_ts = interval_start(now_ts, supply.demand_minutes, floor.timebase.zone)
    return anchor_ts + (now_ts - anchor_ts + 1e-3) // step * step, step


def residual(floor: Floor, timetable: Timetable, now_ts: float, minutes: float) -> Residual:
    """The plant from now on, covering `minutes`."""
    origin_ts, step_seconds = grid_now(floor, now_ts)
    work = RemainingWork(floor, timetable.slot, origin_ts, now_ts)
    scenario, length = floor.scenario, floor.scenario.supply.demand_minutes
    until_ts = interval_start(now_ts + minutes * 60 - 1, length, floor.timebase.zone) + length * 60
    steps = max(1, math.ceil((until_ts - origin_ts) / step_seconds))
    since_ts, ahead_ts = origin_ts - length * 60, now_ts + SERIES_AHEAD_SECONDS

    def pairs(key: str) -> list[tuple[Moment, float | None]]:
        return floor.supply.window(key, origin_ts, since_ts, ahead_ts).pairs(-float(length))

    def limit(key: str) -> list[tuple[Moment, float | None]] | None:
        values = pairs(key)
        return values if any(value is not None for _, value in values) else None

    site, other_sd_kw = floor.site.series(origin_ts, ahead_ts, step_seconds, steps)
    supply = {
        **{key: limit(key) for key in ("limit_kw", "demand_limit_kw")},
        **{key: pairs(key) for key in ("price_per_kwh", "carbon_g_per_kwh")},
        **{key: each.pairs(-float(length)) for key, each in site.items()},
        "drawn_kwh": drawn_kwh(floor, origin_ts, now_ts),
        **dict.fromkeys(("demand_charge_per_kw", "month_peak_kw"), 0.0),  # The tariff has them.
    }
    feeders = []
    for feeder in scenario.feeders:
        beyond_kw = feeder_beyond_kw(floor, feeder, now_ts)
        base_kw = [
            (at, (kw or 0.0) + beyond_kw) for at, kw in pairs(feeder_key("base_kw", feeder.id))
        ]
        limit_kw = limit(feeder_key("limit_kw", feeder.id))
        feeders.append(feeder.model_copy(update={"limit_kw": limit_kw, "base_kw": base_kw}))
    end_ts = None if scenario.end is None else floor.timebase.ts(scenario.end)
    if end_ts and not now_ts < end_ts <= now_ts + MOST_COVERED_STEPS * step_seconds:
        end_ts = None
    update = {
        "start": datetime.fromtimestamp(origin_ts, UTC),
        "end": (end_ts - origin_ts) / 60 if end_ts else None,
        "cover_until": steps * step_seconds / 60,
        "step_seconds": step_seconds,
        "supply": scenario.supply.model_copy(update=supply),
        "tariff": floor.account.tariff_for_search(origin_ts),
        "feeders": feeders,
        "resources": [
            resource.model_copy(update={"capacity": pairs(capacity_key(resource.id))})
            for resource in scenario.resources
        ],
        "machines": [
            machine_now(floor, name, origin_ts, step_seconds, now_ts) for name in floor.machines
        ],
        "routings": [],
        "jobs": work.jobs,
    }
    problem = compile_problem(scenario.model_copy(update=update))
    offs = wanted_offs(floor, timetable, problem, origin_ts)
    schedule = project(problem, requested_steps(problem), offs)
    return Residual(
        problem, schedule, origin_ts, steps, work.tasks, work.choices, other_sd_kw, offs
    )


def wanted_offs(
    floor: Floor, timetable: Timetable, problem: Problem, origin_ts: float
) -> list[Off]:
    """The timetable's turn-offs in steps. A machine that we turned off wakes when we said."""
    number = {name: n for n, name in enumerate(floor.machines)}

    def step(ts: float) -> int:
        return max(0, problem.grid.down((ts - origin_ts + 1) / 60))

    offs = [
        Off(number[name], 0, step(record.switch.ready_ts))
        for name, record in floor.state.machines.items()
        if record.switch.ready_ts is not None and problem.machines.off_now[number[name]]
    ]
    for off in timetable.offs:
        if off.machine in number and (off.ready_ts is None or off.ready_ts > origin_ts):
            ready = None if off.ready_ts is None else step(off.ready_ts)
            offs.append(Off(number[off.machine], step(off.off_ts), ready))
    return offs
