"""What a placed list is worth: close to the objective, with idle machines at constant power."""

from __future__ import annotations

from optimisers.kernels.lists.placer import Placer
from optimisers.kernels.routes import lateness_cost, overdue_steps, steps_too_late
from optimisers.kernels.rules.calendars import unbroken
from optimisers.kernels.rules.demand_charges import charge_for, peak_of
from optimisers.kernels.shop import moving_cost, step_at, work_at
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats


class Scorer(Struct):
    """Weights, and what the last schedule came to."""

    step_cost: float  # of the makespan
    harm_cost: float
    pull: Floats  # per mode and step: no part of the objective, it favours an early load in a tie
    pulled: float  # how much of the score that was
    mean_rate: float
    rates_differ: int
    energy: Floats  # scratch, per interval
    peak: float  # the energy of the fullest interval that adds to a demand charge


@inlined
def _time_of_use_cost(scorer: Scorer, placer: Placer, mode: int, start: int) -> float:
    """What a run costs more than it would at the mean rate."""
    shop, machine, cost = placer.shop, placer.shop.machine[mode], 0.0
    work = work_at(shop, machine, start)
    for segment in range(shop.first_segment[mode], shop.first_segment[mode + 1]):
        left = shop.segment_steps[segment]
        while left > 0:
            since, steps = step_at(shop, machine, work), left
            if shop.has_calendars:
                steps = unbroken(shop.calendars, machine, since, left)
            rate = shop.rate_before[since + steps] - shop.rate_before[since]
            cost += placer.rooms.segment_kw[segment] * (rate - scorer.mean_rate * steps)
            work, left = work + steps, left - steps
            placer.work += 5
    return cost


@kernel
def _demand_cost(scorer: Scorer, placer: Placer) -> float:
    shop, rooms, steps = placer.shop, placer.rooms, max(placer.finish, placer.shop.cover)
    intervals, cost, peak = shop.interval_of[steps] + 1, 0.0, 0.0
    for interval in range(intervals):
        energy = scorer.energy[interval] = (
            rooms.full_energy[interval] - placer.room_energy[interval]
        )
        peak = max(peak, energy if energy > rooms.paid_energy[interval] else 0.0)
    for row in range(shop.charges.rows):
        own_peak = peak_of(shop.charges, row, scorer.energy, intervals)
        cost += charge_for(shop.charges, row, own_peak, steps)
    scorer.peak = peak
    placer.work += intervals * (1 + shop.charges.rows)
    return cost


@inlined
def surcharge(scorer: Scorer, placer: Placer, operation: int) -> float:
    """What a booked run costs above its mode's `run_cost`, for its time or its place in a load."""
    mode = placer.mode[operation]
    if placer.joined[operation]:
        return -placer.shop.run_cost[mode]
    if scorer.rates_differ:
        return _time_of_use_cost(scorer, placer, mode, placer.start[operation])
    return 0.0


@inlined
def harm_of_waiting(placer: Placer, operation: int) -> float:
    """The harm of a booked operation's wait, if that is too long."""
    shop = placer.shop
    if shop.has_max_waits:
        return shop.precedence.wait_harm * steps_too_late(shop, placer, operation)
    return 0.0


@inlined
def score_of(scorer: Scorer, placer: Placer) -> float:
    """The score of the placer's schedule, in which harm outweighs cost."""
    shop = placer.shop
    score, harm, pulled = scorer.step_cost * placer.finish, placer.excess, 0.0
    for operation in range(shop.size):
        mode, start, end = placer.mode[operation], placer.start[operation], placer.end[operation]
        cost = shop.run_cost[mode] + surcharge(scorer, placer, operation)
        score += cost + moving_cost(shop, operation, start, mode)
        pulled += scorer.pull[mode] * (start + end)
        harm += harm_of_waiting(placer, operation)
        if shop.job_after[operation] < 0:
            score += lateness_cost(shop, operation, end)
            harm += overdue_steps(shop, operation, end)
    if shop.charges.rows:
        score += _demand_cost(scorer, placer)
    scorer.pulled = pulled
    return score + pulled + scorer.harm_cost * harm
