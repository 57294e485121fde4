"""The way into the memetic search, and the kernels that it needs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from optimisers.kernels.graphs.tabu import tabu_search
from optimisers.kernels.lists import breeding, mending, placing, population
from optimisers.kernels.timelines import pushing, shifting
from optimisers.kernels.tours import shorten
from optimisers.memetic.candidates import to_schedule
from optimisers.memetic.keeping import has_previous, kept_to_previous
from optimisers.memetic.parameters import Parameters
from optimisers.memetic.run import Run
from optimisers.memetic.site import with_room
from optimisers.memetic.threads import Threads
from optimisers.outcome import Outcome, Progress, Stop
from twin.model.arrays import TARDINESS
from twin.model.problem import Problem
from twin.search import Budget


def kernels_for(problem: Problem | None) -> list[Callable[..., Any]]:
    """The kernels that Python may call in a search of this problem, or of any."""
    kernels: list[Callable[..., Any]] = [population.admit, population.absorb, population.conceive]
    kernels += [breeding.breed, pushing.start_early, shifting.shift]
    kernels += [placing.book_all, mending.take_over, mending.mend]
    if problem is not None and problem.weights[TARDINESS]:
        jobs = problem.jobs
        if jobs.weight[np.isfinite(jobs.due_minute)].any():  # The others are for the makespan.
            return kernels
    return [*kernels, tabu_search, breeding.child_to_graph, breeding.child_from_graph, shorten]


def search(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """The best schedule found within `budget`."""
    with closing(Threads(budget, progress, stop)) as threads:
        if has_previous(problem):
            run = kept_to_previous(problem, threads, parameters.population)
        else:
            run = with_room(problem, partial(Run, threads=threads, known=()))
            threads.objective = run.objective
            run.improve(parameters.population)
        if progress and threads.objective:
            progress(1.0, threads.objective())
        return Outcome(to_schedule(run.line, run.best), (), threads.evaluations)
