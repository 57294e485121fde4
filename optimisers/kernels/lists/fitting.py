"""Finds the first place where one operation fits, books it there, and releases it."""

from __future__ import annotations

import math

from optimisers.kernels.lanes import LANES, trailing_zeros
from optimisers.kernels.lists.claims import (
    barred_by_changeover,
    barred_by_claims,
    book_changeover,
    book_claims,
)
from optimisers.kernels.lists.loads import first_load_with_room
from optimisers.kernels.lists.placer import ANY_MODE, OVER_POWER, Placer
from optimisers.kernels.lists.supply import barred_by_demand, book_demand
from optimisers.kernels.routes import start_for_last_transfer
from optimisers.kernels.shop import (
    changeover,
    changeover_claimant,
    end_of,
    last_start,
    next_open,
    step_at,
    work_at,
)
from optimisers.kernels.structs import inlined, kernel
from twin.model.arrays import NEVER

LOOK_BACK = 200
"""Only so many of a machine's last gaps are tried, which keeps a long list linear."""


@inlined
def _barred_starts(placer: Placer, mode: int, setters: int, start: int, leniency: int) -> int:
    """How many of LANES starts in a row the limits bar. `setters` is the changeover's claimant."""
    rooms, machine = placer.rooms, placer.shop.machine[mode]
    barred = barred_by_claims(placer, mode, machine, start, leniency)
    if setters:
        barred |= barred_by_changeover(placer, setters, machine, start, leniency)
    if rooms.metered and leniency < OVER_POWER:
        barred = barred_by_demand(placer, mode, start, rooms.excess_energy[mode] * leniency, barred)
    return int(trailing_zeros(~barred))


@inlined
def _first_unbarred(
    placer: Placer, operation: int, mode: int, before: int, start: int, latest: int, leniency: int
) -> int:
    """The first start behind a node that shifts and limits allow, or one that is past `latest`."""
    shop, machine, steps = placer.shop, placer.shop.machine[mode], placer.shop.steps[mode]
    setup = changeover(shop, machine, before, operation)
    setters = changeover_claimant(shop, machine, before, operation)
    start = next_open(shop, machine, start, setup, steps)
    while start <= latest:
        barred = _barred_starts(placer, mode, setters, start, leniency)
        if barred == 0:
            break
        later = step_at(shop, machine, work_at(shop, machine, start) + barred)
        start = next_open(shop, machine, later, setup, steps)
        if barred < LANES and start == later:
            break
    return start


@inlined
def _may_follow(placer: Placer, operation: int, after: int, leniency: int) -> bool:
    """Whether a booked operation could be changed over from this one instead."""
    shop, start = placer.shop, placer.start[after]
    machine = shop.machine[placer.mode[after]]
    setup = changeover(shop, machine, operation, after)
    if not setup or shop.pinned[after]:
        return True
    if next_open(shop, machine, start, setup, 0) != start:
        return False
    setters = changeover_claimant(shop, machine, operation, after)
    return not barred_by_changeover(placer, setters, machine, start, leniency) & 1


@inlined
def _first_fit(
    placer: Placer, operation: int, mode: int, ready: int, by: int, leniency: int
) -> int:
    """The first start from `ready` that ends by `by`, or NEVER. Sets `found_slot`."""
    shop = placer.shop
    machine, steps = shop.machine[mode], shop.steps[mode]
    slot = last = placer.last_slot[machine]
    lowest = max(placer.first_slot[machine], last - LOOK_BACK)
    while slot > lowest and placer.start[placer.slots[slot]] >= ready + steps:
        slot -= 1
    if placer.keep_order:
        for later in range(slot + 1, last + 1):
            slot = slot if shop.pinned[placer.slots[later]] else later
    placer.work += 20 + 5 * (last - slot)
    start = ready
    while slot <= last:
        before, after, end = placer.slots[slot], -1, by
        setup = changeover(shop, machine, before, operation)
        trial = max(start, placer.end[before] + setup)
        if slot < last:
            after = placer.slots[slot + 1]
            end = min(end, placer.start[after] - changeover(shop, machine, operation, after))
        elif shop.first_span[machine] == shop.first_span[machine + 1]:
            unchanging = max(placer.finish, placer.rooms.settled, trial) + setup
            end = min(end, unchanging + shop.repeat_steps + steps)
        latest = last_start(shop, machine, end, steps)
        if trial <= latest:
            if shop.has_changeover_needs and after >= 0:  # That changeover would not take place.
                book_changeover(placer, before, after, -1.0)
            if shop.has_changeovers and after >= 0:
                latest = latest if _may_follow(placer, operation, after, leniency) else -1
            trial = _first_unbarred(placer, operation, mode, before, trial, latest, leniency)
            if shop.has_changeover_needs and after >= 0:
                book_changeover(placer, before, after, 1.0)
            if trial <= latest:
                placer.found_slot = slot
                return trial
        start, slot = start if shop.has_changeovers else trial, slot + 1
    return NEVER


@inlined
def _first_start(placer: Placer, operation: int, mode: int, ready: int) -> int:
    """`ready`, or the first start that ends late enough for what feeds it and for its chain."""
    shop = placer.shop
    ready = max(ready, start_for_last_transfer(shop, placer, operation, mode))
    if shop.has_max_waits and placer.end_from[operation]:
        too_soon = placer.end_from[operation] - 1
        return max(ready, last_start(shop, shop.machine[mode], too_soon, shop.steps[mode]) + 1)
    return ready


@kernel
def _join_if_better(placer: Placer, operation: int, given: int, ready: int, start: int) -> int:
    """The start of a load that is no worse than the place that was found, or else `start`."""
    shop, found = placer.shop, placer.found_mode
    price = end_of(shop, shop.machine[found], start, shop.steps[found]) * placer.haste
    if given == ANY_MODE or placer.gather_at[operation] >= 0:  # Else it waits for no load.
        price += shop.run_cost[found]
    for mode in range(shop.first_mode[operation], shop.first_mode[operation + 1]):
        if shop.batches.family[mode] and (given in (ANY_MODE, mode) or not placer.keep_modes):
            first = _first_start(placer, operation, mode, ready)
            slot = first_load_with_room(placer, operation, mode, first)
            if slot >= 0 and placer.end[placer.slots[slot]] * placer.haste <= price:
                member = placer.slots[slot]
                start, price = placer.start[member], placer.end[member] * placer.haste
                placer.found_slot, placer.found_mode, placer.found_joins = slot, mode, 1
    return start


@inlined
def _find_place(placer: Placer, operation: int, mode: int, ready: int, leniency: int) -> int:
    """The best start in a mode or in ANY_MODE, or NEVER. Sets what the placer has `found_`."""
    shop = placer.shop
    if mode != ANY_MODE and not shop.usable[mode]:
        mode = ANY_MODE
    first, last = mode, mode + 1
    if mode == ANY_MODE:
        first, last = shop.first_mode[operation], shop.first_mode[operation + 1]
    least, start, slot, chosen = math.inf, NEVER, 0, first
    for choice in range(first, last):
        by, steps = shop.horizon, shop.steps[choice]
        if start < NEVER:
            by = int(max(-1.0, min(by, (least - shop.run_cost[choice]) / placer.haste)))
        first_start = _first_start(placer, operation, choice, ready)
        if first_start + steps > by or not shop.usable[choice]:
            continue
        fit = _first_fit(placer, operation, choice, first_start, by, leniency)
        price = end_of(shop, shop.machine[choice], fit, steps) * placer.haste
        if fit < NEVER and price + shop.run_cost[choice] < least:
            least, start, slot = price + shop.run_cost[choice], fit, placer.found_slot
            chosen = choice
    placer.found_slot, placer.found_mode, placer.found_joins = slot, chosen, 0
    if shop.has_batches and shop.batches.kind[operation]:
        return _join_if_better(placer, operation, mode, ready, start)
    return start


@kernel
def _book_changeovers(placer: Placer, slot: int, last_slot: int, sign: float) -> None:
    """The changeovers to and from the operation in a slot take the place of the one across it."""
    before, operation = placer.slots[slot - 1], placer.slots[slot]
    book_changeover(placer, before, operation, sign)
    if slot < last_slot:
        book_changeover(placer, operation, placer.slots[slot + 1], sign)
        book_changeover(placer, before, placer.slots[slot + 1], -sign)


@inlined
def _book_rooms(placer: Placer, slot: int, sign: float) -> None:
    shop, operation = placer.shop, placer.slots[slot]
    mode, start = placer.mode[operation], placer.start[operation]
    if not placer.joined[operation]:
        book_claims(placer, mode, start, sign)
        if placer.rooms.metered:
            book_demand(placer, mode, start, sign)
        if shop.has_changeover_needs:
            _book_changeovers(placer, slot, placer.last_slot[shop.machine[mode]], sign)


@inlined
def _book(placer: Placer, operation: int, start: int) -> None:
    shop, mode = placer.shop, placer.found_mode
    machine = shop.machine[mode]
    end = end_of(shop, machine, start, shop.steps[mode])
    placer.start[operation], placer.mode[operation] = start, mode
    placer.end[operation], placer.finish = end, max(placer.finish, end)
    placer.last_slot[machine] += 1
    carried = operation
    for later in range(placer.found_slot + 1, placer.last_slot[machine] + 1):
        placer.slots[later], carried = carried, placer.slots[later]
    placer.joined[operation] = placer.found_joins
    _book_rooms(placer, placer.found_slot + 1, 1.0)


@kernel
def book_first_fit(
    placer: Placer, operation: int, mode: int, ready: int, by: int, leniency: int
) -> int:
    """The best start from `ready`, or NEVER. It is booked if it is no later than `by`."""
    start = _find_place(placer, operation, mode, ready, leniency)
    if start <= by and start < NEVER:
        _book(placer, operation, start)
    return start


@kernel
def book_at(placer: Placer, operation: int, mode: int, start: int) -> None:
    """Book an operation whether it fits or not. It joins whatever starts with it."""
    machine = placer.shop.machine[mode]
    slot, head = placer.last_slot[machine], placer.first_slot[machine]
    while slot > head and placer.start[placer.slots[slot]] > start:
        slot -= 1
    placer.found_mode, placer.found_slot = mode, slot
    placer.found_joins = slot > head and placer.start[placer.slots[slot]] == start
    _book(placer, operation, start)


@kernel
def release(placer: Placer, operation: int) -> None:
    """Take back the operation that was booked last. The caller sees to `finish`."""
    machine = placer.shop.machine[placer.mode[operation]]
    slot = last = placer.last_slot[machine]
    while placer.slots[slot] != operation:
        slot -= 1
    _book_rooms(placer, slot, -1.0)
    for later in range(slot, last):
        placer.slots[later] = placer.slots[later + 1]
    placer.end[operation], placer.last_slot[machine] = NEVER, last - 1
