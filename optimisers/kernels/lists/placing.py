"""Places a list of operations, each at the first step where its machine and every limit have room.

This is the serial schedule generation scheme of project scheduling. It takes each machine to idle
at one constant power, so its view of the limits is exact only where that is so. The timeline has
the last word.
"""

from __future__ import annotations

from optimisers.kernels.lists.chains import place_chain
from optimisers.kernels.lists.claims import clear_claims
from optimisers.kernels.lists.fitting import book, find_place
from optimisers.kernels.lists.loads import gather
from optimisers.kernels.lists.placer import OVER_POWER, ActivityList, Placer
from optimisers.kernels.shop import ready_step
from optimisers.kernels.structs import inlined, kernel
from twin.model.arrays import NEVER


@inlined
def _clear(placer: Placer) -> None:
    shop, rooms = placer.shop, placer.rooms
    for machine in range(shop.machines):
        placer.last_slot[machine] = placer.first_slot[machine]
    if shop.has_rules:
        clear_claims(placer)
        for operation in range(shop.size):
            placer.end[operation], placer.gather_at[operation] = NEVER, -1
    for step in range(placer.finish * rooms.capped):
        placer.room_kw[step] = rooms.kw[step]
    for interval in range((shop.interval_of[placer.finish] + 1) * rooms.metered):
        placer.room_energy[interval] = rooms.energy[interval]
    placer.work += 30 + (placer.finish * rooms.capped >> 3)
    placer.finish, placer.excess = 0, 0.0


@inlined
def _place_pin(placer: Placer, operation: int, mode: int, start: int) -> None:
    shop = placer.shop
    placer.found_mode, placer.found_slot = mode, placer.last_slot[shop.machine[mode]]
    if shop.has_rules:
        before = placer.slots[placer.found_slot]
        placer.found_joins = before < shop.size and placer.start[before] == start
    book(placer, operation, start)


@inlined
def place_alone(placer: Placer, operation: int, mode: int, not_before: int) -> bool:
    """Book an operation that no rule ties to others, exceeding a limit only if it must."""
    shop, rooms = placer.shop, placer.rooms
    ready = max(not_before, ready_step(shop, placer.end, operation))
    for leniency in range(OVER_POWER + 1):
        start = find_place(placer, operation, mode, ready, leniency)
        found = placer.found_mode
        if start < NEVER:
            if leniency:
                placer.excess += leniency * (
                    1 + rooms.excess_kw[found] + rooms.excess_energy[found]
                )
            book(placer, operation, start)
            return True
        if max(placer.finish, ready) + 2 * shop.steps[found] > shop.horizon:
            break
    return False


@kernel
def place_all(placer: Placer, activities: ActivityList) -> int:
    """Place a list. Returns -1, or the operation that has no room within the horizon."""
    shop = placer.shop
    _clear(placer)
    for position in range(shop.size):
        operation = activities.order[position]
        mode, start = activities.mode[operation], activities.not_before[operation]
        if shop.pinned[operation]:
            _place_pin(placer, operation, mode, start)
        elif not shop.has_rules:
            if not place_alone(placer, operation, mode, start):
                return operation
        elif placer.end[operation] == NEVER:
            if (
                shop.has_batches
                and shop.batches.kind[operation]
                and placer.gather_at[operation] < 0
            ):
                gather(placer, activities, position)
            stuck = place_chain(placer, activities, operation)
            if stuck >= 0:
                return stuck
    return -1
