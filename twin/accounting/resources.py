"""What a schedule asks of people and tools."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.accounting.layout import ScheduleLayout, working_steps
from twin.model.arrays import Floats
from twin.model.problem import Problem
from twin.model.rule_arrays import TOLERANCE_UNITS
from twin.model.schedule import Schedule


class ResourceUse(NamedTuple):
    """Each has one row per resource and one column per step."""

    used: Floats
    capacity: Floats
    short: Floats
    """What is missing. Pinned runs take their share first, and are never short themselves."""


def resource_use(problem: Problem, schedule: Schedule, layout: ScheduleLayout) -> ResourceUse:
    """How much of each resource is held in each step, beside how much there is."""
    needs, capacity = problem.needs, problem.capacity(layout.steps)
    free, pinned = np.zeros((2, *capacity.shape))
    leads = layout.leader == np.arange(problem.size)
    needy = np.diff(needs.first_need)[schedule.mode] > 0
    for operation in np.flatnonzero(needy & leads).tolist():
        mode, steps = schedule.mode[operation], working_steps(schedule, layout, operation)
        held = pinned if problem.operations.pinned_start[operation] >= 0 else free
        for need in range(needs.first_need[mode], needs.first_need[mode + 1]):
            held[needs.resource[need], steps[: needs.steps[need]]] += needs.amount[need]
    setters = problem.changeovers.needs
    changing = (np.diff(setters.first_need)[layout.setup_rule] > 0) & leads
    for operation in np.flatnonzero(changing & (problem.operations.pinned_start < 0)).tolist():
        rule, begin = (
            layout.setup_rule[operation],
            schedule.start[operation] - layout.setup[operation],
        )
        for need in range(setters.first_need[rule], setters.first_need[rule + 1]):
            steps = np.arange(max(0, begin), begin + setters.steps[need])
            free[setters.resource[need], steps] += setters.amount[need]
    short = free - np.maximum(0, capacity - pinned)
    return ResourceUse(free + pinned, capacity, np.where(short > TOLERANCE_UNITS, short, 0.0))
