"""One search under some weights, for the plans that it can add to a trade-off."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np

from optimisers.kernels.structs import blank, ints
from optimisers.kernels.timelines.archive import SEPARABLE, Archive
from optimisers.memetic.candidates import judge, to_schedule
from optimisers.memetic.parameters import Parameters
from optimisers.memetic.run import Run
from optimisers.memetic.site import with_room
from optimisers.memetic.threads import Threads
from optimisers.outcome import Outcome, Stop
from twin.model.arrays import Floats
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

_SPARE_PLACES, _MOST_NEW, _SAMPLE = 60, 25, 6


def extend_front(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    stop: Stop | None,
    known: Sequence[Schedule],
    front: dict[int, Floats],
    heat: float | None = None,
) -> Outcome:
    """Searches from the `known` plans. Its `front` holds plans that may be new to the trade-off.

    `front` has each of the two figures of the plans so far. With `heat`, the best of `known` is
    only annealed, at that share of the usual temperature.
    """
    with closing(Threads(budget, None, stop)) as threads:
        latest = max((int(schedule.start.max(initial=0)) for schedule in known), default=0)
        run = with_room(problem, partial(Run, threads=threads, known=known), latest)
        run.archives = [_new_archive(problem, front) for _ in threads.budgets]
        if heat is None or not problem.size:
            run.improve(parameters.population)
        elif threads.lead.is_before(threads.total):
            run.retime(threads.total, None, heat)
        found = run.ranked()[: 1 if heat and run.archives[0].places else _SAMPLE]
        for archive in run.archives:
            new = np.flatnonzero(archive.is_new)
            new = new[np.argsort(archive.first[new])][:: len(new) // _MOST_NEW + 1]
            columns = (archive.start, archive.mode, archive.policy)
            found += [
                judge(run.line, *(each.reshape(archive.places, -1)[place] for each in columns))
                for place in new
            ]
        schedules = [to_schedule(run.line, candidate) for candidate in found]
        return Outcome(schedules[0], schedules[1:], threads.evaluations)


def _new_archive(problem: Problem, front: dict[int, Floats]) -> Archive:
    """One that knows the figures of the front, and so keeps only what adds to it."""
    first = next((figure for figure in SEPARABLE if figure in front), None)
    if first is None:
        return blank(Archive)
    (second,) = set(front) - {first}
    places = len(front[first]) + _SPARE_PLACES
    cells = places * (problem.size + len(problem.idle_kw))
    return Archive(
        places=places,
        figure=first,
        first_weight=problem.weights[first],
        second_weight=problem.weights[second],
        first=np.append(front[first], np.full(_SPARE_PLACES, np.inf)),
        second=np.append(front[second], np.full(_SPARE_PLACES, np.inf)),
        is_new=ints(places),
        **{name: ints(cells) for name in ("start", "mode", "policy")},
    )
