"""Longest waits in placing: operations that they tie together are placed as one chain."""

from __future__ import annotations

from optimisers.kernels.lists.fitting import book_first_fit, release
from optimisers.kernels.lists.placer import OVER_EVERYTHING, ActivityList, Placer
from optimisers.kernels.routes import first_end_for, ready_step, start_by
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.structs import kernel
from twin.model.arrays import NEVER


@kernel
def _try_chain(
    placer: Placer, activities: ActivityList, first: int, last: int, by: int, leniency: int
) -> bool:
    """Book a chain that starts by `by`, or nothing.

    Where an operation would wait too long, the one before it is released and must end later.
    """
    shop, finish, operation = placer.shop, placer.finish, first
    for member in range(first, last + 1):
        placer.end_from[member] = 0
    while operation <= last:
        ready = max(ready_step(shop, placer, operation), activities.not_before[operation])
        ready = max(ready, placer.gather_at[operation])
        latest = by if operation == first else start_by(shop, placer, operation)
        mode = activities.mode[operation]
        start = book_first_fit(placer, operation, mode, ready, latest, leniency)
        if start == NEVER or (operation == first and start > latest):
            for member in range(operation - 1, first - 1, -1):
                release(placer, member)
            placer.finish = finish
            return False
        if start > latest:
            end_from = max(first_end_for(shop, operation, start), placer.end[operation - 1] + 1)
            operation -= 1
            release(placer, operation)
            placer.end_from[operation] = end_from
            placer.finish = finish if operation == first else max(finish, placer.end[operation - 1])
        else:
            operation += 1
    return True


@kernel
def _place_leniently(
    placer: Placer, activities: ActivityList, first: int, last: int, by: int
) -> bool:
    rooms = placer.rooms
    for leniency in range(OVER_EVERYTHING + 1):
        if _try_chain(placer, activities, first, last, by, leniency):
            for operation in range(first, last + 1 if leniency else first):
                mode = placer.mode[operation]
                placer.excess += leniency * (1 + rooms.excess_kw[mode] + rooms.excess_energy[mode])
            return True
        if (
            placer.finish + 2 * placer.shop.steps[placer.shop.first_mode[first]]
            > placer.shop.horizon
        ):
            break
    return False


@kernel
def place_chain(placer: Placer, activities: ActivityList, first: int) -> int:
    """Place the chain that `first` begins. Returns -1, or the operation that has no room.

    A limit gives way before a wait does, since waiting too long scraps the part.
    """
    shop, links, last = placer.shop, placer.shop.precedence, first
    ready, unchanging = (
        ready_step(shop, placer, first),
        max(placer.finish, placer.rooms.settled),
    )
    while True:
        unchanging = max(unchanging, ready, activities.not_before[last], placer.gather_at[last])
        if not is_tied(links, last + 1):
            break
        last += 1
    if links.start_by[first] < NEVER and _place_leniently(
        placer, activities, first, last, max(ready, links.start_by[first])
    ):
        return -1
    by = NEVER if first == last else unchanging + shop.repeat_steps + shop.typical_steps
    if _place_leniently(placer, activities, first, last, by):
        return -1
    placer.excess += 1
    for operation in range(first, last + 1):
        if first == last or not _place_leniently(placer, activities, operation, operation, NEVER):
            return operation
    return -1
