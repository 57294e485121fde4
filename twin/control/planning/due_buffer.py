"""A margin in time before each due date.

Under a standing limit, holds and late starts make the floor slower than any plan. A plan that
finishes jobs just in time then leaves power unused now, and makes them late in the end.
"""

from __future__ import annotations

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.planning.residual import Residual
from twin.model.arrays import Floats

LEAST_MINUTES, SHARE, MOST_MINUTES = 15.0, 0.12, 150.0


def aimed_minutes(floor: Floor, base: Residual) -> Floats:
    """Per job, when a search should finish it, in minutes from now. Infinite with no due date."""
    due, supply = base.problem.jobs.due_minute, floor.scenario.supply
    if supply.limit_kw is None and supply.demand_limit_kw is None:
        return due
    return due - np.clip(LEAST_MINUTES + SHARE * due, 0, MOST_MINUTES)


def buffer_cost(floor: Floor, base: Residual) -> float:
    """What the margin that a plan uses up would cost, if it were lateness."""
    problem, jobs = base.problem, base.problem.jobs
    finish = base.end[jobs.first_operation[1:] - 1] * problem.step_minutes
    used = (finish - aimed_minutes(floor, base)).clip(0) - (finish - jobs.due_minute).clip(0)
    return problem.scenario.objective.weighted_tardiness_minutes * float(jobs.weight @ used)
