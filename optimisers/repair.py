"""Makes a schedule runnable with as little change as it can."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optimisers.kernels.lists.placer import Rooms
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.timelines.load import cost_of, harm_of
from optimisers.kernels.timelines.timeline import Timeline, lay_out, review_turn_offs
from optimisers.memetic.candidates import Candidate, judge, new_timeline, to_schedule
from optimisers.memetic.placers import new_placer
from optimisers.memetic.site import Site, with_room
from twin.model.arrays import Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule

KERNELS = (place_all, lay_out, review_turn_offs, cost_of, harm_of)
"""Those that Python calls."""


def repair(problem: Problem, schedule: Schedule) -> Schedule:
    """Keep the order and modes, delay starts until rules and limits hold, and choose turn-offs.

    Where delays cannot keep the limits, the least harmful of the attempts is returned.
    """

    def attempt(site: Site) -> Schedule:
        line = new_timeline(site.shop)
        attempts = delayed(site, line, schedule.start, schedule.mode)
        return to_schedule(line, min(attempts, key=lambda candidate: candidate.rank))

    return with_room(problem, attempt, int(schedule.start.max(initial=0)))


def delayed(site: Site, line: Timeline, start: Ints, mode: Ints) -> Iterator[Candidate]:
    """The schedule delayed for the rules alone; then, if that does harm, for the limits too."""
    activities = site.activity_list(start, mode, np.maximum(start, 0))

    def within(rooms: Rooms) -> Candidate:
        placer = new_placer(site.shop, rooms)
        placer.keep_order = placer.keep_modes = 1
        return judge(line, *site.placed(placer, activities))

    plain = within(site.unlimited_rooms)
    yield plain
    if site.limited and plain.rank[0] > 0:
        yield from map(within, filter(None, (site.cautious_rooms, site.hopeful_rooms)))
