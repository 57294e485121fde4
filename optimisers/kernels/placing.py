"""Places a list of operations, each at the first step where its machine and the supply have room.

This is the serial schedule generation scheme of project scheduling. It takes each machine to idle
at one constant power, so its view of the limits is exact only where that is so. The timeline has
the last word.
"""

from __future__ import annotations

import math

from optimisers.kernels.shop import Shop, changeover, lateness_cost, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import NEVER, Floats, Ints

ANY_MODE = -1
"""In place of a mode: take the one that ends soonest, for what it costs."""
LOOK_BACK = 200
"""Only so many of a machine's last gaps are tried, which keeps a long list linear."""


class Placer(Struct):
    """A partial schedule that grows and shrinks at the end of its list."""

    shop: Shop
    work: int
    keep_order: int  # fill no gaps, except those before pins
    capped: int
    metered: int
    settled: int  # the supply does not change after this step
    haste: float  # what ANY_MODE pays to end a step sooner

    start: Ints
    end: Ints  # per node
    mode: Ints
    first_slot: Ints  # per machine; its first slot holds its head
    last_slot: Ints
    slots: Ints  # each machine's nodes in order of time
    slot_of: Ints  # where an operation went when it was placed
    found_slot: int

    room_kw: Floats  # per step
    room_energy: Floats  # per interval, in kW·steps
    first_step: Ints  # per mode, into the next two
    extra_kw: Floats  # a mode's power above idling
    extra_before: Floats  # its running sum
    idle_kw: Floats  # per machine
    excess_kw: Floats  # per mode: by how much it alone exceeds the settled supply
    excess_energy: Floats

    # The list, and running totals before each of its positions.
    placed: int
    listed: Ints
    cost_before: Floats  # a lower bound until the list is whole; without the makespan
    harm_before: Floats
    finish_before: Ints
    reach_before: Ints  # a lower bound of the makespan


@inlined
def _past_step_limit(placer: Placer, mode: int, start: int, allowed_kw: float) -> int:
    """`start` if the run fits there; else a later step, with no fit before it."""
    shop = placer.shop
    idle_kw, offset = placer.idle_kw[shop.machine[mode]], 0
    for segment in range(shop.first_segment[mode], shop.first_segment[mode + 1]):
        needed_kw = shop.segment_kw[segment] - idle_kw - allowed_kw
        since = start + offset
        offset += shop.segment_steps[segment]
        if needed_kw > 0:
            step = start + offset - 1
            while step >= since and placer.room_kw[step] >= needed_kw:
                step -= 1
            if step >= since:
                while step + 1 < shop.horizon and placer.room_kw[step + 1] < needed_kw:
                    step += 1
                return start + step + 1 - since
    return start


@inlined
def _energy_within(placer: Placer, mode: int, since: int, until: int) -> float:
    """A run's energy above idling between two steps, counted from its start."""
    first, steps = placer.first_step[mode], placer.shop.steps[mode]
    return (
        placer.extra_before[first + min(until, steps)] - placer.extra_before[first + max(since, 0)]
    )


@inlined
def _past_demand_limit(placer: Placer, mode: int, start: int, allowed: float) -> int:
    """The same for the metering intervals."""
    shop = placer.shop
    interval = shop.interval_of[start + shop.steps[mode] - 1]
    until = (interval + 1) * shop.interval_steps - shop.interval_lead
    while until > start:
        since, room = until - shop.interval_steps, max(0.0, placer.room_energy[interval] + allowed)
        later = start
        while later < until and _energy_within(placer, mode, since - later, until - later) > room:
            later += 1
        if later > start:
            return later
        interval, until = interval - 1, since
    return start


@kernel
def first_fit(placer: Placer, operation: int, mode: int, ready: int, leniency: int) -> int:
    """The first start from `ready`, or NEVER. Sets `found_slot`, the slot that it would follow.

    Leniency 1 lets a run exceed the limits as far as it would alone, and 2 ignores them.
    """
    shop = placer.shop
    machine, steps = shop.machine[mode], shop.steps[mode]
    slot = last = placer.last_slot[machine]
    lowest = max(placer.first_slot[machine], last - LOOK_BACK)
    while slot > lowest and placer.start[placer.slots[slot]] >= ready + steps:
        if placer.keep_order and not shop.pinned[placer.slots[slot]]:
            break
        slot -= 1
    if placer.keep_order:
        for later in range(slot + 1, last + 1):
            if not shop.pinned[placer.slots[later]]:
                slot = later
    allowed_kw = placer.excess_kw[mode] * leniency
    allowed_energy = placer.excess_energy[mode] * leniency
    capped, metered = placer.capped and leniency < 2, placer.metered and leniency < 2
    hopeless = max(placer.finish_before[placer.placed], placer.settled, ready)
    start, tries = ready, last - slot
    while slot <= last:
        before = placer.slots[slot]
        setup = changeover(shop, machine, before, operation)
        start, latest = max(start, placer.end[before] + setup), shop.horizon - steps
        if slot < last:
            after = placer.slots[slot + 1]
            next_setup = changeover(shop, machine, operation, after)
            latest = placer.start[after] - next_setup - steps
            if next_setup and not shop.pinned[after]:
                opens = next_open(shop, machine, placer.start[after], next_setup, 0)
                latest = latest if opens == placer.start[after] else -1
        elif shop.first_span[machine] == shop.first_span[machine + 1]:
            latest = min(latest, max(hopeless, start) + shop.interval_steps * 2)
        trial = start
        while trial <= latest:
            tries += 3
            later = next_open(shop, machine, trial, setup, steps)
            if later == trial and capped:
                later = _past_step_limit(placer, mode, trial, allowed_kw)
            if later == trial and metered:
                later = _past_demand_limit(placer, mode, trial, allowed_energy)
            if later == trial:
                placer.found_slot = slot
                placer.work += 4 * tries
                return trial
            trial = later
        if not shop.has_changeovers:
            start = trial
        slot += 1
    placer.work += 4 * tries
    return NEVER


@inlined
def _draw_power(placer: Placer, operation: int, sign: float) -> None:
    shop, mode, start = placer.shop, placer.mode[operation], placer.start[operation]
    if placer.capped:
        room_kw, extra_kw, first = placer.room_kw, placer.extra_kw, placer.first_step[mode]
        for step in range(shop.steps[mode]):
            room_kw[start + step] -= sign * extra_kw[first + step]
        placer.work += shop.steps[mode] >> 2
    if placer.metered:
        interval = shop.interval_of[start]
        since = interval * shop.interval_steps - shop.interval_lead - start
        while since < shop.steps[mode]:
            until = since + shop.interval_steps
            placer.room_energy[interval] -= sign * _energy_within(placer, mode, since, until)
            interval, since = interval + 1, until
            placer.work += 2


@kernel
def append(placer: Placer, operation: int, mode: int, start: int, slot: int, harm: float) -> None:
    """Add an operation to the list, at a known start and after a known slot of its machine."""
    shop, position = placer.shop, placer.placed
    machine, end = shop.machine[mode], start + shop.steps[mode]
    placer.start[operation], placer.end[operation], placer.mode[operation] = start, end, mode
    moved = placer.last_slot[machine]
    placer.last_slot[machine] = moved + 1
    while moved > slot:
        placer.slots[moved + 1] = placer.slots[moved]
        moved -= 1
    placer.slots[slot + 1], placer.slot_of[operation] = operation, slot
    _draw_power(placer, operation, 1.0)

    cost = shop.run_cost[mode] + lateness_cost(shop, operation, end)
    cost += shop.shift_cost[operation] * abs(start - shop.planned[operation])
    harm += max(0, end - shop.deadline[operation])
    before = shop.job_before[operation]
    if before >= 0:
        cost -= lateness_cost(shop, before, placer.end[before])
        harm -= max(0, placer.end[before] - shop.deadline[before])
    placer.listed[position], placer.placed = operation, position + 1
    placer.cost_before[position + 1] = placer.cost_before[position] + cost
    placer.harm_before[position + 1] = placer.harm_before[position] + harm
    placer.finish_before[position + 1] = max(placer.finish_before[position], end)
    reach = end + shop.work_after[operation]
    placer.reach_before[position + 1] = max(placer.reach_before[position], reach)
    placer.work += 16


@kernel
def truncate(placer: Placer, length: int) -> None:
    """Take operations off the end of the list until `length` are left."""
    while placer.placed > length:
        placer.placed -= 1
        operation = placer.listed[placer.placed]
        machine = placer.shop.machine[placer.mode[operation]]
        for slot in range(placer.slot_of[operation] + 1, placer.last_slot[machine]):
            placer.slots[slot] = placer.slots[slot + 1]
        placer.last_slot[machine] -= 1
        _draw_power(placer, operation, -1.0)
        placer.work += 8


@kernel
def place(placer: Placer, operation: int, mode: int, not_before: int) -> bool:
    """Add an operation at its first fit. False if there is none within the horizon."""
    shop = placer.shop
    before = shop.job_before[operation]
    ready = max(not_before, shop.release[operation], placer.end[before] if before >= 0 else 0)
    first, last = mode, mode + 1
    if mode == ANY_MODE:
        first, last = shop.first_mode[operation], shop.first_mode[operation + 1]
    for leniency in range(3):
        least, start, slot = math.inf, NEVER, 0
        for choice in range(first, last):
            fit = first_fit(placer, operation, choice, ready, leniency)
            price = (fit + shop.steps[choice]) * placer.haste + shop.run_cost[choice]
            if fit < NEVER and price < least:
                least, start, slot, mode = price, fit, placer.found_slot, choice
        if start < NEVER:
            harm = leniency * (1 + placer.excess_kw[mode] + placer.excess_energy[mode])
            append(placer, operation, mode, start, slot, harm)
            return True
        if placer.finish_before[placer.placed] + 2 * shop.steps[first] > shop.horizon:
            break
    return False


class Recipe(Struct):
    """What a Placer turns into a schedule. Pins come first in `order`."""

    order: Ints
    mode: Ints  # per operation
    not_before: Ints  # per operation; a pin's start


@kernel
def place_all(placer: Placer, recipe: Recipe) -> int:
    """Place a whole recipe. Returns -1, or the operation that has no room within the horizon."""
    shop = placer.shop
    truncate(placer, 0)
    for position in range(shop.size):
        operation = recipe.order[position]
        mode, start = recipe.mode[operation], recipe.not_before[operation]
        if shop.pinned[operation]:
            append(placer, operation, mode, start, placer.last_slot[shop.machine[mode]], 0.0)
        elif not place(placer, operation, mode, start):
            return operation
    return -1
