"""Anneals a re-plan by moving one job at a time, and placing only the work that this disturbs.

The placer holds the schedule up to the move. What follows is placed again in order of its starts,
until that costs too much or falls back into step with the schedule as it was. So a move takes as
long in a long plan as in a short one. It knows none of the rules of a works.
"""

from __future__ import annotations

import math

from optimisers.kernels.lists.fitting import book, release
from optimisers.kernels.lists.placer import ANY_MODE, Placer
from optimisers.kernels.lists.placing import place_alone
from optimisers.kernels.random_state import RandomState, below, from_menu, leeway, uniform
from optimisers.kernels.shop import lateness_cost
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import NEVER, Floats, Ints

SOONER, LATER, OVERTAKE, GIVE_WAY, RESTORE, RESTORE_JOB, RUSH_JOB, DELAY_JOB = range(8)
_ROUNDING = 1e-9


class Mender(Struct):
    """An annealing run. The placer holds the pins and the first `depth` of `order`."""

    placer: Placer
    rng: RandomState
    menu: Ints
    temperature: float
    hope: float  # a move is dropped once it costs this much more than may be accepted
    step_cost: float  # of ending after `finish`
    finish: int
    harm_cost: float
    margin: int  # how long after its end a run can still be in another's way
    reach: int  # the longest move

    order: Ints  # the free operations, by start
    depth: int
    cursor: int  # the position that moves are drawn around
    start: Ints
    mode: Ints
    blame: Floats  # per operation: what it costs above its cheapest mode at its planned start
    least_run_cost: Floats
    cost: float
    best_cost: float
    best_start: Ints
    best_mode: Ints

    # The move on trial: `first` to `last` of one job have new keys.
    first: int
    last: int
    key: Ints
    not_before: Ints
    wanted_mode: Ints
    placed_count: int
    placed: Ints
    placed_blame: Floats


@inlined
def _planned(mender: Mender, operation: int) -> int:
    return int(mender.placer.shop.planned[operation] + 0.5)


@inlined
def _steps(mender: Mender, operation: int) -> int:
    return mender.placer.shop.steps[mender.mode[operation]]


@inlined
def _lateness(mender: Mender, operation: int, end: int) -> float:
    """What a job is bound to pay for its lateness, if this operation ends at `end`."""
    shop = mender.placer.shop
    overdue = max(0, end - shop.deadline[operation])
    overrun = max(0, end + shop.work_after[operation] - mender.finish)
    cost = mender.harm_cost * overdue + mender.step_cost * overrun
    return cost + lateness_cost(shop, operation, end)


@inlined
def _blame(mender: Mender, operation: int) -> float:
    placer, shop = mender.placer, mender.placer.shop
    blame = shop.run_cost[placer.mode[operation]] - mender.least_run_cost[operation]
    blame += shop.shift_cost[operation] * abs(placer.start[operation] - shop.planned[operation])
    blame += mender.harm_cost * placer.excess + _lateness(mender, operation, placer.end[operation])
    before = shop.job_before[operation]
    return blame - _lateness(mender, before, placer.end[before]) if before >= 0 else blame


@kernel
def _hold_until(mender: Mender, time: int) -> None:
    """Make the placer hold just the operations that start before a time."""
    placer, shop = mender.placer, mender.placer.shop
    while mender.depth > 0 and mender.start[mender.order[mender.depth - 1]] >= time:
        mender.depth -= 1
        release(placer, mender.order[mender.depth])
    while mender.depth < shop.free_count and mender.start[mender.order[mender.depth]] < time:
        operation = mender.order[mender.depth]
        machine = shop.machine[mender.mode[operation]]
        slot = placer.last_slot[machine]
        while slot > placer.first_slot[machine] and (
            placer.start[placer.slots[slot]] > mender.start[operation]
        ):
            slot -= 1
        placer.found_mode, placer.found_slot = mender.mode[operation], slot
        book(placer, operation, mender.start[operation])
        mender.depth += 1
        placer.work += 20


@inlined
def _pick(mender: Mender) -> int:
    """A position at or shortly before one that costs something. They are visited in turn."""
    shop, rng = mender.placer.shop, mender.rng
    if below(rng, 4) == 0:
        for _ in range(shop.free_count):
            mender.cursor = mender.cursor + 1 if mender.cursor + 1 < shop.free_count else 0
            mender.placer.work += 1
            if mender.blame[mender.order[mender.cursor]] > _ROUNDING:
                break
    if below(rng, 2):
        return mender.cursor
    back = int(uniform(rng) ** 2 * 3 * shop.machines) - 2
    return min(max(0, mender.cursor - back), shop.free_count - 1)


@inlined
def _rival(mender: Mender, position: int, direction: int) -> int:
    """The start of the next operation that way on the same machine, or of some near one."""
    shop, own = mender.placer.shop, mender.order[position]
    count = 4 * shop.machines if below(mender.rng, 2) else 1 + below(mender.rng, shop.machines)
    other = own
    for _ in range(count):
        position += direction
        if position < 0 or position >= shop.free_count:
            break
        other = mender.order[position]
        if shop.machine[mender.mode[other]] == shop.machine[mender.mode[own]]:
            break
    return mender.start[other]


@inlined
def _set(mender: Mender, operation: int, key: int) -> None:
    mender.key[operation] = key
    mender.not_before[operation] = min(key, _planned(mender, operation))
    mender.wanted_mode[operation] = mender.mode[operation]


@kernel
def _propose(mender: Mender) -> None:
    """Give new keys to an operation, and to as much of its job as must make way."""
    shop, rng, key, position = mender.placer.shop, mender.rng, mender.key, _pick(mender)
    operation, kind = mender.order[position], from_menu(rng, mender.menu)
    start, distance = mender.start[operation], 1 + int(uniform(rng) ** 2 * mender.reach)
    time = start + distance
    if kind in (SOONER, RUSH_JOB):
        time = start - distance
    elif kind == OVERTAKE:
        time = _rival(mender, position, -1) - 1
    elif kind == GIVE_WAY:
        time = _rival(mender, position, 1)
    elif kind in (RESTORE, RESTORE_JOB):
        time = _planned(mender, operation) - distance * below(rng, 2)
    _set(mender, operation, time)
    if kind in (RESTORE, RESTORE_JOB) or (kind == OVERTAKE and below(rng, 2)):
        mender.not_before[operation] = _planned(mender, operation)
    modes = shop.first_mode[operation + 1] - shop.first_mode[operation]
    if modes > 1 and below(rng, 2):
        other = shop.first_mode[operation] + below(rng, modes)
        mender.wanted_mode[operation] = other if below(rng, 2) else ANY_MODE

    first = last = operation
    while shop.job_before[first] >= 0 and not shop.pinned[first - 1]:
        latest = key[first] - _steps(mender, first - 1)
        if mender.start[first - 1] <= (key[first] - 1 if kind == RESTORE else latest):
            break
        first -= 1
        _set(mender, first, latest)
    more = 1 + below(rng, shop.job_last[operation] - operation + 1) if kind >= RESTORE_JOB else 0
    while shop.job_after[last] >= 0:
        time, soonest = mender.start[last + 1], key[last] + _steps(mender, last)
        if last - operation < more:
            time += distance if kind == DELAY_JOB else -distance
            time = _planned(mender, last + 1) if kind == RESTORE_JOB else time
        elif time >= soonest:
            break
        last += 1
        _set(mender, last, max(time, soonest))
    mender.first, mender.last = first, last
    mender.placer.work += 250


@kernel
def _try(mender: Mender, most: float) -> float:
    """Place the move and what it disturbs. Returns the added cost; infinity if it is hopeless."""
    placer, shop, moved = mender.placer, mender.placer.shop, mender.first
    position, added, disturbed_until = mender.depth, 0.0, 0
    while True:
        while position < shop.free_count and mender.first <= mender.order[position] <= mender.last:
            position += 1
        operation = mender.order[min(position, shop.free_count - 1)]
        time = mender.start[operation] if position < shop.free_count else NEVER
        if moved <= mender.last and mender.key[moved] < time:
            operation, mode, not_before = moved, mender.wanted_mode[moved], mender.not_before[moved]
            moved += 1
        elif moved > mender.last and time >= disturbed_until:
            return added
        else:
            mode, not_before = mender.mode[operation], min(time, _planned(mender, operation))
            position += 1
        placer.excess = 0.0
        if not place_alone(placer, operation, mode, not_before):
            return math.inf
        blame = mender.placed_blame[mender.placed_count] = _blame(mender, operation)
        mender.placed[mender.placed_count] = operation
        mender.placed_count += 1
        added += blame - mender.blame[operation]
        placer.work += 70
        if added > most + mender.hope:
            return math.inf
        start = mender.start[operation]
        if placer.start[operation] != start or placer.mode[operation] != mender.mode[operation]:
            end = max(placer.end[operation], start + _steps(mender, operation))
            disturbed_until = max(disturbed_until, end + mender.margin)
            if shop.job_after[operation] >= 0 and _lateness(mender, operation, end) > 0:
                disturbed_until = max(disturbed_until, mender.start[operation + 1] + 1)


@kernel
def _keep(mender: Mender, added: float) -> None:
    """Make the trial the schedule. It has been taken off the placer."""
    placer, order, earliest, latest = mender.placer, mender.order, NEVER, 0
    for number in range(mender.placed_count):
        operation = mender.placed[number]
        earliest = min(earliest, placer.start[operation])
        latest = max(latest, placer.start[operation], mender.start[operation])
    while mender.depth > 0 and mender.start[order[mender.depth - 1]] >= earliest:
        mender.depth -= 1
        release(placer, order[mender.depth])
    until = mender.depth
    while until < placer.shop.free_count and mender.start[order[until]] <= latest:
        until += 1
    for number in range(mender.placed_count):
        operation = mender.placed[number]
        mender.start[operation] = placer.start[operation]
        mender.mode[operation] = placer.mode[operation]
        mender.blame[operation] = mender.placed_blame[number]
    for position in range(mender.depth + 1, until):
        operation, free = order[position], position
        while free > mender.depth and mender.start[order[free - 1]] > mender.start[operation]:
            order[free] = order[free - 1]
            free -= 1
        order[free] = operation
    placer.work += 8 * (until - mender.depth)
    mender.cost += added
    if mender.cost < mender.best_cost - _ROUNDING:
        mender.best_cost = mender.cost
        for operation in range(placer.shop.size):
            mender.best_start[operation] = mender.start[operation]
            mender.best_mode[operation] = mender.mode[operation]
        placer.work += placer.shop.size


@kernel
def take_over(mender: Mender) -> None:
    """Begin from the schedule that the placer holds. `order` must be sorted by its starts."""
    placer, shop = mender.placer, mender.placer.shop
    placer.excess, mender.cost, mender.depth = 0.0, 0.0, shop.free_count
    for operation in range(shop.size):
        mender.start[operation] = mender.best_start[operation] = placer.start[operation]
        mender.mode[operation] = mender.best_mode[operation] = placer.mode[operation]
        mender.blame[operation] = 0.0 if shop.pinned[operation] else _blame(mender, operation)
        mender.cost += mender.blame[operation]
    mender.best_cost = mender.cost


@kernel
def mend(mender: Mender, work: int) -> int:
    """Anneal for about so much work, and return how much was done."""
    placer = mender.placer
    placer.work = 0
    while placer.work < work:
        _propose(mender)
        _hold_until(mender, min(mender.key[mender.first], mender.start[mender.first]))
        most, mender.placed_count = leeway(mender.rng, mender.temperature), 0
        added = _try(mender, most)
        for number in range(mender.placed_count - 1, -1, -1):
            release(placer, mender.placed[number])
        if added <= most:
            _keep(mender, added)
    return placer.work
