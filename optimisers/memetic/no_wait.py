"""Orders the jobs of a flow shop with no waiting, for the makespan, as a round trip."""

from __future__ import annotations

import numpy as np

from optimisers.kernels.structs import ints
from optimisers.kernels.tours import Tour, shorten
from optimisers.memetic.site import Site
from optimisers.memetic.threads import ThreadBudget, Threads
from twin.model.arrays import NEVER, Ints

_FEWEST_JOBS, _MOST_JOBS = 4, 1000


def is_no_wait_flow_shop(site: Site) -> bool:
    """Whether all jobs take one route with no choices, and longest waits tie each together."""
    shop, jobs = site.shop, len(site.problem.jobs.release)
    if not shop.has_max_waits or not _FEWEST_JOBS <= jobs <= _MOST_JOBS:
        return False
    if not len(shop.steps) == shop.free_count == shop.size or np.ptp(
        shop.job_last - shop.job_first
    ):
        return False
    routes, tied = shop.machine.reshape(jobs, -1), shop.precedence.max_wait[:-1].reshape(jobs, -1)
    return bool((routes == routes[0]).all() and (tied[:, 1:] < NEVER).all())


def job_positions(site: Site, threads: Threads, until: float) -> Ints:
    """Each job's place in the best order that is found by `until`."""
    distance = start_distances(site)
    # Taking the same from all arcs out of a stop, or into it, changes no trip's rank.
    np.fill_diagonal(distance, NEVER)
    distance -= distance.min(axis=1, keepdims=True)
    distance -= distance.min(axis=0, keepdims=True)
    nearest = np.argsort(distance, axis=1, kind="stable")

    def search(budget: ThreadBudget) -> Tour:
        tour = new_tour(distance, nearest, budget)
        for done, work in budget.batches(until):
            tour.temperature = 0.1 * (1 - done) * tour.best_length / tour.size
            budget.spend(shorten(tour, work))
        return tour

    best = min(threads.each(search, threads.budgets), key=lambda tour: tour.best_length)
    position = np.argsort(best.best_order)
    return (position[1:] - position[0]) % best.size


def start_distances(site: Site) -> Ints:
    """How long after one job's start the next can start. Stop 0 is the plan's start and end."""
    problem, shop = site.problem, site.shop
    jobs, product = len(problem.jobs.release), problem.operations.family
    steps, wait = shop.steps.reshape(jobs, -1), problem.waits.min_steps.reshape(jobs, -1)
    end = np.cumsum(steps + wait, axis=1) - wait[:, :1]
    families = product.reshape(jobs, -1)
    distance = np.zeros((jobs + 1, jobs + 1), np.int64)
    distance[1:, 0] = end[:, -1]
    for stage, machine in enumerate(shop.machine[: steps.shape[1]]):
        table = problem.machines.changeover_steps[shop.changeover_table[machine]]
        apart = (
            end[:, stage, None]
            + table[np.ix_(families[:, stage], families[:, stage])]
            - (end - steps)[:, stage]
        )
        distance[1:, 1:] = np.maximum(distance[1:, 1:], apart)
    return distance


def new_tour(distance: Ints, nearest: Ints, budget: ThreadBudget) -> Tour:
    """A random trip, with every stop still to be looked at."""
    size = len(distance)
    order = budget.random.permutation(size)
    length = distance[order, np.roll(order, -1)].sum()
    return Tour(
        rng=budget.rng,
        size=size,
        distance=distance,
        nearest=nearest,
        position=np.argsort(order),
        waiting_count=size,
        is_waiting=ints(size, 1),
        **dict.fromkeys(("length", "kept_length", "best_length"), length),
        **{
            name: order.copy()
            for name in ("order", "kept_order", "best_order", "waiting", "scratch")
        },
    )
