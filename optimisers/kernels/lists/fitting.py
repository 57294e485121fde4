"""Finds the first place where one operation fits, books it there, and releases it."""

from __future__ import annotations

import math

from optimisers.kernels.lanes import LANES, trailing_zeros
from optimisers.kernels.lists.claims import barred_by_claims, book_claims
from optimisers.kernels.lists.loads import first_load_with_room
from optimisers.kernels.lists.placer import ANY_MODE, OVER_POWER, Placer
from optimisers.kernels.lists.supply import (
    barred_by_cap,
    barred_by_demand,
    book_demand,
    book_under_cap,
    release_under_cap,
)
from optimisers.kernels.shop import changeover, end_of, last_start, next_open, step_at, work_at
from optimisers.kernels.structs import inlined, kernel
from twin.model.arrays import NEVER

LOOK_BACK = 200
"""Only so many of a machine's last gaps are tried, which keeps a long list linear."""


@inlined
def _barred_starts(placer: Placer, mode: int, start: int, leniency: int) -> int:
    """How many of LANES starts in a row the limits bar."""
    rooms, barred = placer.rooms, 0
    if placer.shop.has_rules:
        barred = barred_by_claims(placer, mode, start, leniency)
    elif rooms.capped and leniency < OVER_POWER:
        barred = barred_by_cap(placer, mode, start, rooms.excess_kw[mode] * leniency)
    if rooms.metered and leniency < OVER_POWER:
        barred = barred_by_demand(placer, mode, start, rooms.excess_energy[mode] * leniency, barred)
    return int(trailing_zeros(~barred))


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
        before = placer.slots[slot]
        setup = changeover(shop, machine, before, operation)
        trial, end = max(start, placer.end[before] + setup), by
        if slot < last:
            after = placer.slots[slot + 1]
            next_setup = changeover(shop, machine, operation, after)
            end = min(end, placer.start[after] - next_setup)
            if next_setup and not shop.pinned[after]:
                opens = next_open(shop, machine, placer.start[after], next_setup, 0)
                end = end if opens == placer.start[after] else -1
        elif shop.first_span[machine] == shop.first_span[machine + 1]:
            unchanging = max(placer.finish, placer.rooms.settled, trial)
            end = min(end, unchanging + shop.repeat_steps + steps)
        latest = last_start(shop, machine, end, steps)
        if shop.has_rules and trial <= latest:
            trial = next_open(shop, machine, trial, setup, steps)
        while trial <= latest:
            barred = _barred_starts(placer, mode, trial, leniency)
            later = step_at(shop, machine, work_at(shop, machine, trial) + barred)
            opens = next_open(shop, machine, later, setup, steps)
            if barred < LANES and opens == later <= latest:
                placer.found_slot = slot
                return later
            trial = opens
        start, slot = start if shop.has_changeovers else trial, slot + 1
    return NEVER


@inlined
def _first_start(placer: Placer, operation: int, mode: int, ready: int) -> int:
    """`ready`, or the first start that ends late enough for the rest of the operation's chain."""
    shop = placer.shop
    if shop.has_max_waits and placer.end_from[operation]:
        too_soon = placer.end_from[operation] - 1
        return max(ready, last_start(shop, shop.machine[mode], too_soon, shop.steps[mode]) + 1)
    return ready


@inlined
def _join_if_better(placer: Placer, operation: int, ready: int, start: int, price: float) -> int:
    """The start of a load whose price beats the place that was found, or else `start`."""
    shop = placer.shop
    for mode in range(shop.first_mode[operation], shop.first_mode[operation + 1]):
        if shop.batches.family[mode]:
            first = _first_start(placer, operation, mode, ready)
            slot = first_load_with_room(placer, operation, mode, first)
            if slot >= 0 and placer.end[placer.slots[slot]] * placer.haste <= price:
                member = placer.slots[slot]
                start, price = placer.start[member], placer.end[member] * placer.haste
                placer.found_slot, placer.found_mode, placer.found_joins = slot, mode, 1
    return start


@inlined
def find_place(placer: Placer, operation: int, mode: int, ready: int, leniency: int) -> int:
    """The best start in a mode or in ANY_MODE, or NEVER. Sets what the placer has `found_`."""
    shop = placer.shop
    if shop.has_rules and mode != ANY_MODE and not shop.usable[mode]:
        mode = ANY_MODE
    first, last = mode, mode + 1
    if mode == ANY_MODE:
        first, last = shop.first_mode[operation], shop.first_mode[operation + 1]
    least, start, slot, chosen = math.inf, NEVER, 0, first
    for choice in range(first, last):
        by, first_start, steps = shop.horizon, ready, shop.steps[choice]
        if shop.has_rules:
            first_start = _first_start(placer, operation, choice, ready)
            by = int(max(-1.0, min(by, (least - shop.run_cost[choice]) / placer.haste)))
            if first_start + steps > by or not shop.usable[choice]:
                continue
        fit = _first_fit(placer, operation, choice, first_start, by, leniency)
        price = end_of(shop, shop.machine[choice], fit, steps) * placer.haste
        if fit < NEVER and price + shop.run_cost[choice] < least:
            least, start, slot = price + shop.run_cost[choice], fit, placer.found_slot
            chosen = choice
    placer.found_slot, placer.found_mode, placer.found_joins = slot, chosen, 0
    if shop.has_batches and shop.batches.kind[operation]:
        # A given mode waits for a load only where the list asks for one.
        if mode != ANY_MODE and placer.gather_at[operation] < 0:
            least = end_of(shop, shop.machine[chosen], start, shop.steps[chosen]) * placer.haste
        start = _join_if_better(placer, operation, ready, start, least)
    return start


@kernel
def _book_rooms(placer: Placer, operation: int, sign: float) -> None:
    if not placer.joined[operation]:
        book_claims(placer, placer.mode[operation], placer.start[operation], sign)
        if placer.rooms.metered:
            book_demand(placer, placer.mode[operation], placer.start[operation], sign)


@inlined
def book(placer: Placer, operation: int, start: int) -> None:
    """Put an operation in the place that was found."""
    shop, rooms, mode = placer.shop, placer.rooms, placer.found_mode
    machine = shop.machine[mode]
    end = end_of(shop, machine, start, shop.steps[mode])
    placer.start[operation], placer.mode[operation] = start, mode
    placer.end[operation], placer.finish = end, max(placer.finish, end)
    placer.last_slot[machine] += 1
    carried = operation
    for later in range(placer.found_slot + 1, placer.last_slot[machine] + 1):
        placer.slots[later], carried = carried, placer.slots[later]
    if shop.has_rules:
        placer.joined[operation] = placer.found_joins
        _book_rooms(placer, operation, 1.0)
        return
    if rooms.capped:
        book_under_cap(placer, mode, start)
    if rooms.metered:
        book_demand(placer, mode, start, 1.0)


@kernel
def release(placer: Placer, operation: int) -> None:
    """Take back an operation that no booked one waits for. The caller sees to `finish`."""
    mode, start = placer.mode[operation], placer.start[operation]
    machine = placer.shop.machine[mode]
    if placer.shop.has_rules:
        _book_rooms(placer, operation, -1.0)
    else:
        if placer.rooms.capped:
            release_under_cap(placer, mode, start)
        if placer.rooms.metered:
            book_demand(placer, mode, start, -1.0)
    placer.end[operation] = NEVER
    slot = placer.last_slot[machine]
    carried, placer.last_slot[machine] = placer.slots[slot], slot - 1
    while carried != operation:
        slot -= 1
        placer.slots[slot], carried = carried, placer.slots[slot]
