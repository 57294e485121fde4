"""The same problem as an OR-Tools CP-SAT model, for what PyJobShop cannot state.

Machines are no-overlap constraints, and the cap is a cumulative one over segments of constant
power. A run's cost under a tariff, and its energy in each metering interval, are tables of its
start. The variance uses the overlap of each two runs, and changeovers and turn-offs use a circuit
for each machine.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model

from benchmarks.engine.peers import refuse
from optimisers.repair import repair
from twin.accounting import check
from twin.model import arrays
from twin.model.problem import Problem
from twin.model.schedule import Schedule

_UNITS_PER_KW, _UNITS_PER_COST = 1000, 10**6


class _Run(NamedTuple):
    """One mode of one operation."""

    operation: int
    mode: int
    machine: int
    steps: int
    start: Any
    chosen: Any
    segments: list[tuple[int, int, float]]
    """Offset, steps and kW above idling."""


class _Model:
    def __init__(self, problem: Problem, first: Schedule) -> None:
        self.problem, self.model = problem, cp_model.CpModel()
        finish = check(problem, first).layout.steps
        only_makespan = np.flatnonzero(problem.weights).tolist() == [arrays.MAKESPAN]
        self.horizon = finish if only_makespan or problem.cover_steps else 2 * finish
        self.supply, self.costs = problem.supply(self.horizon), list[Any]()
        self.idle_kw = problem.machines.lead_kw * problem.machines.on_after_last
        self.standing_kw = self.idle_kw.sum() + self.supply.other_kw[0]
        self._require_support()
        self.starts = [self.number(self.horizon) for _ in range(problem.size)]
        self.runs = [run for operation in range(problem.size) for run in self._runs(operation)]
        self._add_jobs()
        for machine in range(len(self.idle_kw)):
            self._add_machine(machine, [run for run in self.runs if run.machine == machine])
        self._add_cap()
        self._add_demand()
        self._add_tariff()
        self._add_variance()
        self.model.minimize(sum(self.costs))

    def number(self, most: int, least: int = 0) -> Any:
        return self.model.new_int_var(least, most, "")

    def _require_support(self) -> None:
        problem, weights, supply = self.problem, self.problem.weights, self.supply
        machines = problem.machines
        resting = (machines.may_turn_off | ~machines.on_after_last).any()
        uneven = (problem.modes.idle_after_kw != machines.lead_kw[problem.modes.machine]).any()
        limited = np.isfinite(supply.limit_kw).any() or np.isfinite(supply.demand_limit_kw).any()
        timed = weights[[arrays.VARIANCE, arrays.COST, arrays.PEAK_DEMAND]].any()
        uses = (
            (problem.rules, "rules of a works"),
            (problem.scenario.tariff.demand, "tariff's demand charges"),
            ((problem.operations.pinned_start >= 0).any() or machines.off_now.any(), "live state"),
            (weights[[arrays.PEAK, arrays.CARBON]].any(), "peak load or carbon"),
            (np.ptp(supply.other_kw) or supply.other_kw[0] < 0, "changing base load or generation"),
            ((limited or timed) and (resting or uneven), "a load with changing idle power"),
            (timed and not problem.cover_steps, "tariffs or variance with no end"),
            (
                weights[arrays.VARIANCE] and len(problem.modes.steps) > problem.size,
                "modes in variance",
            ),
        )
        refuse({feature: is_used for is_used, feature in uses})

    def _runs(self, operation: int) -> list[_Run]:
        modes, runs = self.problem.modes, []
        choices = range(*self.problem.operations.first_mode[operation : operation + 2])
        for mode in choices:
            own, machine = slice(*modes.first_segment[mode : mode + 2]), int(modes.machine[mode])
            steps, kw = modes.segment_steps[own], modes.segment_kw[own] - self.idle_kw[machine]
            columns = (np.cumsum(steps) - steps, steps, kw)
            segments = list(zip(*(column.tolist() for column in columns), strict=True))
            chosen = self.model.new_bool_var("") if len(choices) > 1 else self.model.new_constant(1)
            start = self.starts[operation]
            runs.append(_Run(operation, mode, machine, int(steps.sum()), start, chosen, segments))
        self.model.add_exactly_one(run.chosen for run in runs)
        return runs

    def _add_jobs(self) -> None:
        problem, model, jobs = self.problem, self.model, self.problem.jobs
        per_step = problem.weights * problem.step_minutes
        ends, self.makespan = list(self.starts), self.number(self.horizon)
        for run in self.runs:
            ends[run.operation] += run.steps * run.chosen
            self.costs.append(
                problem.weights[arrays.ENERGY] * problem.modes.kwh[run.mode] * run.chosen
            )
        lasts = jobs.first_operation[1:] - 1
        model.add_max_equality(self.makespan, [ends[last] for last in lasts])
        self.costs.append(per_step[arrays.MAKESPAN] * self.makespan)
        for job, (first, last) in enumerate(zip(jobs.first_operation, lasts, strict=False)):
            model.add(self.starts[first] >= int(jobs.release[job]))
            model.add(ends[last] <= int(jobs.deadline[job]))
            for operation in range(first, last):
                model.add(self.starts[operation + 1] >= ends[operation])
            if per_step[arrays.TARDINESS] and np.isfinite(jobs.due_minute[job]):
                late, due = self.number(2 * self.horizon), problem.grid.down(jobs.due_minute[job])
                model.add_max_equality(late, [0, ends[last] - due])
                self.costs.append(per_step[arrays.TARDINESS] * jobs.weight[job] * late)
        for start, planned in zip(self.starts, problem.operations.planned_minute, strict=True):
            if per_step[arrays.SHIFTED] and not np.isnan(planned):
                shift = self.number(self.horizon)
                model.add_abs_equality(shift, start - problem.grid.down(planned))
                self.costs.append(per_step[arrays.SHIFTED] * shift)

    def _interval(self, run: _Run, offset: int, steps: int) -> Any:
        return self.model.new_optional_fixed_size_interval_var(
            run.start + offset, steps, run.chosen, ""
        )

    def _add_machine(self, machine: int, runs: list[_Run]) -> None:
        problem, model, machines = self.problem, self.model, self.problem.machines
        blocked = problem.blocked(self.horizon)
        closed = [
            model.new_fixed_size_interval_var(
                blocked.since[n], blocked.until[n] - blocked.since[n], ""
            )
            for n in range(*blocked.first_span[machine : machine + 2])
        ]
        model.add_no_overlap([self._interval(run, 0, run.steps) for run in runs] + closed)
        busy = sum(run.steps * run.chosen for run in runs)
        model.add(busy <= self.makespan)
        idle_cost = problem.weights[[arrays.ENERGY, arrays.IDLE]].sum() * problem.step_hours
        rests = machines.may_turn_off[machine] or not machines.on_after_last[machine]
        if not rests:
            span = problem.cover_steps or self.makespan
            self.costs.append(idle_cost * self.idle_kw[machine] * (span - busy))
        if machines.changeover_table[machine] or (rests and idle_cost):
            self._add_circuit(machine, runs, idle_cost * rests)

    def _add_circuit(self, machine: int, runs: list[_Run], idle_cost: float) -> None:
        problem, model, machines = self.problem, self.model, self.problem.machines
        table = machines.changeover_steps[machines.changeover_table[machine]]
        product = problem.operations.family
        restart = machines.restart_kw[machine] * machines.restart_steps[machine]
        shortest_off = int(machines.min_off_steps[machine])
        arcs = [(0, 0, model.new_bool_var(""))]
        for node, run in enumerate(runs, 1):
            arcs += [(0, node, model.new_bool_var("")), (node, 0, model.new_bool_var(""))]
            arcs.append((node, node, ~run.chosen))
            idling, off = self.number(self.horizon), model.new_bool_var("")
            model.add(off <= int(machines.may_turn_off[machine]))
            for next_node, following in enumerate(runs, 1):
                if following.operation == run.operation:
                    continue
                follows, gap = model.new_bool_var(""), following.start - run.start - run.steps
                arcs.append((node, next_node, follows))
                setup = int(table[product[run.operation], product[following.operation]])
                model.add(gap >= setup).only_enforce_if(follows)
                if idle_cost:
                    model.add(idling >= gap).only_enforce_if(follows, ~off)
                    model.add(gap >= setup + shortest_off).only_enforce_if(follows, off)
            idle_kw = problem.modes.idle_after_kw[run.mode]
            self.costs.append(idle_cost * (idle_kw * idling + restart * off))
        model.add_circuit(arcs)

    def _add_cap(self) -> None:
        if not np.isfinite(self.supply.limit_kw).any():
            return
        most_kw = self.problem.modes.segment_kw.max() * len(self.idle_kw)
        room = (np.minimum(self.supply.limit_kw, most_kw) - self.standing_kw) * _UNITS_PER_KW
        pieces = [
            (self._interval(run, offset, steps), max(0, round(kw * _UNITS_PER_KW)))
            for run in self.runs
            for offset, steps, kw in run.segments
        ]
        for since, until in pairwise(_edges_of(room)):
            taken = self.model.new_fixed_size_interval_var(since, until - since, "")
            pieces.append((taken, round(room.max() - room[since])))
        self.model.add_cumulative(*zip(*pieces, strict=True), round(room.max()))

    def _above_idle(self, run: _Run) -> Any:
        """A run's power in each of its steps, in units."""
        kw = self.problem.profile(run.mode) - self.idle_kw[run.machine]
        return np.ceil(kw * _UNITS_PER_KW - 1e-6).astype(np.int64)

    def _looked_up(self, run: _Run, index: Any, table: Any) -> Any:
        """A table's entry if the run is chosen, and else 0."""
        entry = self.number(int(table.max()), int(table.min()))
        self.model.add_element(index, table.tolist(), entry)
        if np.diff(self.problem.operations.first_mode)[run.operation] == 1:
            return entry
        value = self.number(max(0, int(table.max())), min(0, int(table.min())))
        self.model.add(value == entry).only_enforce_if(run.chosen)
        self.model.add(value == 0).only_enforce_if(~run.chosen)
        return value

    def _add_demand(self) -> None:
        """A run starts some steps into an interval, and that fixes its energy in the next few.

        Those energies are tasks of one interval each, under a cumulative constraint.
        """
        supply, weights, model = self.supply, self.problem.weights, self.model
        length, limits_kw = supply.interval_steps, supply.demand_limit_kw
        cost = weights[arrays.PEAK_DEMAND] + weights[arrays.COST] * supply.demand_charge_per_kw
        if not cost and not np.isfinite(limits_kw).any():
            return
        scale, pieces = length * _UNITS_PER_KW, []
        intervals = [self.number(len(limits_kw)) for _ in self.starts]
        offsets = [self.number(length - 1) for _ in self.starts]
        for start, interval, offset in zip(self.starts, intervals, offsets, strict=True):
            model.add(start + supply.interval_lead == length * interval + offset)
        for run in self.runs:
            before = np.append(0, np.cumsum(self._above_idle(run)))
            for later in range((run.steps + 2 * length - 2) // length):
                since = later * length - np.arange(length)
                table = (
                    before[(since + length).clip(0, run.steps)] - before[since.clip(0, run.steps)]
                )
                task = model.new_fixed_size_interval_var(intervals[run.operation] + later, 1, "")
                pieces.append((task, self._looked_up(run, offsets[run.operation], table.clip(0))))
        most_kw = self.problem.modes.segment_kw.max() * len(self.idle_kw) + self.standing_kw
        room = ((np.minimum(limits_kw, most_kw) - self.standing_kw) * scale + 1e-3).astype(np.int64)
        if np.isfinite(limits_kw).any():
            taken = [
                (
                    model.new_fixed_size_interval_var(since, until - since, ""),
                    int(room.max() - room[since]),
                )
                for since, until in pairwise(_edges_of(room))
            ]
            model.add_cumulative(*zip(*pieces, *taken, strict=True), int(room.max()))
        if cost:
            peak = self.number(int(room.max()))
            model.add_cumulative(*zip(*pieces, strict=True), peak)
            self.costs.append(cost / scale * peak)

    def _add_tariff(self) -> None:
        rate = self.supply.price_per_kwh * self.problem.weights[arrays.COST]
        rate = rate * self.problem.step_hours / _UNITS_PER_KW
        for run in self.runs if rate.any() else ():
            by_start = np.correlate(
                np.append(rate, np.full(run.steps, rate[-1])), self._above_idle(run)
            )
            if np.ptp(rate):
                table = np.rint(by_start * _UNITS_PER_COST).astype(np.int64)
                self.costs.append(self._looked_up(run, run.start, table) * (1 / _UNITS_PER_COST))
            else:
                self.costs.append(by_start[0] * run.chosen)

    def _add_variance(self) -> None:
        """With a fixed end and fixed modes, only the products of overlapping runs can change."""
        weight, problem = self.problem.weights[arrays.VARIANCE], self.problem
        for one, other in combinations(self.runs, 2) if weight else ():
            first, second = (
                problem.profile(r.mode) - self.idle_kw[r.machine] for r in (one, other)
            )
            products = [0, *np.rint(np.correlate(first, second, "full")).astype(int).tolist(), 0]
            floored, index = self.number(3 * self.horizon), self.number(len(products) - 1)
            self.model.add_max_equality(floored, [0, other.start - one.start + other.steps])
            self.model.add_min_equality(index, [floored, len(products) - 1])
            product = self.number(max(products), min(products))
            self.model.add_element(index, products, product)
            self.costs.append(2 * weight / self.horizon * product)

    def hint(self, first: Schedule) -> None:
        """Fix `first`, let the solver fill in every other variable, and hint them all."""
        fixed = self.model.clone()
        for run in self.runs:
            is_chosen = int(first.mode[run.operation] == run.mode)
            for variable, value in (
                (run.start, first.start[run.operation]),
                (run.chosen, is_chosen),
            ):
                fixed.add(fixed.get_int_var_from_proto_index(variable.index) == int(value))
        solver = cp_model.CpSolver()
        solver.parameters.max_time_in_seconds, solver.parameters.num_workers = 10, 1
        if solver.solve(fixed) in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            for index in range(len(self.model.proto.variables)):
                variable = self.model.get_int_var_from_proto_index(index)
                self.model.add_hint(variable, solver.value(variable))

    def schedule(self, value: Callable[[Any], int]) -> Schedule:
        starts = np.array([value(start) for start in self.starts])
        return Schedule(starts, np.array([run.mode for run in self.runs if value(run.chosen)]))


def _edges_of(values: Any) -> list[int]:
    return [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]


class CpSat:
    """A model that is built, and given its warm start, outside the time of any search."""

    name = "CP-SAT"

    def __init__(self, problem: Problem, first: Schedule) -> None:
        self._problem, self._model = problem, _Model(problem, first)
        self._cold = self._model.model.clone()
        self._model.hint(first)

    def search(self, seconds: float, seed: int, warm: bool, **settings: Any) -> Schedule | None:
        """Its best plan, with the turn-offs that suit it best."""
        solver = cp_model.CpSolver()
        for name, value in (
            settings | {"max_time_in_seconds": seconds, "random_seed": seed}
        ).items():
            setattr(solver.parameters, name, value)
        status = solver.solve(self._model.model if warm else self._cold)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return None
        return repair(self._problem, self._model.schedule(solver.value))
