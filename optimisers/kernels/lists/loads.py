"""Batches in placing: an operation joins a load that has room for it, or opens one."""

from __future__ import annotations

from optimisers.kernels.lists.placer import ActivityList, Placer
from optimisers.kernels.routes import ready_step
from optimisers.kernels.structs import kernel
from twin.model.arrays import NEVER


@kernel
def first_load_with_room(placer: Placer, operation: int, mode: int, ready: int) -> int:
    """The slot of the last member of the first load from `ready` that it can join, or -1."""
    shop, batches, machine = placer.shop, placer.shop.batches, placer.shop.machine[mode]
    slot, found = placer.last_slot[machine], -1
    while slot > placer.first_slot[machine] and placer.start[placer.slots[slot]] >= ready:
        last, member, filled = slot, placer.slots[slot], batches.size[operation]
        while slot > placer.first_slot[machine] and (
            placer.start[placer.slots[slot]] == placer.start[member]
        ):
            filled += batches.size[placer.slots[slot]]
            slot -= 1
            placer.work += 4
        is_alike = batches.family[placer.mode[member]] == batches.family[mode]
        if is_alike and filled <= batches.capacity[machine]:
            found = last
        if placer.keep_order and not shop.pinned[member]:
            break
    return found


@kernel
def gather(placer: Placer, activities: ActivityList, position: int) -> None:
    """Let a load wait for its members: those of its kind that follow in the list with one key."""
    shop, batches, first = placer.shop, placer.shop.batches, activities.order[position]
    ready = ready_step(shop, placer, first)
    for is_telling in range(2):
        filled = batches.size[first]
        for later in range(position + 1, shop.size):
            other = activities.order[later]
            if activities.key[other] != activities.key[first]:
                break
            placer.work += 4
            if batches.kind[other] != batches.kind[first] or placer.gather_at[other] >= 0:
                continue
            own = ready_step(shop, placer, other)
            if own < NEVER and filled + batches.size[other] <= batches.most[first]:
                filled, ready = filled + batches.size[other], max(ready, own)
                if is_telling:
                    placer.gather_at[other] = ready
                    placer.gather_at[first] = ready
