"""The moves of mending: new keys for an operation, and for as much of its job as must make way."""

from __future__ import annotations

from optimisers.kernels.lists.mender import NO_COST, Mender
from optimisers.kernels.lists.placer import ANY_MODE
from optimisers.kernels.random_state import below, from_menu, uniform
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.shop import Shop, end_of, last_start
from optimisers.kernels.structs import inlined, kernel

SOONER, LATER, OVERTAKE, GIVE_WAY, RESTORE, RESTORE_JOB, RUSH_JOB, DELAY_JOB = range(8)


@inlined
def planned_step(shop: Shop, operation: int) -> int:
    """The step that is nearest to an operation's planned start."""
    return int(shop.planned[operation] + 0.5)


@inlined
def _soonest_next(mender: Mender, operation: int, start: int) -> int:
    """About when the next of its job can start."""
    shop, mode = mender.placer.shop, mender.mode[operation]
    end = end_of(shop, shop.machine[mode], start, shop.precedence.head_steps[mode])
    return max(start + 1, end + shop.precedence.least_wait[operation + 1])


@inlined
def _latest_for_next(mender: Mender, operation: int, next_start: int) -> int:
    """About when an operation must start for the next of its job to start at a time."""
    shop, mode = mender.placer.shop, mender.mode[operation]
    end = next_start - shop.precedence.least_wait[operation + 1]
    start = last_start(shop, shop.machine[mode], end, shop.precedence.head_steps[mode])
    return min(start, next_start - 1)


@inlined
def _is_to_blame(mender: Mender, operation: int) -> bool:
    links = mender.placer.shop.precedence
    while mender.blame[operation] <= NO_COST and is_tied(links, operation + 1):
        operation += 1
    return mender.blame[operation] > NO_COST


@inlined
def _pick(mender: Mender) -> int:
    """A position at or shortly before one that costs something. They are visited in turn."""
    shop, rng = mender.placer.shop, mender.rng
    if below(rng, 4) == 0:
        for _ in range(mender.chains):
            mender.cursor = mender.cursor + 1 if mender.cursor + 1 < mender.chains else 0
            mender.placer.work += 1
            if _is_to_blame(mender, mender.order[mender.cursor]):
                break
    if below(rng, 2):
        return mender.cursor
    back = int(uniform(rng) ** 2 * 3 * shop.machines) - 2
    return min(max(0, mender.cursor - back), mender.chains - 1)


@inlined
def _rival(mender: Mender, position: int, direction: int) -> int:
    """The start of the next operation that way on the same machine, or of some near one."""
    shop, own = mender.placer.shop, mender.order[position]
    count = 4 * shop.machines if below(mender.rng, 2) else 1 + below(mender.rng, shop.machines)
    other = own
    for _ in range(count):
        position += direction
        if position < 0 or position >= mender.chains:
            break
        other = mender.order[position]
        if shop.machine[mender.mode[other]] == shop.machine[mender.mode[own]]:
            break
    return mender.start[other]


@inlined
def _set(mender: Mender, operation: int, key: int, restores: bool) -> None:
    shop, activities = mender.placer.shop, mender.activities
    activities.key[operation] = key
    activities.not_before[operation] = min(key, planned_step(shop, operation))
    activities.mode[operation] = (
        shop.planned_mode[operation] if restores else mender.mode[operation]
    )


@inlined
def _make_way_before(mender: Mender, first: int, kind: int) -> int:
    """Give keys to the operations before one, as far as they are in its way. Returns the first."""
    shop, key = mender.placer.shop, mender.activities.key
    while shop.job_before[first] >= 0 and not shop.pinned[first - 1]:
        latest, start = _latest_for_next(mender, first - 1, key[first]), mender.start[first - 1]
        is_clear = start <= (key[first] - 1 if kind == RESTORE else latest)
        if is_clear and not is_tied(shop.precedence, first):
            break
        first -= 1
        _set(mender, first, latest, False)
    return first


@inlined
def _make_way_after(mender: Mender, operation: int, kind: int, distance: int) -> int:
    """The same for those after it, of which a move of the job takes some along anyway."""
    shop, key, last = mender.placer.shop, mender.activities.key, operation
    rest = shop.job_last[operation] - operation
    more = 1 + below(mender.rng, rest + 1) if kind >= RESTORE_JOB else 0
    while shop.job_after[last] >= 0:
        time, soonest = mender.start[last + 1], _soonest_next(mender, last, key[last])
        if is_tied(shop.precedence, last + 1):
            time = soonest
        elif last - operation < more:
            time += distance if kind == DELAY_JOB else -distance
            time = planned_step(shop, last + 1) if kind == RESTORE_JOB else time
        elif time >= soonest:
            break
        last += 1
        _set(mender, last, max(time, soonest), kind == RESTORE_JOB)
    return last


@inlined
def _keep_between_jobs(mender: Mender) -> None:
    """Keep the new keys after those of the job's parts, and before those of its assemblies."""
    links, key = mender.placer.shop.precedence, mender.activities.key
    for link in range(links.first_before[mender.first], links.first_before[mender.first + 1]):
        for operation in range(mender.first, mender.last + 1):
            key[operation] = max(key[operation], mender.start[links.before[link]])
    for link in range(links.first_after[mender.last], links.first_after[mender.last + 1]):
        for operation in range(mender.first, mender.last + 1):
            key[operation] = min(key[operation], mender.start[links.after[link]] - 1)


@kernel
def propose(mender: Mender) -> None:
    """Write a random move to the mender."""
    shop, rng, activities = mender.placer.shop, mender.rng, mender.activities
    position, kind = _pick(mender), from_menu(rng, mender.menu)
    operation = mender.order[position]
    reach = mender.reach if below(rng, 4) else mender.far_reach
    start, distance = mender.start[operation], 1 + int(uniform(rng) ** 2 * reach)
    time, restores = start + distance, kind in (RESTORE, RESTORE_JOB)
    if kind in (SOONER, RUSH_JOB):
        time = start - distance
    elif kind == OVERTAKE:
        time = _rival(mender, position, -1) - 1
    elif kind == GIVE_WAY:
        time = _rival(mender, position, 1)
    elif restores:
        time = planned_step(shop, operation) - distance * below(rng, 2)
    _set(mender, operation, time, restores)
    if restores or (kind == OVERTAKE and below(rng, 2)):
        activities.not_before[operation] = planned_step(shop, operation)
    mender.first = _make_way_before(mender, operation, kind)
    mender.last = _make_way_after(mender, operation, kind, distance)
    if shop.has_assemblies:
        _keep_between_jobs(mender)

    modes = shop.first_mode[operation + 1] - shop.first_mode[operation]
    if modes > 1 and below(rng, 2):
        other = shop.first_mode[operation] + below(rng, modes)
        activities.mode[operation] = other if below(rng, 2) else ANY_MODE
        for each in range(mender.first, mender.last + 1 if below(rng, 2) else 0):
            activities.mode[each] = activities.mode[each] if each == operation else ANY_MODE
    mender.leader, mender.placer.may_swerve = -1, below(rng, 2)
    if shop.batches.kind[operation] and below(rng, 2):
        mender.leader = operation
        activities.not_before[operation] = max(time, activities.not_before[operation])
    mender.placer.work += 250
