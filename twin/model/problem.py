"""A scenario compiled to a grid of steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.model.arrays import (
    NEVER,
    Blocked,
    Flags,
    Floats,
    Ints,
    Jobs,
    Machines,
    Modes,
    Operations,
    SupplySteps,
)
from twin.model.away import Trip
from twin.model.calendar import merge_spans
from twin.model.grid import MOST_STEPS, Grid, ints, require_steps
from twin.model.open_work import OpenJob, OpenJobs
from twin.model.rule_arrays import (
    AVOID,
    PAUSE,
    RUN_ON,
    TOLERANCE_UNITS,
    Batches,
    Changeovers,
    FeederSteps,
    Needs,
    Rule,
    Waits,
)
from twin.model.scenario import Job, Operation, Scenario
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.model.timebase import Timebase, interval_start
from twin.model.working_hours import WorkingHours, as_blocked
from twin.tariff.horizon import Horizon
from twin.tariff.rates import Rates

__all__ = ["MOST_STEPS", "Grid", "Problem", "require_steps"]


@dataclass(frozen=True, eq=False)
class Problem:
    """What every method and the checker work on. Make one with `compile_problem`."""

    scenario: Scenario
    timebase: Timebase
    grid: Grid
    hours: WorkingHours
    open_work: OpenJobs
    jobs: Jobs
    operations: Operations
    modes: Modes
    machines: Machines
    waits: Waits
    trips: list[Trip]
    """The outside steps that `waits` numbers. The first is empty."""
    changeovers: Changeovers
    needs: Needs
    batches: Batches
    at_shift_end: Ints
    """Per machine: AVOID, PAUSE or RUN_ON. One that has no shifts avoids, as it meets no break."""
    idle_kw: Floats
    """Per machine, what it draws while a run is paused."""
    weights: Floats
    """The objective's weights, in the order of FIGURES."""
    cover_steps: int
    """Figures and limits cover `max(cover_steps, last finish)` steps."""
    earlier_offs: tuple[tuple[int, ...], ...]
    """Per machine, the steps (0 or less) at which its recent turn-offs began."""
    series: dict[str, Steps]
    previous: Schedule | None = None
    """An earlier plan to keep to. A new operation has mode -1; an overdue one starts before 0."""

    @property
    def work(self) -> list[OpenJob]:
        """The jobs that the arrays hold, in their order."""
        return self.open_work.jobs

    def listed(self) -> Iterator[tuple[Job, int, Operation]]:
        """Each operation of the arrays, with its job and its position in the job's route."""
        for each in self.work:
            for position, operation in zip(each.positions, each.operations, strict=True):
                yield each.job, position, operation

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
        start_ts, supply = self.timebase.start_ts, self.scenario.supply
        if supply.open_minutes is not None:
            return supply.open_minutes % supply.demand_minutes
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

    @cached_property
    def rates(self) -> Rates:
        return Rates.of(self.scenario)

    def horizon(self, steps: int) -> Horizon:
        """The tariff over the first `steps` steps."""
        require_steps(steps)
        start_ts, opens = self.timebase.start_ts, self.interval_edges(steps)[:-1]
        return Horizon.of(self.rates, start_ts, self.step_minutes * 60, steps, opens)

    def supply(self, steps: int) -> SupplySteps:
        """The supply over the first `steps` steps."""
        require_steps(steps)
        supply, series = self.scenario.supply, self.series
        edges: Floats = np.arange(steps + 1, dtype=float) * self.step_minutes
        interval_steps = max(1, round(supply.demand_minutes / self.step_minutes))
        interval_lead = round(self.lead_minutes / self.step_minutes) % interval_steps
        intervals = max(1, -(-(steps + interval_lead) // interval_steps))
        interval_edges = (np.arange(intervals + 1) * interval_steps - interval_lead) * 1.0
        base_kw = series["base_kw"].mean(edges) + self.scenario.loads_kw
        return SupplySteps(
            limit_kw=series["limit_kw"].lowest(edges),
            other_kw=base_kw - series["generation_kw"].mean(edges),
            price_per_kwh=series["price_per_kwh"].mean(edges) + self.horizon(steps).prices()[0],
            carbon_kg_per_kwh=series["carbon_g_per_kwh"].mean(edges) / 1000,
            demand_limit_kw=self.demand_limits(interval_edges * self.step_minutes),
            interval_steps=interval_steps,
            interval_lead=interval_lead,
            drawn_kwh=float(supply.drawn_kwh),
            demand_charge_per_kw=float(supply.demand_charge_per_kw),
            month_peak_kw=float(supply.month_peak_kw),
        )

    def feeders(self, steps: int) -> FeederSteps:
        """The feeders over the first `steps` steps."""
        feeders, machines = self.scenario.feeders, self.scenario.machines
        require_steps(steps, rows=len(feeders))
        edges = np.arange(steps + 1, dtype=float) * self.step_minutes
        member = np.zeros((len(feeders), len(machines)), bool)
        limit_kw, base_kw = np.empty((2, len(feeders), steps))
        for row, feeder in enumerate(feeders):
            place, names = f"feeders[{feeder.id!r}]", set(feeder.machines)
            member[row] = [machine.id in names for machine in machines]
            limit = Steps.of(feeder.limit_kw, self.timebase, math.inf, f"{place}.limit_kw")
            base = Steps.of(feeder.base_kw, self.timebase, 0.0, f"{place}.base_kw")
            limit_kw[row], base_kw[row] = limit.lowest(edges), base.mean(edges)
        return FeederSteps(member, limit_kw, base_kw)

    def capacity(self, steps: int) -> Floats:
        """How much there is of each resource in each of the first `steps` steps."""
        resources = self.scenario.resources
        require_steps(steps, rows=len(resources))
        edges = np.arange(steps + 1, dtype=float) * self.step_minutes
        capacity = np.empty((len(resources), steps))
        for row, resource in enumerate(resources):
            place = f"resources[{resource.id!r}].capacity"
            capacity[row] = Steps.of(resource.capacity, self.timebase, 0.0, place).lowest(edges)
            for since, until in self.hours.closed(resource, steps):
                capacity[row, since:until] = 0
        return capacity

    @cached_property
    def unavailable(self) -> Blocked:
        """Each machine's `unavailable` spans, which no run or changeover may touch."""
        return as_blocked(map(self.hours.unavailable, self.scenario.machines))

    def closed(self, steps: int) -> Blocked:
        """Each machine's breaks and closed hours within the first `steps` steps."""
        return as_blocked(self.hours.closed(each, steps) for each in self.scenario.machines)

    def blocked(self, steps: int) -> Blocked:
        """`unavailable` and `closed` together: what a run that avoids breaks may not touch."""
        hours = self.hours
        return as_blocked(
            merge_spans([*hours.unavailable(machine), *hours.closed(machine, steps)])
            for machine in self.scenario.machines
        )

    def unpowered(self, steps: int) -> Blocked:
        """When people have each machine off. It draws `off_kw` unless it works or restarts."""
        return as_blocked(self.hours.unpowered(each, steps) for each in self.scenario.machines)

    def back(self, trip: Ints, step: Ints) -> Ints:
        """When parts are back that are ready for these trips at these steps."""
        back = step.copy()
        for row in np.unique(trip[trip > 0]).tolist():
            leaving = step[trip == row] * self.step_minutes
            minutes = self.open_work.working_days.back_minutes(self.trips[row], leaving)
            back[trip == row] = np.ceil(np.round(minutes / self.step_minutes, 6))
        return back

    def returns(self, steps: int) -> Ints:
        """`back` as a table of each trip, and each step up to and including `steps`."""
        require_steps(steps, rows=len(self.trips))
        trip, step = np.indices((len(self.trips), steps + 1))
        return self.back(trip, step)

    def finishes(self, end: Ints) -> Ints:
        """When each job is finished and back, from where its operations end."""
        return self.back(self.waits.trip_after, end[self.jobs.first_operation[1:] - 1])

    def ends(self, start: Ints, mode: Ints, steps: Ints | None = None) -> Ints:
        """Where runs that begin at `start` end, pauses included, or have worked `steps` steps."""
        steps = self.modes.steps[mode] if steps is None else steps
        machine_of, end = self.modes.machine[mode], start + steps
        for machine in np.flatnonzero(self.at_shift_end == PAUSE).tolist():
            if (own := np.flatnonzero((machine_of == machine) & (steps > 0))).size:
                owner = self.scenario.machines[machine]
                end[own] = self.hours.paused_ends(owner, start[own], steps[own])
        return end

    def pauses(self, machine: int, start: int, end: int) -> list[tuple[int, int]]:
        """The spans of steps in which a run on `machine` from `start` to `end` is paused."""
        if self.at_shift_end[machine] != PAUSE:
            return []
        return self.hours.closed(self.scenario.machines[machine], end, start)

    @cached_property
    def usable(self) -> Flags:
        """Per mode, whether it fits its machine's shifts and batch capacity, or is pinned."""
        modes, operations = self.modes, self.operations
        longest = ints(map(self.hours.longest_open_steps, self.scenario.machines))[modes.machine]
        usable = np.where(self.at_shift_end[modes.machine] == AVOID, modes.steps, 1) <= longest
        size = np.repeat(self.batches.size[operations.job], np.diff(operations.first_mode))
        capacity = self.batches.capacity[modes.machine]
        usable &= (capacity == 0) | (size <= capacity + TOLERANCE_UNITS)
        usable[operations.planned_mode[operations.pinned_start >= 0]] = True
        return usable

    @cached_property
    def rules(self) -> frozenset[Rule]:
        """The rules of a works that bear on this problem, so that a method can skip the others."""
        waits, recipe, setters = self.waits, self.batches.recipe, self.changeovers
        limited = (waits.max_steps < NEVER).any() or (waits.start_by < NEVER).any()
        in_use: dict[Rule, object] = {
            "waits": limited or waits.min_steps.any(),
            "after": len(waits.after),
            "resources": len(self.needs.resource),
            "feeders": any(feeder.limit_kw is not None for feeder in self.scenario.feeders),
            "batches": recipe.any() or self.batches.capacity[self.modes.machine].any(),
            "pause": (self.at_shift_end == PAUSE).any(),
            "run_on": (self.at_shift_end == RUN_ON).any(),
            "overlap": waits.overlaps.any(),
            "away": len(self.trips) > 1,
            "changeover_needs": np.diff(setters.needs.first_need)[setters.rule].any(),
            "in_shifts": any(
                machine.powered == "in_shifts" and self.scenario.shifts_of(machine)
                for machine in self.scenario.machines
            ),
        }
        return frozenset(rule for rule, used in in_use.items() if used)

    def profile(self, mode: int) -> Floats:
        """A mode's power in each of its steps."""
        own = slice(self.modes.first_segment[mode], self.modes.first_segment[mode + 1])
        return self.modes.segment_kw[own].repeat(self.modes.segment_steps[own])

    def name(self, operation: int) -> tuple[str, int]:
        """An operation's job id, and its position in the job's route."""
        row = self.operations.job[operation]
        own = self.work[row]
        return own.job.id, own.positions[operation - self.jobs.first_operation[row]]

    def label(self, operation: int) -> str:
        """An operation as people know it: its job, and its id or else its number."""
        return self.work[self.operations.job[operation]].job.label(self.name(operation)[1])

    def current(self) -> Schedule | None:
        """The scenario's own schedule, if every operation has one. It may break rules."""
        minutes = self.operations.planned_minute
        if np.isnan(minutes).any():
            return None
        start = np.maximum(0, np.rint(minutes / self.step_minutes)).astype(np.int64)
        return Schedule(start, self.operations.planned_mode.copy())
