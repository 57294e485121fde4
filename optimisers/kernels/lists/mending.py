"""Anneals a re-plan by moving one job at a time, and placing only the work that this disturbs.

The placer holds the schedule up to the move. What follows is placed again in order of its starts,
until that costs too much or falls back into step with the schedule as it was. So a move takes as
long in a long plan as in a short one. Every rule holds, because the decoder does the placing.
"""

from __future__ import annotations

import math

from optimisers.kernels.lists.fitting import book_at, release
from optimisers.kernels.lists.mender import NO_COST, Mender
from optimisers.kernels.lists.placing import place
from optimisers.kernels.lists.proposing import planned_step, propose
from optimisers.kernels.lists.scoring import harm_of_waiting, surcharge
from optimisers.kernels.random_state import leeway
from optimisers.kernels.routes import (
    arrival,
    lateness_cost,
    overdue_steps,
)
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.shop import Shop, end_of, moving_cost
from optimisers.kernels.structs import inlined, kernel
from twin.model.arrays import NEVER


@inlined
def _chain_end(shop: Shop, operation: int) -> int:
    """One past the last operation of a chain."""
    while shop.has_max_waits and is_tied(shop.precedence, operation + 1):
        operation += 1
    return operation + 1


@inlined
def _lateness(mender: Mender, operation: int, end: int) -> float:
    """What a job is bound to pay for its lateness, if this operation ends at `end`."""
    shop, scorer = mender.placer.shop, mender.scorer
    overrun = max(0, end + shop.work_after[operation] - mender.finish)
    cost = scorer.harm_cost * overdue_steps(shop, operation, end) + scorer.step_cost * overrun
    return cost + lateness_cost(shop, operation, end)


@inlined
def _blame(mender: Mender, operation: int) -> float:
    placer, shop, mode = mender.placer, mender.placer.shop, mender.placer.mode[operation]
    blame = shop.run_cost[mode] - mender.least_run_cost[operation]
    blame += moving_cost(shop, operation, placer.start[operation], mode)
    blame += mender.scorer.harm_cost * (placer.excess + harm_of_waiting(placer, operation))
    blame += _lateness(mender, operation, placer.end[operation])
    before = shop.job_before[operation]
    return blame - _lateness(mender, before, placer.end[before]) if before >= 0 else blame


@kernel
def _hold_until(mender: Mender, time: int) -> None:
    """Make the placer hold just the chains that start before a time."""
    placer, shop, order = mender.placer, mender.placer.shop, mender.order
    while mender.depth > 0 and mender.start[order[mender.depth - 1]] >= time:
        mender.depth -= 1
        first = order[mender.depth]
        for operation in range(_chain_end(shop, first) - 1, first - 1, -1):
            release(placer, operation)
    while mender.depth < mender.chains and mender.start[order[mender.depth]] < time:
        first = order[mender.depth]
        for operation in range(first, _chain_end(shop, first)):
            book_at(placer, operation, mender.mode[operation], mender.start[operation])
            if shop.batches.kind[operation]:  # Whichever is booked first pays for the load.
                mender.surcharge[operation] = surcharge(mender.scorer, placer, operation)
            placer.work += 20
        mender.depth += 1


@inlined
def _ask_for_its_place(mender: Mender, first: int) -> None:
    """Let a chain that the move leaves alone stay, or else go back towards its planned start."""
    shop, activities, leader = mender.placer.shop, mender.activities, mender.leader
    for operation in range(first, _chain_end(shop, first)):
        start, mode = mender.start[operation], mender.mode[operation]
        if not shop.batches.kind[operation]:  # A load may be waiting for its other members.
            start = min(start, planned_step(shop, operation))
        elif (
            leader >= 0
            and start == mender.start[leader]
            and shop.machine[mode] == shop.machine[mender.mode[leader]]
        ):
            start = activities.not_before[leader]
        activities.key[operation] = mender.start[operation]
        activities.mode[operation], activities.not_before[operation] = mode, start


@inlined
def _unsettle(mender: Mender, machine: int, is_unsettled: int) -> None:
    if mender.placer.shop.changeover_table[machine]:
        mender.unsettled_count += is_unsettled - mender.is_unsettled[machine]
        mender.is_unsettled[machine] = is_unsettled


@inlined
def _felt_until(mender: Mender, operation: int, new_surcharge: float) -> int:
    """Work that starts from this step on cannot feel where an operation has been placed."""
    placer, shop, links = mender.placer, mender.placer.shop, mender.placer.shop.precedence
    start, mode, end = mender.start[operation], mender.mode[operation], placer.end[operation]
    machine = shop.machine[mode]
    is_same = placer.start[operation] == start and placer.mode[operation] == mode
    if is_same and new_surcharge == mender.surcharge[operation]:  # Else its load has a new payer.
        if not mender.is_unsettled[machine]:
            return 0
        _unsettle(mender, machine, 0)
        return start + mender.margin
    _unsettle(mender, machine, 1)
    _unsettle(mender, shop.machine[placer.mode[operation]], 1)
    last_end = max(end, end_of(shop, machine, start, shop.steps[mode]))
    until, is_late = last_end + mender.margin, _lateness(mender, operation, last_end) > 0
    for link in range(links.first_after[operation], links.first_after[operation + 1]):
        later = links.after[link]
        ready = arrival(shop, operation, later, end) + links.wait_after[link]
        if is_late or ready > mender.start[later]:
            until = max(until, mender.start[later] + 1)
    return until


@kernel
def _try(mender: Mender, most: float) -> float:
    """Place the move and what it disturbs. Returns the added cost; infinity if it is hopeless."""
    placer, shop, moved = mender.placer, mender.placer.shop, mender.first
    position, added, disturbed_until = mender.depth, 0.0, 0
    while True:
        while position < mender.chains and mender.first <= mender.order[position] <= mender.last:
            position += 1
        first = mender.order[min(position, mender.chains - 1)]
        time = mender.start[first] if position < mender.chains else NEVER
        if moved <= mender.last and mender.activities.key[moved] < time:
            first, moved = moved, _chain_end(shop, moved)
        elif time == NEVER or (
            moved > mender.last and time >= disturbed_until and not mender.unsettled_count
        ):
            return added
        else:
            _ask_for_its_place(mender, first)
            position += 1
        placer.excess = 0.0
        stuck = place(placer, mender.activities, first)
        for operation in range(first, _chain_end(shop, first) if stuck < 0 else stuck):
            number, blame = mender.placed_count, _blame(mender, operation)
            more = surcharge(mender.scorer, placer, operation)
            mender.placed[number], mender.placed_count = operation, number + 1
            mender.placed_blame[number], mender.placed_surcharge[number] = blame, more
            added += blame - mender.blame[operation] + more - mender.surcharge[operation]
            disturbed_until = max(disturbed_until, _felt_until(mender, operation, more))
            placer.work, placer.excess = placer.work + 70, 0.0
        if stuck >= 0 or added > most + mender.hope:
            return math.inf


@kernel
def _keep(mender: Mender, added: float) -> None:
    """Make the trial the schedule. It has been taken off the placer."""
    placer, order, earliest, latest = mender.placer, mender.order, NEVER, 0
    for number in range(mender.placed_count):
        operation = mender.placed[number]
        earliest = min(earliest, placer.start[operation], mender.start[operation])
        latest = max(latest, placer.start[operation], mender.start[operation])
    _hold_until(mender, earliest)
    until = mender.depth
    while until < mender.chains and mender.start[order[until]] <= latest:
        until += 1
    for number in range(mender.placed_count):
        operation = mender.placed[number]
        mender.start[operation] = placer.start[operation]
        mender.mode[operation] = placer.mode[operation]
        mender.blame[operation] = mender.placed_blame[number]
        mender.surcharge[operation] = mender.placed_surcharge[number]
    for position in range(mender.depth + 1, until):
        operation, free = order[position], position
        while free > mender.depth and mender.start[order[free - 1]] > mender.start[operation]:
            order[free] = order[free - 1]
            free -= 1
        order[free] = operation
    placer.work += 8 * (until - mender.depth)
    if placer.shop.has_batches:
        _hold_until(mender, latest + 1)
    mender.cost += added
    if mender.cost < mender.best_cost - NO_COST:
        mender.best_cost = mender.cost
        for operation in range(placer.shop.size):
            mender.best_start[operation] = mender.start[operation]
            mender.best_mode[operation] = mender.mode[operation]
        placer.work += placer.shop.size


@kernel
def take_over(mender: Mender) -> None:
    """Begin from the schedule that the placer holds, which it has booked in the mender's order."""
    placer, shop = mender.placer, mender.placer.shop
    placer.excess, mender.depth = 0.0, mender.chains
    for operation in range(shop.size):
        mender.start[operation] = mender.best_start[operation] = placer.start[operation]
        mender.mode[operation] = mender.best_mode[operation] = placer.mode[operation]
    for number in range(shop.free_count):
        operation = shop.free[number]
        mender.blame[operation] = _blame(mender, operation)
        mender.surcharge[operation] = surcharge(mender.scorer, placer, operation)
        mender.cost += mender.blame[operation] + mender.surcharge[operation]
    mender.best_cost = mender.cost


@kernel
def mend(mender: Mender, work: int) -> int:
    """Anneal for about so much work, and return how much was done."""
    placer = mender.placer
    placer.work = 0
    while placer.work < work:
        propose(mender)
        _hold_until(mender, min(mender.activities.key[mender.first], mender.start[mender.first]))
        most, mender.placed_count = leeway(mender.rng, mender.temperature), 0
        added = _try(mender, most)
        for number in range(mender.placed_count - 1, -1, -1):
            release(placer, mender.placed[number])
        for machine in range(placer.shop.machines if mender.unsettled_count else 0):
            _unsettle(mender, machine, 0)
        if added <= most:
            _keep(mender, added)
    return placer.work
