"""What is left to do, as a scenario that begins now."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.orders import Order, Slot, Task
from twin.control.floor.running import remainder
from twin.control.floor.sensing import drawn_kwh
from twin.control.planning.conditions import expected_up_ts, machine_now, warm_up
from twin.control.planning.projection import project, requested_steps
from twin.control.planning.site import site_series
from twin.control.view import OffView
from twin.model.arrays import Floats
from twin.model.base import Moment
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Job, Mode, Operation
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

    def ts(self, step: float) -> float:
        return self.origin_ts + float(step) * self.problem.scenario.step_seconds

    @property
    def end(self) -> np.ndarray:
        return self.schedule.start + self.problem.modes.steps[self.schedule.mode]


def grid_now(floor: Floor, now_ts: float) -> tuple[float, int]:
    """The start of the step that holds now, and a step's seconds.

    Steps follow the scenario's grid, unless metering intervals matter and do not fit it.
    """
    scenario, supply = floor.scenario, floor.scenario.supply
    step, anchor_ts = scenario.step_seconds, floor.timebase.ts(0.0)
    if (
        supply.demand_limit_kw is not None
        or supply.demand_charge_per_kw
        or scenario.objective.peak_demand_kw
        or any(
            each.demand_limit_kw is not None for each in floor.state.supply.curtailments.values()
        )
    ):
        step = math.gcd(step, supply.demand_minutes * 60)
        anchor_ts = interval_start(now_ts, supply.demand_minutes, floor.timebase.zone)
    return anchor_ts + (now_ts - anchor_ts + 1e-3) // step * step, step


def residual(
    floor: Floor, timetable: Timetable, now_ts: float, minutes: float, near: bool = False
) -> Residual:
    """The plant from now on, covering `minutes`. If `near`, later work and prices are left out."""
    origin_ts, step_seconds = grid_now(floor, now_ts)
    until_ts = now_ts + minutes * 60
    work = _Work(floor, timetable, origin_ts, now_ts, until_ts if near else math.inf)
    scenario, zone, length = (
        floor.scenario,
        floor.timebase.zone,
        floor.scenario.supply.demand_minutes,
    )
    until_ts = interval_start(max(until_ts, work.near_end_ts) - 1, length, zone) + length * 60
    steps = max(1, math.ceil((until_ts - origin_ts) / step_seconds))

    since_ts = origin_ts - length * 60
    keys = ["limit_kw", "demand_limit_kw", *([] if near else ["price_per_kwh", "carbon_g_per_kwh"])]
    ahead_ts = until_ts if near else now_ts + SERIES_AHEAD_SECONDS
    series = {key: floor.supply.window(key, origin_ts, since_ts, ahead_ts) for key in keys}
    site, other_sd_kw = site_series(floor, origin_ts, ahead_ts, step_seconds, steps)
    supply = {key: each.pairs(-float(length)) for key, each in (series | site).items()}
    if np.isinf(series["demand_limit_kw"].values).all():
        supply["demand_limit_kw"] = None  # type: ignore[assignment]
    end_ts = None if scenario.end is None or near else floor.timebase.ts(scenario.end)
    if end_ts and not now_ts < end_ts <= now_ts + MOST_COVERED_STEPS * step_seconds:
        end_ts = None
    problem = compile_problem(
        scenario.model_copy(
            update={
                "start": datetime.fromtimestamp(origin_ts, UTC),
                "end": (end_ts - origin_ts) / 60 if end_ts else None,
                "cover_until": steps * step_seconds / 60,
                "step_seconds": step_seconds,
                "supply": scenario.supply.model_copy(
                    update={"price_per_kwh": None, "carbon_g_per_kwh": None}
                    | supply
                    | {
                        "drawn_kwh": drawn_kwh(floor, origin_ts, now_ts),
                        "month_peak_kw": floor.state.supply.month_peak_kw,
                    }
                ),
                "machines": [
                    machine_now(floor, name, origin_ts, step_seconds, now_ts, near)
                    for name in floor.machines
                ],
                "jobs": work.jobs,
            }
        )
    )
    offs = wanted_offs(floor, timetable, problem, origin_ts)
    schedule = project(problem, requested_steps(problem), offs)
    return Residual(problem, schedule, origin_ts, steps, work.tasks, work.choices, other_sd_kw)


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


class _Work:
    """The jobs of a residual scenario: running work pinned, and waiting work at its slot."""

    def __init__(
        self, floor: Floor, timetable: Timetable, origin_ts: float, now_ts: float, until_ts: float
    ) -> None:
        self.floor, self.timetable = floor, timetable
        self.origin_ts, self.now_ts, self.until_ts = origin_ts, now_ts, until_ts
        self.jobs: list[Job] = []
        self.tasks: list[Task | None] = []
        self.choices: list[int] = []
        self.near_end_ts = now_ts
        """When the work that may start before the next step would end, with room to overrun."""
        self._placed: set[str] = set()
        for order in floor.state.book.orders.values():
            self._add_order(order)
        for number, (name, record) in enumerate(floor.state.machines.items(), 1):
            if record.run and name not in self._placed:
                self._add_other(f"other work #{number}", None, self._running(name))
            elif mode := warm_up(floor, name, origin_ts, now_ts):
                pinned = Operation(modes=[mode], planned_start=0.0, pinned=True)
                self._add_other(f"warm-up #{number}", record.last_product, pinned)

    def _minute(self, moment: Moment | None) -> float | None:
        return None if moment is None else (self.floor.timebase.ts(moment) - self.origin_ts) / 60

    def _running(self, machine: str) -> Operation:
        self._placed.add(machine)
        up_ts = expected_up_ts(self.floor, machine, self.now_ts)
        mode = remainder(self.floor, machine, self.origin_ts, self.now_ts)
        start = 0.0 if up_ts is None else float(math.ceil((up_ts - self.origin_ts) / 60))
        return Operation(modes=[mode], planned_start=start, pinned=True)

    def _waiting(self, mode: Mode, ts: float | None) -> Operation:
        start_ts = max(self.now_ts, ts or 0.0)
        if start_ts <= self.now_ts + self.floor.settings.every_seconds:
            self.near_end_ts = max(self.near_end_ts, start_ts + min(mode.run_minutes, 720) * 75)
        start = None if ts is None else (ts - self.origin_ts) / 60
        return Operation(modes=[mode], planned_start=start)

    def _add_order(self, order: Order) -> None:
        operations, release_ts = [], self.floor.timebase.ts(order.job.release)
        for task in order.tasks[max(order.begun - 1, 0) :]:
            if task.state == "done":
                continue
            if task.state == "running":
                slot = task.slot
                operations.append(self._running(str(task.machine)))
            else:
                slot = self.timetable.slot(task)
                if max(slot.ts or 0.0, release_ts) >= self.until_ts:
                    break
                operations.append(
                    self._waiting(
                        self.floor.mode(order, task, slot.mode),
                        None if slot.ts is None else max(slot.ts, release_ts),
                    )
                )
            self.tasks.append(task)
            self.choices.append(slot.mode)
        if operations:
            job, binding = order.job, not order.cancelled
            update = {
                "operations": operations,
                "release": self._minute(job.release),
                "due": self._minute(job.due) if binding else None,
                "deadline": self._minute(job.deadline) if binding else None,
            }
            self.jobs.append(job.model_copy(update=update))

    def _add_other(self, name: str, product: str | None, operation: Operation) -> None:
        while name in self.floor.state.book.orders:
            name += "'"
        self.jobs.append(Job(id=name, product=product, operations=[operation]))
        self.tasks.append(None)
        self.choices.append(0)
