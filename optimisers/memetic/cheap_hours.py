"""First plans in which jobs wait for cheap hours.

The first job to wait for a weekend pays for the whole plant's idling until then, so moving one job
at a time never gets there.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optimisers.kernels.lists.placer import ANY_MODE, Placer
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines.timeline import Timeline
from optimisers.memetic.candidates import Candidate, judge
from optimisers.memetic.horizon import waiting_rate
from optimisers.memetic.shop import shortest_steps
from optimisers.memetic.site import Site
from twin.model.arrays import Floats, Ints

_PLANS, _ATTEMPTS = 4, 6
_MOST_STARTS = 200_000
"""How many starts of jobs are priced."""


def waiting_for_cheap_hours(site: Site, placer: Placer, line: Timeline) -> Iterator[Candidate]:
    """Plans in which each job takes its cheapest start, within ever more of the time ahead."""
    if not site.shop.look_ahead:
        return
    start, cost = _priced_starts(site)
    gains = -np.diff(np.minimum.accumulate(cost).sum(axis=1))
    for last in np.argsort(-gains, kind="stable")[: min(_PLANS, np.count_nonzero(gains))]:
        if _place_in_time(site, placer, start[: last + 2], cost[: last + 2].copy()):
            yield judge(line, placer.start, placer.mode)


def _priced_starts(site: Site) -> tuple[Ints, Floats]:
    """Per fall of the price and job, a start and its cost. The first row waits for nothing."""
    problem, shop, firsts = site.problem, site.shop, site.problem.jobs.first_operation[:-1]
    rate = waiting_rate(problem, shop.horizon)
    falls = 1 + np.flatnonzero(np.diff(rate[: shop.look_ahead + 1]) < 0)
    falls = falls[:: 1 + len(falls) * len(firsts) // _MOST_STARTS]
    start = np.maximum(np.append(0, falls)[:, None], shop.release[firsts])
    first_end = start + shortest_steps(problem)[firsts]
    end = (first_end + shop.work_after[firsts]).clip(max=shop.horizon)
    rate_before = np.append(0, np.cumsum(rate))
    mean_rate = (rate_before[end] - rate_before[start]) / np.maximum(1, end - start)
    kwh = np.minimum.reduceat(problem.modes.kwh, shop.first_mode[:-1])
    cost = np.bincount(problem.operations.job, kwh) / problem.step_hours * mean_rate
    cost += shop.late_cost[firsts] * np.maximum(0, first_end - shop.due[firsts])
    cost[1:][(first_end > shop.deadline[firsts])[1:]] = np.inf
    return start, cost.round(9)


def _place_in_time(site: Site, placer: Placer, start: Ints, cost: Floats) -> bool:
    """Jobs crowd into the same hours, so one that waits and is then late tries an earlier start."""
    shop, job = site.shop, site.problem.operations.job
    lasts = site.problem.jobs.first_operation[1:] - 1
    due, rows = np.minimum(shop.due, shop.deadline)[lasts], np.arange(len(cost))[:, None]
    for _ in range(_ATTEMPTS):
        row = cost.argmin(axis=0)
        chosen = start[row, np.arange(len(row))]
        keys = np.argsort(np.lexsort((due, chosen)))
        activities = site.activity_list(keys[job], ints(shop.size, ANY_MODE), chosen[job])
        if place_all(placer, activities) >= 0:
            return False
        is_late = (site.problem.finishes(placer.end) > due) & (row > 0)
        if not is_late.any():
            break
        cost[(rows >= row) & is_late] = np.inf
    return True
