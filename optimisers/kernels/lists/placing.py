"""Places a list of operations, each at the first step where its machine and every limit have room.

This is the serial schedule generation scheme of project scheduling. It takes each machine to idle
at one constant power, so its view of the limits is exact only where that is so. The timeline has
the last word.

It is the one decoder, under every rule. A rule says where a run fits, books it and releases it:
`claims` for resources, feeders and the cap, `supply` for the demand limit, `loads` for batches and
`chains` for longest waits.
"""

from __future__ import annotations

from optimisers.kernels.lists.chains import place_chain
from optimisers.kernels.lists.claims import clear_claims
from optimisers.kernels.lists.fitting import book_at, book_first_fit
from optimisers.kernels.lists.loads import gather
from optimisers.kernels.lists.placer import ANY_MODE, STRICT, ActivityList, Placer
from optimisers.kernels.routes import ready_step
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.structs import inlined, kernel
from twin.model.arrays import NEVER


@inlined
def _clear(placer: Placer) -> None:
    shop, rooms = placer.shop, placer.rooms
    for machine in range(shop.machines):
        placer.last_slot[machine] = placer.first_slot[machine]
    clear_claims(placer)
    for operation in range(shop.size):
        placer.end[operation], placer.gather_at[operation] = NEVER, -1
    for interval in range((shop.interval_of[placer.finish] + 1) * rooms.metered):
        placer.room_energy[interval] = rooms.energy[interval]
    placer.work += 30
    placer.finish, placer.excess = 0, 0.0


@inlined
def place(placer: Placer, activities: ActivityList, operation: int) -> int:
    """Book a free operation and the rest of its chain. Returns -1, or the one that has no room."""
    shop, links = placer.shop, placer.shop.precedence
    if not shop.has_max_waits or (
        links.start_by[operation] == NEVER and not is_tied(links, operation + 1)
    ):
        ready = max(ready_step(shop, placer, operation), activities.not_before[operation])
        ready, mode = max(ready, placer.gather_at[operation]), activities.mode[operation]
        is_flexible = shop.first_mode[operation + 1] - shop.first_mode[operation] > 1
        if placer.may_swerve and is_flexible and mode != ANY_MODE:
            by = max(ready, activities.key[operation])
            if book_first_fit(placer, operation, mode, ready, by, STRICT) <= by < NEVER:
                return -1
            mode = ANY_MODE
        if book_first_fit(placer, operation, mode, ready, NEVER, STRICT) < NEVER:
            return -1
    return place_chain(placer, activities, operation)


@kernel
def place_all(placer: Placer, activities: ActivityList) -> int:
    """Place a list. Returns -1, or the operation that has no room within the horizon."""
    shop = placer.shop
    _clear(placer)
    for position in range(shop.size):
        operation = activities.order[position]
        if shop.pinned[operation]:
            book_at(placer, operation, activities.mode[operation], activities.not_before[operation])
        elif placer.end[operation] == NEVER:
            is_batched = shop.has_batches and shop.batches.kind[operation]
            if is_batched and placer.gather_at[operation] < 0:
                gather(placer, activities, position)
            stuck = place(placer, activities, operation)
            if stuck >= 0:
                return stuck
    return -1


@kernel
def book_all(placer: Placer, activities: ActivityList) -> None:
    """Book each of a list at its `not_before` and in its mode, fit or not. ANY_MODE is left out."""
    _clear(placer)
    for position in range(placer.shop.size):
        operation = activities.order[position]
        if activities.mode[operation] != ANY_MODE:
            book_at(placer, operation, activities.mode[operation], activities.not_before[operation])
