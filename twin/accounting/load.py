"""The power that a schedule draws."""

from __future__ import annotations

import numpy as np

from twin.accounting.layout import ScheduleLayout, working_steps
from twin.model.arrays import Floats
from twin.model.problem import Problem
from twin.model.schedule import Schedule


def machine_kw(
    problem: Problem, schedule: Schedule, layout: ScheduleLayout, machine: int
) -> Floats:
    """One machine's draw in each step."""
    machines, queue = problem.machines, layout.queues[machine]
    off_kw = machines.off_kw[machine]
    kw = np.full(layout.steps, machines.lead_kw[machine])
    starts, ends = schedule.start[queue].tolist(), layout.end[queue].tolist()
    for operation, end, until in zip(
        queue.tolist(), ends, [*starts[1:], layout.steps], strict=False
    ):
        mode = schedule.mode[operation]
        profile = problem.profile(mode)
        if operation in layout.pauses:
            kw[schedule.start[operation] : end] = problem.idle_kw[machine]
            kw[working_steps(schedule, layout, operation)] = profile
        else:
            kw[end - len(profile) : end] = profile
        kw[end:until] = problem.modes.idle_after_kw[mode]
    if not machines.on_after_last[machine]:
        kw[max(ends, default=0) :] = off_kw
    if unpowered := problem.hours.unpowered(problem.scenario.machines[machine], layout.steps):
        resting = np.zeros(layout.steps, bool)
        for since, until in unpowered:
            resting[since:until] = True
        for operation in queue.tolist():
            resting[working_steps(schedule, layout, operation)] = False
        kw[resting] = off_kw
    for off in schedule.turn_offs:
        if off.machine == machine:
            kw[off.off : off.ready] = off_kw
            if off.ready is not None:
                restart = max(off.off, off.ready - machines.restart_steps[machine])
                kw[restart : off.ready] = machines.restart_kw[machine]
    return kw


def interval_means(problem: Problem, load_kw: Floats, edges: Floats) -> Floats:
    """The mean load of each metering interval. A partial one is divided by its full length."""
    supply = problem.scenario.supply
    kw_minutes = np.concatenate(([0], np.cumsum(load_kw, dtype=np.longdouble)))
    step_edges = np.clip(edges / problem.step_minutes, 0, len(load_kw))
    whole = np.floor(step_edges + 1e-9).astype(np.int64)
    so_far = kw_minutes[whole] + (step_edges - whole) * np.append(load_kw, 0)[whole]
    per_interval = np.diff(so_far).astype(float) * problem.step_minutes
    per_interval[0] += supply.drawn_kwh * 60
    return per_interval / supply.demand_minutes
