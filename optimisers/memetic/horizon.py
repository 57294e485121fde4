"""How far ahead a search must look: past all that is given, and as far as waiting may pay."""

from __future__ import annotations

import numpy as np

from optimisers.memetic.rules import capacities, pin_ends
from optimisers.memetic.shop import has_shifts, idle_power, load_rate, shortest_steps
from twin.model import arrays
from twin.model.arrays import Floats
from twin.model.problem import MOST_STEPS, Problem
from twin.model.series import Steps

WEEK_MINUTES = 7 * 1440
_LONGEST_WAIT_MINUTES = 5 * WEEK_MINUTES


def first_horizon(problem: Problem, at_least: int) -> int:
    """Past everything that is given, by about twice what the work takes."""
    operations, grid, busiest = problem.operations, problem.grid, _busiest_steps(problem)
    feeders = [
        Steps.of(each.limit_kw, problem.timebase, 0.0, "limit_kw")
        for each in problem.scenario.feeders
    ]
    limits = (problem.series["limit_kw"], problem.series["demand_limit_kw"], *feeders)
    # Work may wait for a limit to lift, or for the rest of the site to leave room under it.
    changes = [min(each.minutes.max(initial=0), 2 * 1440) for each in problem.series.values()]
    for series in (*limits, *capacities(problem)):
        changes.append(min(series.minutes.max(initial=0), 2 * WEEK_MINUTES))
    if has_shifts(problem):
        busiest = 2 * busiest + grid.up(1.5 * 1440)
    given = max(
        pin_ends(problem).max(initial=0),
        at_least,
        problem.cover_steps,
        problem.jobs.release.max(initial=0),
        problem.machines.first_ready.max(initial=0),
        grid.up(np.nan_to_num(operations.planned_minute).max(initial=0)),
        grid.up(max(changes)),
    )
    interval = grid.up(problem.scenario.supply.demand_minutes)
    return int(given + 2 * busiest + 4 * problem.modes.steps.max(initial=0) + 2 * interval)


def look_ahead(problem: Problem) -> int:
    """The step by which there has been enough of the cheapest time that is worth waiting for."""
    jobs, grid, weights = problem.jobs, problem.grid, problem.weights
    if not problem.size or not _may_vary(problem):
        return 0
    released, busiest = int(jobs.release.max()), int(_busiest_steps(problem))
    due = jobs.due_minute / problem.step_minutes
    # A tariff repeats within a week, but a due date may lie in another season or past a series.
    last = max(released + 3 * busiest + grid.up(WEEK_MINUTES), due[due < np.inf].max(initial=0))
    longest = min(released + grid.up(_LONGEST_WAIT_MINUTES), MOST_STEPS // 4)
    last = max(1, int(min(last, longest, jobs.deadline.max())))
    rate = waiting_rate(problem, last)
    if not np.ptp(rate):
        return 0
    dearest = np.maximum.reduceat(problem.modes.kwh, problem.operations.first_mode[:-1])
    saving = np.bincount(problem.operations.job, dearest) / problem.step_hours * np.ptp(rate)
    late_cost = jobs.weight * weights[arrays.TARDINESS] * problem.step_minutes
    step_cost = weights[arrays.MAKESPAN] * problem.step_minutes + _least_running_cost(problem, rate)
    anyway = max(problem.cover_steps, released + 2 * busiest)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.fmin(jobs.deadline, np.maximum(due, anyway) + saving / late_cost)
        last = int(np.fmin(min(last, own.max()), anyway + saving.sum() / step_cost))
    cheapest = np.argsort(rate[released:last], kind="stable")[: 2 * busiest]
    return released + int(cheapest.max(initial=0))


def waiting_rate(problem: Problem, steps: int) -> Floats:
    """About what a kW more costs in each step, with spare generation and demand windows."""
    supply, tariff, weight = problem.supply(steps), problem.horizon(steps), problem.weights
    export_rate = problem.step_hours * weight[arrays.COST] * tariff.prices()[1]
    rate = np.where(supply.other_kw < 0, export_rate, load_rate(problem, supply))
    rows = tariff.demand_rows()
    charged = weight[arrays.COST] * rows.per_kw @ rows.share / _busiest_steps(problem)
    spread: Floats = rate + (charged - charged.min())[problem.interval_of_steps(steps)]
    return spread.round(12)


def _may_vary(problem: Problem) -> bool:
    priced = ("price_per_kwh", "carbon_g_per_kwh", "generation_kw")
    rates = problem.rates
    varies = bool(rates.tariff.energy) or not all(each.is_always for each in rates.charges)
    varies = varies or any(problem.series[key].minutes.max(initial=0) > 0 for key in priced)
    return bool(varies and problem.weights[[arrays.COST, arrays.CARBON]].any())


def _least_running_cost(problem: Problem, rate: Floats) -> float:
    """Of a step by which the plan ends later, with every machine off that may be."""
    machines, weights = problem.machines, problem.weights
    rests = machines.may_turn_off | (np.diff(problem.unpowered(len(rate)).first_span) > 0)
    idle_kw = np.where(rests, machines.off_kw, idle_power(problem)).sum()
    idle_cost = (weights[arrays.ENERGY] + weights[arrays.IDLE]) * problem.step_hours
    return max(0.0, float(idle_kw * (idle_cost + rate.min())))


def _busiest_steps(problem: Problem) -> float:
    """The work of the busiest machine, or the length of the longest job."""
    operations, modes, waits = problem.operations, problem.modes, problem.waits
    share = np.repeat(1 / np.diff(operations.first_mode), np.diff(operations.first_mode))
    away = problem.back(waits.trip_before, np.zeros_like(waits.trip_before))
    return float(
        max(
            np.bincount(modes.machine, modes.steps * share).max(initial=0),
            np.bincount(operations.job, shortest_steps(problem) + away).max(initial=0),
        )
    )
