"""The disturbed part of a long plan, as a smaller problem of its own.

A re-plan mostly has to change the hours after some event. A search of those alone places fewer
operations for each child, and is not misled by how a change happens to ripple through the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from optimisers.memetic.site import Site
from twin.model.arrays import Flags, Ints
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.schedule import Schedule

_FIRST_OPERATIONS, _WIDENING = 150, 1.4
_FIRST_WORK = 1e9
"""There is one more window each time that the budget is four times this again."""
_WIDEST_SHARE = 0.7


@dataclass(frozen=True)
class Window:
    """Some of a problem's jobs."""

    problem: Problem
    operations: Ints
    """Their operations, as the whole problem numbers them."""
    mode_offset: Ints
    """Per operation, by how much the whole problem's numbers of its modes are higher."""

    @classmethod
    def of(cls, whole: Problem, is_inside: Flags) -> Window:
        """The jobs that are flagged."""
        left_out = {each.job.id for each, own in zip(whole.work, is_inside, strict=True) if not own}
        jobs = [job for job in whole.scenario.jobs if job.id not in left_out]
        problem = compile_problem(whole.scenario.model_copy(update={"jobs": jobs}))
        operations = np.flatnonzero(is_inside[whole.operations.job])
        offset = whole.operations.first_mode[operations] - problem.operations.first_mode[:-1]
        planned = problem.operations._replace(
            planned_minute=whole.operations.planned_minute[operations],
            planned_mode=whole.operations.planned_mode[operations] - offset,
        )
        return cls(replace(problem, weights=whole.weights, operations=planned), operations, offset)

    @property
    def can_move(self) -> bool:
        """Whether anything in it is free to."""
        return bool((self.problem.operations.pinned_start < 0).any())

    def part_of(self, start: Ints, mode: Ints) -> Schedule:
        """Its part of a whole schedule."""
        return Schedule(start[self.operations], mode[self.operations] - self.mode_offset)

    def within(self, start: Ints, mode: Ints, part: Schedule) -> Schedule:
        """A whole schedule with its part replaced. The two may clash."""
        start, mode = start.copy(), mode.copy()
        start[self.operations], mode[self.operations] = part.start, part.mode + self.mode_offset
        return Schedule(start, mode)


def widening_windows(site: Site, repaired_start: Ints, work: float) -> list[Flags]:
    """Ever more of the jobs that follow the first start that a repair had to change."""
    problem, shop = site.problem, site.shop
    is_new, firsts = np.isnan(problem.operations.planned_minute), problem.jobs.first_operation
    planned = np.where(is_new, shop.release, np.rint(shop.planned))
    is_disturbed = is_new | (repaired_start != planned)
    if not is_disturbed.any():
        return []
    since = planned[is_disturbed].min()
    # Work that ends shortly before may make room by starting sooner.
    is_over = planned[firsts[1:] - 1] < since - 10 * shop.typical_steps
    begins = np.where(shop.pinned[firsts[:-1]], -1, planned[firsts[:-1]])
    order = np.flatnonzero(~is_over)[np.argsort(begins[~is_over], kind="stable")]
    sizes = np.cumsum(np.diff(firsts)[order])
    running = sizes[begins[order] <= since].max(initial=0)
    windows = []
    for number in range(1 + int(math.log(max(1, work / _FIRST_WORK), 4))):
        size = running + _FIRST_OPERATIONS * _WIDENING**number
        if size > min(_WIDEST_SHARE * shop.size, sizes[-1]):
            break
        windows.append(np.isin(np.arange(len(begins)), order[: np.searchsorted(sizes, size) + 1]))
    return windows
