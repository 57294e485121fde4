"""The best dispatch for a schedule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.accounting import CheckedSchedule, check
from twin.levers.dispatch import PeakPrice, SiteOutlook, best_dispatch, peak_prices
from twin.model.arrays import FIGURES, Floats, Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule


class Dispatched(NamedTuple):
    """A schedule with its batteries' dispatch, and what that comes to."""

    schedule: Schedule
    verdict: CheckedSchedule


def dispatched(problem: Problem, schedule: Schedule) -> Dispatched:
    """`schedule` with the dispatch that keeps the limits best, and then suits the objective."""
    resting = schedule._replace(battery_kw=None)
    at_rest, batteries = check(problem, resting), problem.scenario.batteries
    if not batteries or not at_rest.layout.steps:
        return Dispatched(resting, at_rest)
    outlook, group = outlook_of(problem, at_rest.net_kw, grouped=True)
    best = schedule._replace(battery_kw=best_dispatch(batteries, outlook)[:, group])
    return Dispatched(best, check(problem, best))


def outlook_of(problem: Problem, net_kw: Floats, *, grouped: bool) -> tuple[SiteOutlook, Ints]:
    """A plan's load, priced by the objective, and for each of its steps the outlook's step.

    If `grouped`, steps that a battery has no reason to treat apart become one.
    """
    steps, weight = len(net_kw), dict(zip(FIGURES, problem.weights, strict=True))
    supply, horizon = problem.supply(steps), problem.horizon(steps)
    buy = weight["cost"] * supply.price_per_kwh + weight["carbon_kg"] * supply.carbon_kg_per_kwh
    sell, interval = weight["cost"] * horizon.prices()[1], problem.interval_of_steps(steps)
    power_kw = sum(battery.kw for battery in problem.scenario.batteries)
    # A step's own load matters only where it could reach zero, a limit or a priced peak.
    matters = (net_kw < power_kw) | (net_kw + power_kw > supply.limit_kw)
    matters |= bool(weight["peak_kw"] or weight["variance_kw2"])
    traits = np.array([buy, sell, interval, matters, net_kw * matters, supply.limit_kw])
    begins = np.append(True, (traits[:, 1:] != traits[:, :-1]).any(axis=0) | (not grouped))
    group = np.cumsum(begins) - 1
    demand_limit_kw = problem.demand_limits(problem.interval_edges(steps))
    prices = peak_prices(horizon.demand_rows(), weight["cost"])
    if weight["peak_demand_kw"]:
        prices.append(PeakPrice(weight["peak_demand_kw"], 0, np.ones(len(demand_limit_kw))))
    outlook = SiteOutlook(
        hours=np.bincount(group).astype(float) * problem.step_hours,
        net_kw=np.bincount(group, net_kw) / np.bincount(group),
        buy_per_kwh=buy[begins],
        sell_per_kwh=sell[begins],
        limit_kw=supply.limit_kw[begins],
        interval=interval[begins],
        interval_hours=problem.scenario.supply.demand_minutes / 60,
        demand_limit_kw=demand_limit_kw,
        peak_prices=prices,
        drawn_kwh=supply.drawn_kwh,
        per_peak_kw=weight["peak_kw"],
        per_variance_kw2=weight["variance_kw2"],
        wear_weight=weight["cost"],
    )
    return outlook, group
