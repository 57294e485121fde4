"""The problem that the optimiser is given: what may move, what it costs, and the margins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from twin.accounting.check import check, excess_kw
from twin.accounting.load import interval_means
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot, Task
from twin.control.planning.decisions import save_search
from twin.control.planning.due_buffer import aimed_minutes
from twin.control.planning.limits import Limits, load_of
from twin.control.planning.oversize import LoneRoom
from twin.control.planning.padding import Padding
from twin.control.planning.projection import project, requested_steps
from twin.control.planning.residual import Residual, Timetable
from twin.control.settings import ControlSettings
from twin.control.view import OffView
from twin.model.arrays import NEVER, Flags, Ints
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.scenario import Mode
from twin.model.schedule import Schedule
from twin.search import Budget


@dataclass(frozen=True, eq=False)
class Request:
    """A search for the driver to run, outside any lock."""

    problem: Problem
    budget: Budget
    reason: str
    ts: float
    base: Residual
    """The plan that it starts from, with the same operations in the same order."""
    settings: ControlSettings

    def saved(self) -> str:
        """Everything that the search depends on, as JSON for `shopwatt rerun`."""
        return save_search(self.problem, self.budget, self.settings, self.reason, self.ts)

    def current(self) -> Schedule:
        """The plan that it starts from, as a schedule of its problem."""
        return self.base.schedule._replace(mode=self.problem.operations.planned_mode)

    def timetable(self, schedule: Schedule) -> Timetable:
        """A result in the plant's terms. Tasks that are new since keep their slot."""
        base, choices = self.base, schedule.mode - self.problem.operations.first_mode[:-1]
        slots = {
            task: Slot(base.ts(start), choice)
            for task, start, choice, pin in zip(
                base.tasks,
                schedule.start.tolist(),
                choices.tolist(),
                base.problem.operations.pinned_start.tolist(),
                strict=True,
            )
            if task and pin < 0
        }
        return Timetable(lambda task: slots.get(task, task.slot), off_views(base, schedule))


def off_views(base: Residual, schedule: Schedule) -> list[OffView]:
    """A schedule's turn-offs in epoch seconds."""
    return [
        OffView(
            machine=base.problem.scenario.machines[machine].id,
            off_ts=base.ts(off),
            ready_ts=None if ready is None else base.ts(ready),
        )
        for machine, off, ready in schedule.turn_offs
    ]


def make_request(
    floor: Floor,
    base: Residual,
    limits: Limits,
    reason: str,
    now_ts: float,
    repricing: bool = False,
) -> Request:
    """Open up the alternatives of `base`, pin what must stay, and lower the limits."""
    settings, scenario, problem = floor.settings, base.problem.scenario, base.problem
    frozen_step = problem.grid.up((now_ts - base.origin_ts) / 60 + settings.frozen_minutes)
    pinned, start = _pins(floor, base, limits, frozen_step if settings.frozen_minutes else 0)
    padding, room = Padding(floor, base, limits, pinned, start), LoneRoom(floor, base, limits)
    minutes, jobs, index = problem.grid.minutes, [], 0
    for job, aimed in zip(scenario.jobs, aimed_minutes(floor, base).tolist(), strict=True):
        operations, release = [], None
        for operation in job.operations:
            task, free = base.tasks[index], not pinned[index]
            if task is None or operation.pinned:
                modes = [padding.mode(index, mode, job.product) for mode in operation.modes]
                operations.append(operation.model_copy(update={"modes": modes}))
            else:
                known = operation.planned_start is not None
                modes = [padding.mode(index, mode, job.product) for mode in _modes(floor, task)]
                opened = {
                    "modes": [room.fitted(mode) for mode in modes] if free else modes,
                    "planned_start": minutes(start[index]) if known or not free else None,
                    "planned_mode": base.choices[index] + 1,
                    "pinned": not free,
                }
                operations.append(operation.model_copy(update=opened))
                if free and release is None:  # nothing is pulled into the frozen window
                    release = minutes(min(start[index], frozen_step)) if known else 0.0
                    release -= job.operations[0].min_wait_minutes
            index += 1
        release = max(
            problem.timebase.minute(job.release), -math.inf if release is None else release
        )
        times = {"release": release, "due": None if job.due is None else aimed}
        jobs.append(job.model_copy(update={"operations": operations, **times}))

    since_minute = -float(scenario.supply.demand_minutes)
    supply = {"limit_kw": limits.load.pairs(since_minute)}
    if scenario.supply.demand_limit_kw is not None:
        supply["demand_limit_kw"] = limits.demand.pairs(since_minute)
    move_cost = max(scenario.objective.shifted_minutes, 0 if repricing else settings.move_cost)
    update = {
        "jobs": jobs,
        "supply": scenario.supply.model_copy(update=supply),
        "objective": scenario.objective.model_copy(update={"shifted_minutes": move_cost}),
    }
    budget = Budget(
        settings.solve_seconds, settings.solve_evaluations, settings.threads, settings.seed
    )
    problem = compile_problem(scenario.model_copy(update=update))
    return Request(problem, budget, reason, now_ts, base, settings)


def _modes(floor: Floor, task: Task) -> list[Mode]:
    order = floor.state.book.orders[task.job]
    return [floor.mode(order, task, n) for n in range(len(order.operation(task).modes))]


def _pins(floor: Floor, base: Residual, limits: Limits, frozen_step: int) -> tuple[Flags, Ints]:
    """Which operations stay, and where each starts: running, pinned by a person, or frozen."""
    problem, start = base.problem, base.schedule.start.copy()
    job, running = problem.operations.job, problem.operations.pinned_start >= 0
    asked, requested = np.zeros(problem.size, bool), requested_steps(problem)
    for operation, task in enumerate(base.tasks):
        if task and task.pin_ts is not None and not running[operation]:
            asked[problem.jobs.first_operation[job[operation]] : operation + 1] = True
            requested[operation] = round((task.pin_ts - base.origin_ts) / 60 / problem.step_minutes)
    if asked.any():
        start[asked] = project(problem, requested, only=asked).start[asked]

    frozen = (
        (start < frozen_step) & ~np.isnan(problem.operations.planned_minute) & ~running & ~asked
    )
    end, machine = problem.ends(start, base.schedule.mode), problem.modes.machine
    for pin in np.flatnonzero(asked):
        frozen &= (machine != machine[pin]) | (end <= start[pin]) | (start >= end[pin])
    # Someone may be fetching the part of a start that was let go. Only a curtailment recalls it.
    let_go = np.array([bool(task and task.admitted) for task in base.tasks], bool) & (start == 0)
    let_go &= not floor.state.supply.ahead(base.origin_ts)
    frozen &= let_go | ~_needed_by_a_limit(base, limits, frozen | running | asked)
    frozen &= ~_bound_by_a_rule(base)
    pinned = running | asked
    for operation in np.flatnonzero(frozen).tolist():
        before = operation - 1
        if operation == problem.jobs.first_operation[job[operation]]:
            pinned[operation] = not problem.scenario.jobs[job[operation]].after
        else:
            pinned[operation] = pinned[before] and end[before] <= start[operation]
    return pinned, start


def _needed_by_a_limit(base: Residual, limits: Limits, fixed: Flags) -> Flags:
    """The operations that run where the `fixed` ones alone would already break a limit."""
    problem, machines = base.problem, base.problem.machines
    kw = load_of(base, fixed, np.where(machines.off_now, machines.off_kw, machines.lead_kw))
    edges = problem.interval_edges(base.steps)
    over_demand = excess_kw(interval_means(problem, kw, edges), limits.per_interval(base)) > 0
    interval = problem.interval_of_steps(base.steps)
    over = (excess_kw(kw, limits.per_step(base)) > 0) | over_demand[interval]
    so_far = np.concatenate(([0], over.cumsum()))
    return so_far[base.end.clip(0, base.steps)] > so_far[base.schedule.start.clip(0, base.steps)]


def _bound_by_a_rule(base: Residual) -> Flags:
    """The operations that a pin would exempt from a rule of the works, and so may not freeze."""
    problem, mode = base.problem, base.schedule.mode
    if not problem.rules:
        return np.zeros(problem.size, bool)
    tied = problem.waits.max_steps < NEVER
    bound = tied | np.roll(tied, -1) | (problem.batches.recipe[mode] > 0)
    verdict = check(problem, base.schedule)
    over = (excess_kw(verdict.feeder_kw, verdict.feeder_limit_kw) > 0).any(axis=0)
    so_far = np.concatenate(([0], over.cumsum()))
    return bound | (so_far[base.end] > so_far[base.schedule.start])
