"""A scenario compiled to a grid of steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.errors import InputError
from twin.model.arrays import (
    NEVER,
    Blocked,
    Floats,
    Ints,
    Jobs,
    Machines,
    Modes,
    Operations,
    SupplySteps,
)
from twin.model.calendar import Shift, Span, closed_spans, merge_spans
from twin.model.scenario import Scenario
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.model.timebase import Timebase, interval_start

MOST_STEPS = 20_000_000
_HAIR_STEPS = 1e-7


@dataclass(frozen=True)
class Grid:
    """Rounds minutes to steps."""

    step_minutes: float

    def up(self, minutes: float) -> int:
        """The first step edge at or after `minutes`."""
        return min(NEVER, math.ceil(minutes / self.step_minutes - _HAIR_STEPS))

    def down(self, minutes: float) -> int:
        """The last step edge at or before `minutes`."""
        return min(NEVER, math.floor(minutes / self.step_minutes + _HAIR_STEPS))

    def minutes(self, steps: float) -> float:
        """`steps` in minutes, free of float dust."""
        return round(steps * self.step_minutes, 9)


@dataclass(frozen=True, eq=False)
class Problem:
    """What every method and the checker work on. Make one with `compile_problem`."""

    scenario: Scenario
    timebase: Timebase
    grid: Grid
    jobs: Jobs
    operations: Operations
    modes: Modes
    machines: Machines
    weights: Floats
    """The objective's weights, in the order of FIGURES."""
    cover_steps: int
    """Figures and limits cover `max(cover_steps, last finish)` steps."""
    earlier_offs: tuple[tuple[int, ...], ...]
    """Per machine, the steps (0 or less) at which its recent turn-offs began."""
    series: dict[str, Steps]

    @property
    def step_minutes(self) -> float:
        return self.grid.step_minutes

    @property
    def step_hours(self) -> float:
        return self.grid.step_minutes / 60

    @property
    def size(self) -> int:
        """The number of operations."""
        return len(self.operations.job)

    @cached_property
    def lead_minutes(self) -> float:
        """How long the metering interval has been open at minute 0."""
        start_ts = self.timebase.start_ts
        if start_ts is None:
            return 0.0
        opened = interval_start(start_ts, self.scenario.supply.demand_minutes, self.timebase.zone)
        return (start_ts - opened) / 60

    def interval_edges(self, steps: int) -> Floats:
        """The edges, in minutes, of the metering intervals that the first `steps` steps touch."""
        length = self.scenario.supply.demand_minutes
        count = Grid(length).up(steps * self.step_minutes + self.lead_minutes)
        return np.arange(max(1, count) + 1) * float(length) - self.lead_minutes

    def interval_of_steps(self, steps: int) -> Ints:
        """For each of the first `steps` steps, the metering interval that holds its middle."""
        middles = (np.arange(steps) + 0.5) * self.step_minutes
        return np.searchsorted(self.interval_edges(steps), middles).astype(np.int64) - 1

    def demand_limits(self, edges: Floats) -> Floats:
        """Each interval's limit: the one at its start, or else at minute 0 for the first."""
        limits = self.series["demand_limit_kw"].at(edges[:-1])
        if math.isinf(limits[0]):
            limits[0] = self.series["demand_limit_kw"].at(np.zeros(1))[0]
        return limits

    def supply(self, steps: int) -> SupplySteps:
        """The supply over the first `steps` steps."""
        require_steps(steps)
        supply, series = self.scenario.supply, self.series
        edges: Floats = np.arange(steps + 1, dtype=float) * self.step_minutes
        interval_steps = max(1, round(supply.demand_minutes / self.step_minutes))
        interval_lead = round(self.lead_minutes / self.step_minutes) % interval_steps
        intervals = max(1, -(-(steps + interval_lead) // interval_steps))
        interval_edges = (np.arange(intervals + 1) * interval_steps - interval_lead) * 1.0
        return SupplySteps(
            limit_kw=series["limit_kw"].lowest(edges),
            other_kw=series["base_kw"].mean(edges) - series["generation_kw"].mean(edges),
            price_per_kwh=series["price_per_kwh"].mean(edges),
            carbon_kg_per_kwh=series["carbon_g_per_kwh"].mean(edges) / 1000,
            demand_limit_kw=self.demand_limits(interval_edges * self.step_minutes),
            interval_steps=interval_steps,
            interval_lead=interval_lead,
            drawn_kwh=float(supply.drawn_kwh),
            demand_charge_per_kw=float(supply.demand_charge_per_kw),
            month_peak_kw=float(supply.month_peak_kw),
        )

    def blocked(self, steps: int) -> Blocked:
        """The unavailable spans. Weekly shifts are laid out over the first `steps` steps."""
        minute, grid = self.timebase.minute, self.grid
        plant_closed = self._closed(self.scenario.shifts, steps)
        first, spans = [0], []
        for machine in self.scenario.machines:
            closed = plant_closed if machine.shifts is None else self._closed(machine.shifts, steps)
            given = [(minute(since), minute(until)) for since, until in machine.unavailable]
            spans += merge_spans(
                (max(0, grid.down(since)), grid.up(until))
                for since, until in given + closed
                if since < until
            )
            first.append(len(spans))
        since, until = np.array(spans, dtype=np.int64).reshape(-1, 2).T.copy()
        return Blocked(np.array(first, dtype=np.int64), since, until)

    def _closed(self, shifts: list[Shift], steps: int) -> list[Span]:
        if not shifts:
            return []
        if self.timebase.start_ts is None:
            raise InputError("is needed to place the weekly shifts", place="start")
        start_ts = self.timebase.start_ts
        until_ts = start_ts + steps * self.step_minutes * 60
        spans = closed_spans(shifts, self.timebase.zone, start_ts, until_ts)
        return [((since - start_ts) / 60, (until - start_ts) / 60) for since, until in spans]

    def profile(self, mode: int) -> Floats:
        """A mode's power in each of its steps."""
        own = slice(self.modes.first_segment[mode], self.modes.first_segment[mode + 1])
        return np.repeat(self.modes.segment_kw[own], self.modes.segment_steps[own])

    def name(self, operation: int) -> tuple[str, int]:
        """An operation's job id, and its number from 1."""
        job = self.operations.job[operation]
        return self.scenario.jobs[job].id, int(operation - self.jobs.first_operation[job]) + 1

    def current(self) -> Schedule | None:
        """The scenario's own schedule, if every operation has one. It may break rules."""
        minutes = self.operations.planned_minute
        if np.isnan(minutes).any():
            return None
        start = np.maximum(0, np.rint(minutes / self.step_minutes)).astype(np.int64)
        return Schedule(start, self.operations.planned_mode.copy())


def require_steps(steps: int, place: str | None = None) -> None:
    """Refuse a horizon that would not fit in memory."""
    if steps > MOST_STEPS:
        raise InputError(
            f"the plan would span {steps:,} steps and the most is {MOST_STEPS:,}; "
            "raise `step_seconds` or shorten the horizon",
            place=place,
        )
