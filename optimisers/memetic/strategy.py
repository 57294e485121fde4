"""Reads from a problem which searches suit it, and the size of the costs that they will meet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optimisers.memetic.shop import highest_idle_power
from optimisers.memetic.site import Site
from twin.model.arrays import NEVER

K: dict = {}


@dataclass(frozen=True)
class Strategy:
    """Each scale is about what moving one operation by its own length costs."""

    step_cost: float
    """Of the makespan, with the idle plant that runs for that long."""
    order_scale: float
    """Of the terms that only gain from ending sooner."""
    timing_scale: float
    """Of the terms that can gain from waiting, and of the choice of modes."""
    haste: float
    flexible: bool
    modes_cost: bool
    has_peak: bool
    steady: bool
    """Leaving the current schedule costs enough to shape the order."""
    makespan_only: bool
    needs_timeline: bool
    """The lists and the graph do not see the whole objective, or the limits exactly."""

    @property
    def scale(self) -> float:
        """Of everything; never 0."""
        return self.order_scale + self.timing_scale or 1.0


def strategy_for(site: Site, finish: int) -> Strategy:
    """`finish` is a first plan's makespan in steps."""
    shop, problem = site.shop, site.problem
    length, span = shop.typical_steps, max(1, finish, shop.cover)
    kw = float(shop.segment_kw @ shop.segment_steps / shop.steps.sum())
    step_cost = shop.makespan_cost + (max(0.0, shop.running_cost) if finish > shop.cover else 0.0)
    late_cost, shift_cost = float(shop.late_cost.mean()), float(shop.shift_cost.mean())
    first_mode, jobs = shop.first_mode[:-1], len(problem.jobs.release)
    mode_costs = [ufunc.reduceat(shop.run_cost, first_mode) for ufunc in (np.maximum, np.minimum)]
    mode_scale = float(np.mean(mode_costs[0] - mode_costs[1]))
    idle_kw = highest_idle_power(problem)
    rests = (shop.may_turn_off > 0) | (shop.on_after_last == 0)
    uneven_kw = float(np.abs(shop.idle_after_kw - idle_kw[shop.machine]).mean())
    spared_kw = float(np.mean(rests * np.abs(idle_kw - shop.off_kw))) + uneven_kw
    mean_rate = float(np.abs(shop.rate).mean())
    rate_spread = float(shop.rate.std()) if np.ptp(shop.rate) else 0.0
    surplus_share = float(np.mean(shop.other_kw + idle_kw.sum() < 0)) if shop.clipped else 0.0
    peak_cost = shop.peak_cost + (shop.demand_cost + shop.charge_cost) * shop.interval_steps
    timing_scale = (
        length * shift_cost
        + length * spared_kw * (shop.idle_cost + mean_rate)
        + length * kw * (rate_spread + mean_rate * surplus_share / 2)
        + length * kw * kw * shop.variance_cost / span
        + length * kw * peak_cost / span * K.get("pk", 1)
        + mode_scale
    )
    inexact = site.limited and (site.hopeful_rooms is not None or uneven_kw > 0)
    has_deadlines = len(set(problem.jobs.deadline.tolist())) > 1
    return Strategy(
        step_cost=step_cost,
        order_scale=length * (late_cost + step_cost * min(1, 10 / jobs)),
        timing_scale=timing_scale,
        haste=late_cost
        + step_cost / shop.machines
        + (shop.deadline < NEVER / 2).any() * timing_scale / length
        + 1e-9,
        has_peak=peak_cost > 0,
        modes_cost=mode_scale > 0.01 * length * step_cost / shop.machines,
        flexible=len(shop.steps) > shop.size,
        steady=shift_cost * shop.size > 0.2 * (late_cost * jobs + step_cost),
        makespan_only=step_cost > 0 and late_cost == 0 and not has_deadlines,
        needs_timeline=timing_scale > 0 or inexact or shop.running_cost < 0,
    )
