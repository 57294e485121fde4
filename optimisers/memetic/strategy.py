"""Reads from a problem which searches suit it, and the size of the costs that they will meet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optimisers.kernels.lists.scoring import Scorer
from optimisers.kernels.shop import Shop
from optimisers.memetic.shop import highest_idle_power
from optimisers.memetic.site import Site


@dataclass(frozen=True)
class Strategy:
    """Each scale is about what moving one operation by its own length costs."""

    step_cost: float
    """Of the makespan, with the idle plant that runs for that long."""
    order_scale: float
    """Of the terms that only gain from ending sooner."""
    timing_scale: float
    """Of the terms that can gain from waiting, and of the choice of modes."""
    ordering_share: float
    """How much of the budget is for orders rather than for timings."""
    haste: float
    """What ending an operation a step sooner is worth, in choosing its mode."""
    flexible: bool
    modes_cost: bool
    has_peak: bool
    steady: bool
    """Leaving the current schedule costs enough to shape the order."""
    makespan_only: bool

    @property
    def scale(self) -> float:
        """Of everything; never 0."""
        return self.order_scale + self.timing_scale or 1.0

    @property
    def harm_cost(self) -> float:
        """Where harm and cost must be one number: enough for harm to come first."""
        return 1e3 * self.scale


def strategy_for(site: Site, finish: int) -> Strategy:
    """`finish` is a first plan's makespan in steps."""
    shop, problem = site.shop, site.problem
    length, jobs = shop.typical_steps, len(problem.jobs.release)
    step_cost = shop.makespan_cost + (max(0.0, shop.running_cost) if finish > shop.cover else 0.0)
    late_cost, shift_cost = float(shop.late_cost.mean()), float(shop.shift_cost.mean())
    shift_cost += shop.change_cost / length
    first_mode = shop.first_mode[:-1]
    dearest = np.maximum.reduceat(shop.run_cost, first_mode)
    mode_scale = float(np.mean(dearest - np.minimum.reduceat(shop.run_cost, first_mode)))
    order_scale = length * (late_cost + step_cost * min(1, 10 / jobs))
    timing_scale = length * (shift_cost + _load_cost(site, max(finish, shop.cover))) + mode_scale
    steady = shop.change_cost > 0 or shift_cost * shop.size > 0.2 * (late_cost * jobs + step_cost)

    # Under a limit, a start finds its way back to the planned one by a change of order.
    replans_under_limit = steady and (site.limited or shop.change_cost)
    orderly = order_scale + (length * shift_cost if replans_under_limit else 0)
    share = 0.9 * (orderly / (order_scale + timing_scale or 1)) ** 0.7
    uneven = (shop.idle_after_kw != shop.lead_kw[shop.machine]).any()
    exact = not site.limited or (site.hopeful_rooms is None and not uneven)
    if exact and timing_scale == 0 and order_scale > 0 and shop.running_cost >= 0:
        share = 0.97 if site.limited else 1.0
    # Only a new order opens and closes loads, or passes work on to a free hand.
    if shop.has_batches or shop.has_shared_limits or shop.has_max_waits:
        share = max(share, 0.7)
    return Strategy(
        step_cost=step_cost,
        order_scale=order_scale,
        timing_scale=timing_scale,
        ordering_share=share,
        haste=late_cost + step_cost / shop.machines + 1e-9,
        flexible=len(shop.steps) > shop.size,
        modes_cost=mode_scale > 0.01 * length * step_cost / shop.machines,
        has_peak=shop.peak_cost > 0 or shop.charges.rows > 0,
        steady=steady,
        makespan_only=step_cost > 0 and late_cost == 0 and not np.ptp(problem.jobs.deadline),
    )


def new_scorer(site: Site, strategy: Strategy) -> Scorer:
    """What prices the placed lists of one thread."""
    shop, kwh = site.shop, site.problem.modes.kwh + 1e-9
    return Scorer(
        step_cost=strategy.step_cost,
        harm_cost=strategy.harm_cost,
        pull=0.25 * strategy.step_cost * kwh / kwh.mean() / shop.size,
        mean_rate=shop.rate.mean(),
        rates_differ=np.ptp(shop.rate) > 0,
        energy=np.zeros(len(shop.interval_limit)),
    )


def _peak_cost(shop: Shop) -> float:
    charges = shop.charges
    return float(
        shop.peak_cost + charges.cost[charges.opens < 0].clip(0).sum() * shop.interval_steps
    )


def _load_cost(site: Site, span: int) -> float:
    """About what hangs on where one step of an operation lies: idling, rates, variance, peaks."""
    shop, idle_kw = site.shop, highest_idle_power(site.problem)
    kw = shop.segment_kw @ shop.segment_steps / shop.steps.sum()
    rests = (shop.may_turn_off > 0) | (shop.on_after_last == 0)
    # However long a gap is, with a turn-off it costs no more than a restart.
    restart_kw = np.where(shop.may_turn_off, shop.break_even / shop.typical_steps, np.inf)
    idling_kw = rests * np.abs(idle_kw - shop.off_kw)
    spared_kw = np.mean(np.clip(restart_kw, idling_kw / 10, idling_kw))
    spared_kw += np.abs(shop.idle_after_kw - idle_kw[shop.machine]).mean().round(6)
    mean_rate = np.abs(shop.rate).mean()
    rate_spread = shop.rate.std() if np.ptp(shop.rate) else 0.0
    surplus_share = np.mean(shop.other_kw + idle_kw.sum() < 0)
    return float(
        spared_kw * (shop.idle_cost + mean_rate)
        + kw * (rate_spread + np.abs(shop.rate - shop.export_rate).mean() * surplus_share / 2)
        + kw * (kw * shop.variance_cost + _peak_cost(shop)) / span
    )
