"""The job shop with speeds, for CP-SAT. PyJobShop cannot put a cost on a mode."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from ortools.sat.python import cp_model

from twin.model.arrays import ENERGY, MAKESPAN
from twin.model.problem import Problem
from twin.model.schedule import Schedule

_WORKERS = 8
_COST_SCALE = 10_000


def improve(problem: Problem, first: Schedule, seconds: float) -> Schedule:
    """One interval for each operation, whose length follows its speed. `first` is the hint."""
    model, modes, first_mode = cp_model.CpModel(), problem.modes, problem.operations.first_mode
    first_end = first.start + modes.steps[first.mode]
    horizon = 3 * int(first_end.max())
    makespan = model.new_int_var(0, horizon, "makespan")
    model.add_hint(makespan, int(first_end.max()))
    cost = [round(_COST_SCALE * problem.weights[MAKESPAN]) * makespan]
    starts, ends, choices = [], [], []
    intervals, lengths = defaultdict(list), defaultdict(list)
    for operation in range(problem.size):
        own = range(first_mode[operation], first_mode[operation + 1])
        steps, machine = modes.steps[own].tolist(), modes.machine[own[0]]
        chosen = [model.new_bool_var("") for _ in own]
        start, end = model.new_int_var(0, horizon, ""), model.new_int_var(0, horizon, "")
        length = model.new_int_var_from_domain(cp_model.Domain.from_values(steps), "")
        model.add_exactly_one(chosen)
        model.add(length == cp_model.LinearExpr.weighted_sum(chosen, steps))
        intervals[machine].append(model.new_interval_var(start, length, end, ""))
        lengths[machine].append(length)
        for mode, flag in zip(own, chosen, strict=True):
            cost.append(round(_COST_SCALE * problem.weights[ENERGY] * modes.kwh[mode]) * flag)
            model.add_hint(flag, bool(mode == first.mode[operation]))
        model.add_hint(start, int(first.start[operation]))
        model.add_hint(length, int(modes.steps[first.mode[operation]]))
        model.add_hint(end, int(first_end[operation]))
        starts.append(start)
        ends.append(end)
        choices.append(chosen)
    lasts = set((problem.jobs.first_operation[1:] - 1).tolist())
    for operation, end in enumerate(ends):
        model.add(end <= (makespan if operation in lasts else starts[operation + 1]))
    for machine, queue in intervals.items():
        model.add_no_overlap(queue)
        # Redundant, but it lets the linear relaxation weigh speeds against the makespan.
        model.add(sum(lengths[machine]) <= makespan)
    model.minimize(sum(cost))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, _WORKERS
    # On a large shop the complete searches only take time from the neighbourhood searches.
    solver.parameters.use_lns_only = problem.size > 200
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return first
    speed = [[solver.value(flag) for flag in chosen].index(1) for chosen in choices]
    return Schedule(np.array([solver.value(each) for each in starts]), first_mode[:-1] + speed)
