"""Makes a schedule runnable with as little change as it can."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optimisers.kernels.placing import Placer
from optimisers.kernels.timeline import Timeline
from optimisers.memetic.site import Site, placed, with_room
from optimisers.memetic.timing import Candidate, judge, new_timeline, to_schedule
from twin.model.arrays import NEVER, Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule


def repair(problem: Problem, schedule: Schedule) -> Schedule:
    """Keep the order and modes, delay starts until rules and limits hold, and choose turn-offs.

    Where delays cannot keep the limits, the least harmful of the attempts is returned.
    """

    def attempt(site: Site) -> Schedule:
        line = new_timeline(site.shop)
        attempts = delayed(site, site.new_placer(), line, schedule.start, schedule.mode)
        return to_schedule(line, min(attempts, key=lambda candidate: candidate.rank))

    return with_room(problem, attempt, int(schedule.start.max(initial=0)))


def route_keys(site: Site, start: Ints) -> Ints:
    """`start`, raised where it would fall along a job's route."""
    lift = site.problem.operations.job * NEVER
    return np.maximum.accumulate(start + lift) - lift


def delayed(
    site: Site, placer: Placer, line: Timeline, start: Ints, mode: Ints
) -> Iterator[Candidate]:
    """The schedule delayed for the rules alone; then, while there is harm, for the limits too."""
    start = np.maximum(start, 0)
    recipe = site.recipe(route_keys(site, start), mode, start)
    plain = site.new_placer()
    plain.capped = plain.metered = 0
    for attempt in (plain, placer, None):
        if attempt is None and not site.may_hope:
            return
        chosen = attempt or site.new_placer(hopeful=True)
        chosen.keep_order = 1
        candidate = judge(line, *placed(chosen, recipe))
        chosen.keep_order = 0
        yield candidate
        if not site.limited or (attempt is plain and candidate.rank[0] == 0):
            return
