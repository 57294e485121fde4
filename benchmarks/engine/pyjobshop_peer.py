"""The same problem in PyJobShop, wherever that library can state it.

A cap on the load is a renewable resource, and a run whose power changes is a row of tasks with no
wait between them.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from pyjobshop import Model, ScheduledTask, Solution

from benchmarks.engine.peers import UnsupportedError, refuse
from twin.model import arrays
from twin.model.arrays import NEVER
from twin.model.problem import Problem
from twin.model.schedule import Schedule

_UNITS = 1000
_SHOP_RULES = {"waits", "after", "resources"}


class PyJobShop:
    """A model that is built outside the time of any search."""

    name = "PyJobShop"

    def __init__(self, problem: Problem, first: Schedule) -> None:
        self._problem, self._first, self._model = problem, first, Model()
        steps = 2 * int(problem.ends(first.start, first.mode).max())
        supply, capacity = problem.supply(steps), problem.capacity(steps)
        self._capped = bool(np.isfinite(supply.limit_kw).any())
        self._require_support(supply, capacity, steps)
        model, jobs = self._model, problem.jobs
        self._machines = [model.add_machine() for _ in problem.idle_kw]
        self._resources = [self._add_resource(each[0]) for each in capacity]
        if self._capped:
            room_kw = supply.limit_kw[0] - supply.other_kw[0] - problem.machines.lead_kw.sum()
            self._power = model.add_renewable(int(room_kw * _UNITS + 1e-3))
        self._jobs = [
            model.add_job(
                int(weight), int(release), min(int(deadline), 2**42), int(min(due, steps))
            )
            for weight, release, deadline, due in zip(
                jobs.weight, jobs.release, jobs.deadline, jobs.due_minute, strict=True
            )
        ]
        self._modes: list[tuple[int, int, int]] = []
        """Per mode of the model: our mode, the steps from our start, and its steps."""
        self._tasks = [self._add_operation(operation) for operation in range(problem.size)]
        self._add_precedence()
        makespan, tardiness = problem.weights[[arrays.MAKESPAN, arrays.TARDINESS]]
        scale = _UNITS if makespan and tardiness else 1 / (makespan or tardiness)
        model.set_objective(
            round(makespan * scale), weight_total_tardiness=round(tardiness * scale)
        )

    def _require_support(self, supply: arrays.SupplySteps, capacity: Any, steps: int) -> None:
        problem, modes, machines = self._problem, self._problem.modes, self._problem.machines
        is_shaped = len(modes.segment_kw) > len(modes.steps)
        rests = machines.may_turn_off.any() or not machines.on_after_last.all()
        needs, need_counts = problem.needs, np.diff(problem.needs.first_need)
        refuse(
            {
                "objective of power or energy": np.delete(problem.weights, [0, 1]).any(),
                "limit on demand": np.isfinite(supply.demand_limit_kw).any(),
                "changing cap": self._capped
                and (rests or np.ptp(supply.limit_kw) or np.ptp(supply.other_kw)),
                "choice among profiles": self._capped
                and is_shaped
                and len(modes.steps) > problem.size,
                "batches, feeders or pauses": problem.rules - _SHOP_RULES,
                "partial need": (needs.steps < np.repeat(modes.steps, need_counts)).any(),
                "changing capacity": (capacity != capacity[:, :1]).any(),
                "closings or changeovers here": len(problem.blocked(steps).since)
                or machines.changeover_steps.any(),
                "pins": (problem.operations.pinned_start >= 0).any(),
                "fractions": problem.step_minutes != 1
                or any((each % 1).any() for each in (problem.jobs.weight, needs.amount, capacity)),
            }
        )

    def _add_resource(self, capacity: float) -> Any:
        """One person is a machine, for which CP-SAT has the stronger constraint."""
        return (
            self._model.add_machine() if capacity == 1 else self._model.add_renewable(int(capacity))
        )

    def _add_operation(self, operation: int) -> list[Any]:
        problem, model, modes, needs = (
            self._problem,
            self._model,
            self._problem.modes,
            self._problem.needs,
        )
        task = model.add_task(self._jobs[problem.operations.job[operation]])
        tasks = [task]
        for mode in range(*problem.operations.first_mode[operation : operation + 2]):
            own = range(*needs.first_need[mode : mode + 2])
            used = [self._machines[modes.machine[mode]]]
            used += [self._resources[needs.resource[need]] for need in own]
            amounts = [0, *(int(needs.amount[need]) for need in own)]
            amounts = [n * hasattr(each, "capacity") for each, n in zip(used, amounts, strict=True)]
            segments = range(*modes.first_segment[mode : mode + 2]) if self._capped else range(0)
            idle_kw = problem.machines.lead_kw[modes.machine[mode]]
            units = [max(0, round((modes.segment_kw[n] - idle_kw) * _UNITS)) for n in segments]
            if len(units) == 1:
                used, amounts = [*used, self._power], amounts + units
            model.add_mode(task, used, int(modes.steps[mode]), amounts)
            self._modes.append((mode, 0, int(modes.steps[mode])))
            offset = 0
            for segment, amount in zip(segments, units, strict=True) if len(units) > 1 else ():
                tasks.append(model.add_task())
                steps = int(modes.segment_steps[segment])
                model.add_mode(tasks[-1], self._power, steps, amount)
                model.add_start_at_start(task, tasks[-1], offset)
                self._modes.append((mode, offset, steps))
                offset += steps
        return tasks

    def _add_precedence(self) -> None:
        model, waits, firsts = self._model, self._problem.waits, self._problem.jobs.first_operation
        task = [tasks[0] for tasks in self._tasks]
        for job, (first, end) in enumerate(pairwise(firsts.tolist())):
            if waits.start_by[job] < NEVER:
                raise UnsupportedError("start_by")
            for part in waits.after[slice(*waits.first_after[job : job + 2])]:
                model.add_end_before_start(
                    task[firsts[part + 1] - 1], task[first], int(waits.min_steps[first])
                )
            for later in range(first + 1, end):
                least, most = int(waits.min_steps[later]), int(waits.max_steps[later])
                model.add_end_before_start(task[later - 1], task[later], least)
                if most < NEVER:
                    model.add_start_before_end(task[later], task[later - 1], -most)

    def _warm_start(self) -> Any:
        data, first = self._model.data(), self._first
        start_of_mode = dict(zip(first.mode.tolist(), first.start.tolist(), strict=True))
        tasks = [
            ScheduledTask(number, data.modes[number].resources, start, start + steps)
            for number, (mode, offset, steps) in enumerate(self._modes)
            if mode in start_of_mode
            for start in [start_of_mode[mode] + offset]
        ]
        return Solution(data, tasks)

    def search(self, seconds: float, seed: int, warm: bool, **settings: Any) -> Schedule | None:
        """Its best plan."""
        first = self._warm_start() if warm else None
        result = self._model.solve(
            time_limit=seconds, display=False, initial_solution=first, random_seed=seed, **settings
        )
        if not result.best.tasks:
            return None
        own = np.cumsum([0, *map(len, self._tasks[:-1])])
        tasks = [result.best.tasks[number] for number in own]
        start, mode = [each.start for each in tasks], [self._modes[each.mode][0] for each in tasks]
        return Schedule(np.array(start), np.array(mode))
