"""First plans: from the current schedule, and from priority rules."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optimisers.kernels.lists.placer import ANY_MODE, ActivityList, Placer
from optimisers.kernels.lists.placing import book_all, place_all
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines.timeline import STAY_ON, Timeline
from optimisers.memetic.candidates import Candidate, judge
from optimisers.memetic.placers import billed_peak, new_placer
from optimisers.memetic.shop import shortest_steps
from optimisers.memetic.site import Site
from optimisers.repair import delayed
from twin.accounting import check
from twin.model.arrays import NEVER, Floats, Ints

JOHNSON = 4
"""The last of the rules that `ruled` knows. It is only for the makespan."""


def planned(site: Site) -> tuple[Ints, Ints]:
    """The current starts and modes. New work starts at 0, in any mode."""
    operations = site.problem.operations
    mode = np.where(np.isnan(operations.planned_minute), ANY_MODE, operations.planned_mode)
    return np.rint(site.shop.planned).clip(0).astype(np.int64), mode


def from_current(site: Site, line: Timeline) -> Iterator[Candidate]:
    """The current schedule as it is, if it can be run; and repaired in a few ways."""
    problem, shop = site.problem, site.shop
    is_new = np.isnan(problem.operations.planned_minute)
    if is_new[shop.free].all():
        return
    start, mode = planned(site)
    if (current := problem.current()) is not None:
        yield from delayed(site, line, start, mode)
        may_differ = shop.may_turn_off.any() or shop.has_changeovers or problem.rules
        if (
            may_differ
            and not check(problem, current).faults
            and _has_plain_loads(site, start, mode)
        ):
            yield judge(line, start, mode)
            yield judge(line, start, mode, ints(shop.size + shop.machines, STAY_ON))
    # New work goes into the gaps, or else ahead of whatever is planned after its last moment.
    latest = np.minimum(shop.due, shop.deadline).clip(max=shop.horizon) - shortest_steps(problem)
    new_keys = (shop.horizon, latest) if is_new.any() else (0,)
    lists = [site.activity_list(np.where(is_new, key, start), mode, start) for key in new_keys]
    for rooms in filter(None, (site.cautious_rooms, site.hopeful_rooms)):
        placer = new_placer(shop, rooms)
        placer.keep_modes = 1
        for activities in lists:
            candidate = judge(line, *site.placed(placer, activities))
            yield candidate
        yield from _within_the_planned_peak(placer, line, lists)
        if not candidate.harm and (candidate.start == start)[~is_new].all():
            return


def _within_the_planned_peak(
    placer: Placer, line: Timeline, lists: list[ActivityList]
) -> Iterator[Candidate]:
    """Repairs that raise no demand charge, with and without changes of machine."""
    shop = placer.shop
    if shop.charges.rows:
        book_all(placer, lists[0])
        placer.peak_target = billed_peak(placer)
    for may_swerve in range(0 if shop.charges.rows else 1, 1 + (len(shop.steps) > shop.size)):
        placer.may_swerve = may_swerve
        for activities in lists:
            if place_all(placer, activities) < 0:
                yield judge(line, placer.start, placer.mode)


def _has_plain_loads(site: Site, start: Ints, mode: Ints) -> bool:
    """Whether the members of each load have the same changeovers, as the kernels assume."""
    shop = site.shop
    if not shop.has_batches:
        return True
    loads = set(zip(start.tolist(), shop.machine[mode].tolist(), strict=True))
    return len(loads) == len(
        set(zip(start, shop.machine[mode], shop.batches.family[mode], strict=True))
    )


def ruled(
    site: Site, rule: int, mode: Ints, random: np.random.Generator, noise: float = 0.0
) -> ActivityList:
    """A list from one of the priority rules. `noise` is a share of the spread of its keys."""
    problem, shop = site.problem, site.shop
    job, jobs, steps = problem.operations.job, problem.jobs, shortest_steps(problem)
    work = np.bincount(job, steps)
    due = np.minimum(jobs.due_minute / problem.step_minutes, jobs.deadline).clip(max=shop.horizon)
    left = shop.work_after + steps
    along_route, length = left[shop.job_first] - left, left[jobs.first_operation[:-1]]
    for own, parts in reversed(site.assemblies):
        due[job[parts]] = np.minimum(due[job[parts]], due[job[own.start]] - length[job[own.start]])
    if rule == 0:  # whole jobs, least of the scarce resource per weight first
        need = work
        if site.limited:
            need = np.bincount(job, np.minimum.reduceat(problem.modes.kwh, shop.first_mode[:-1]))
        urgency = np.where(np.isfinite(jobs.due_minute), jobs.weight, 0) + 1e-3
        keys, along_route = _ranks(need / urgency) * work.mean(), along_route * 0
    elif rule == 1:  # whole jobs, by due date
        keys, along_route = _ranks(due + jobs.release * 1e-3) * work.mean(), along_route * 0
    elif rule == 2:  # the last moment to start, which is most work left where nothing is due
        keys = due - length
    elif rule == JOHNSON:
        keys = _johnson_keys(site)
    else:  # jobs let in at the pace of the busiest machine
        keys = _ranks(due + jobs.release) * steps.sum() / shop.machines / len(work) * 0.7
    keys = keys + random.normal(0, noise * (keys.std() + work.mean() / 4), len(keys))
    keys = keys[job] + along_route
    if shop.has_max_waits:  # What is already waiting comes first.
        start_by = shop.precedence.start_by
        keys = np.where(
            start_by < NEVER, keys.min() - shop.horizon + start_by.clip(max=shop.horizon), keys
        )
    return site.activity_list(keys, mode)


def _johnson_keys(site: Site) -> Floats:
    """When to let each job in, by Johnson's rule (1954) on the shop taken as two stages.

    The first stage is the machines that come early in the routes, and it sets the pace.
    """
    shop, job, steps = site.shop, site.problem.operations.job, shortest_steps(site.problem)
    machine = shop.machine[shop.first_mode[:-1]]
    from_middle = np.arange(shop.size) - (shop.job_first + shop.job_last) / 2
    is_early = np.bincount(machine, from_middle) < 0
    first, second = (np.bincount(job, steps * own[machine]) for own in (is_early, ~is_early))
    order = np.lexsort((np.where(first < second, first, -second), first >= second))
    let_in = (np.cumsum(first[order]) - first[order]) / max(1, int(is_early.sum()))
    keys: Floats = let_in[np.argsort(order)]
    return keys


def balanced_modes(site: Site, step_cost: float, random: np.random.Generator) -> Ints:
    """Cheap modes that even out the machines' loads.

    Each machine's time has a price, and together they are the cost of the makespan. A price rises
    while its machine has more than its share: a Lagrangian relaxation of the bound that loads give.
    """
    shop = site.shop
    first, counts = shop.first_mode[:-1], np.diff(shop.first_mode)
    price = np.full(shop.machines, step_cost / shop.machines)
    # Operations of one kind would all change mode at one price, so each feels it differently.
    feeling = np.repeat(random.uniform(0.9, 1.1, shop.size), counts)
    felt_steps = shop.steps * feeling * random.uniform(0.99, 1.01, len(feeling))
    for turn in range(40):
        cost = shop.run_cost + price[shop.machine] * felt_steps
        cheapest = np.flatnonzero(cost == np.repeat(np.minimum.reduceat(cost, first), counts))
        mode = cheapest[np.searchsorted(cheapest, first)]
        load = np.bincount(shop.machine[mode], shop.steps[mode], shop.machines)
        price *= np.exp(2 * 0.93**turn * (load / load.max() - 1))
        price *= step_cost / price.sum()
    return mode


def _ranks(values: Floats) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"))
