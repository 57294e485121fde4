"""Places a list of operations, each at the first step where its machine and the supply have room.

This is the serial schedule generation scheme of project scheduling. It takes each machine to idle
at one constant power, so its view of the limits is exact only where that is so. The timeline has
the last word.
"""

from __future__ import annotations

import math

from numba.cpython.unsafe.numbers import trailing_zeros

from optimisers.kernels.lists.lanes import LANES, bits_of_difference_over, bits_under, subtract
from optimisers.kernels.shop import Shop, changeover, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import NEVER, Floats, Ints

ANY_MODE = -1
"""In place of a mode: take the one that ends soonest, for what it costs."""
LOOK_BACK = 200
"""Only so many of a machine's last gaps are tried, which keeps a long list linear."""
_ALL_LANES = (1 << LANES) - 1


class Recipe(Struct):
    """What a Placer turns into a schedule. Pins come first in `order`, by start."""

    order: Ints
    mode: Ints  # per operation
    not_before: Ints  # per operation; a pin's start


class Rooms(Struct):
    """The room that the limits leave above idling machines, and what each mode takes of it."""

    capped: int
    metered: int
    settled: int  # neither room changes after this step
    kw: Floats  # per step
    energy: Floats  # per interval, in kW·steps
    segment_kw: Floats  # above idling
    first_step: Ints  # per mode, into the next
    step_kw: Floats
    first_sum: Ints  # per mode, into the next
    sums: Floats  # its energy up to each step, last step first, with LANES more at either end
    excess_kw: Floats  # per mode: by how much it alone exceeds the settled room
    excess_energy: Floats


class Placer(Struct):
    """The schedule that the last recipe gave."""

    shop: Shop
    rooms: Rooms
    work: int
    keep_order: int  # fill no gaps, except those before pins
    haste: float  # what ANY_MODE pays to end a step sooner

    start: Ints
    end: Ints  # per node
    mode: Ints
    finish: int
    excess: float  # roughly how far the limits had to be exceeded
    first_slot: Ints  # per machine; its first slot holds its head
    last_slot: Ints
    slots: Ints  # each machine's nodes in order of time
    found_slot: int
    room_kw: Floats
    room_energy: Floats


@inlined
def _starts_over_step_limit(placer: Placer, mode: int, start: int, allowed_kw: float) -> int:
    """A bit for each of LANES starts, set if the run would exceed the room in some step."""
    shop, barred = placer.shop, 0
    for segment in range(shop.first_segment[mode], shop.first_segment[mode + 1]):
        needed_kw, left = placer.rooms.segment_kw[segment] - allowed_kw, shop.segment_steps[segment]
        while left > 0 and needed_kw > 0:
            short, reach = bits_under(placer.room_kw, start, needed_kw), min(left, LANES) - 1
            start, left = start + reach + 1, left - reach - 1
            for widest in (1, 2, 4, 8, 16):
                width = min(widest, reach)
                short, reach = short | short >> width, reach - width
            barred |= short & _ALL_LANES
            placer.work += 12
            if barred == _ALL_LANES:
                return barred
        start += left
    return barred


@inlined
def _sum_at(placer: Placer, mode: int, step: int) -> int:
    """Where in `sums` a run's energy before one of its steps is, and then before earlier ones."""
    steps = placer.shop.steps[mode]
    return placer.rooms.first_sum[mode] + min(max(steps - step + LANES, 0), steps + LANES)


@inlined
def _add_starts_over_demand_limit(
    placer: Placer, mode: int, start: int, allowed: float, barred: int
) -> int:
    """The same for the metering intervals, right up to the first start that is not barred."""
    shop = placer.shop
    interval = shop.interval_of[start]
    since = interval * shop.interval_steps - shop.interval_lead - start
    while barred != _ALL_LANES and since < trailing_zeros(~barred) + shop.steps[mode]:
        until, room = since + shop.interval_steps, max(0.0, placer.room_energy[interval] + allowed)
        ends, begins = _sum_at(placer, mode, until), _sum_at(placer, mode, since)
        barred |= bits_of_difference_over(placer.rooms.sums, ends, begins, room)
        interval, since = interval + 1, until
        placer.work += 8
    return barred


@inlined
def _past_limits(placer: Placer, mode: int, start: int, leniency: int) -> int:
    """The first of LANES starts at which a run keeps the limits, or else the next after them."""
    rooms, barred = placer.rooms, 0
    if rooms.capped and leniency < 2:
        barred = _starts_over_step_limit(placer, mode, start, rooms.excess_kw[mode] * leniency)
    if rooms.metered and leniency < 2:
        allowed = rooms.excess_energy[mode] * leniency
        barred = _add_starts_over_demand_limit(placer, mode, start, allowed, barred)
    return int(start + trailing_zeros(~barred))


@inlined
def _first_fit(placer: Placer, operation: int, mode: int, ready: int, leniency: int) -> int:
    """The first start from `ready`, or NEVER. Sets `found_slot`, the slot that it would follow.

    Leniency 1 lets a run exceed the limits as far as it would alone, and 2 ignores them.
    """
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
        trial, latest = max(start, placer.end[before] + setup), shop.horizon - steps
        if slot < last:
            after = placer.slots[slot + 1]
            next_setup = changeover(shop, machine, operation, after)
            latest = placer.start[after] - next_setup - steps
            if next_setup and not shop.pinned[after]:
                opens = next_open(shop, machine, placer.start[after], next_setup, 0)
                latest = latest if opens == placer.start[after] else -1
        elif shop.first_span[machine] == shop.first_span[machine + 1]:
            unchanging = max(placer.finish, placer.rooms.settled, trial)
            latest = min(latest, unchanging + 2 * shop.interval_steps)
        while trial <= latest:
            later = _past_limits(placer, mode, trial, leniency)
            opens = next_open(shop, machine, later, setup, steps)
            if opens == later < trial + LANES and later <= latest:
                placer.found_slot = slot
                return later
            trial = opens
        start, slot = start if shop.has_changeovers else trial, slot + 1
    return NEVER


@inlined
def _add(placer: Placer, operation: int, mode: int, start: int, slot: int) -> None:
    shop, rooms = placer.shop, placer.rooms
    machine, steps = shop.machine[mode], shop.steps[mode]
    placer.start[operation], placer.mode[operation] = start, mode
    placer.end[operation], placer.finish = start + steps, max(placer.finish, start + steps)
    placer.last_slot[machine] += 1
    for later in range(slot + 1, placer.last_slot[machine] + 1):
        placer.slots[later], operation = operation, placer.slots[later]
    if rooms.capped:
        for step in range(0, steps, LANES):
            first = rooms.first_step[mode] + step
            subtract(placer.room_kw, start + step, rooms.step_kw, first, steps - step)
            placer.work += 15
    if rooms.metered:
        interval, drawn = shop.interval_of[start], 0.0
        until = interval * shop.interval_steps - shop.interval_lead - start
        while until < steps:
            until += shop.interval_steps
            so_far = rooms.sums[_sum_at(placer, mode, until)]
            placer.room_energy[interval] -= so_far - drawn
            interval, drawn = interval + 1, so_far
            placer.work += 5


@inlined
def _place(placer: Placer, operation: int, mode: int, not_before: int) -> bool:
    shop, rooms = placer.shop, placer.rooms
    before = shop.job_before[operation]
    ready = max(not_before, shop.release[operation], placer.end[before] if before >= 0 else 0)
    first, last = mode, mode + 1
    if mode == ANY_MODE:
        first, last = shop.first_mode[operation], shop.first_mode[operation + 1]
    for leniency in range(3):
        least, start, slot = math.inf, NEVER, 0
        for choice in range(first, last):
            fit = _first_fit(placer, operation, choice, ready, leniency)
            price = (fit + shop.steps[choice]) * placer.haste + shop.run_cost[choice]
            if fit < NEVER and price < least:
                least, start, slot, mode = price, fit, placer.found_slot, choice
        if start < NEVER:
            if leniency:
                placer.excess += leniency * (1 + rooms.excess_kw[mode] + rooms.excess_energy[mode])
            _add(placer, operation, mode, start, slot)
            return True
        if max(placer.finish, ready) + 2 * shop.steps[first] > shop.horizon:
            break
    return False


@kernel
def place_all(placer: Placer, recipe: Recipe) -> int:
    """Place a recipe. Returns -1, or the operation that has no room within the horizon."""
    shop, rooms = placer.shop, placer.rooms
    for machine in range(shop.machines):
        placer.last_slot[machine] = placer.first_slot[machine]
    for step in range(placer.finish * rooms.capped):
        placer.room_kw[step] = rooms.kw[step]
    for interval in range((shop.interval_of[placer.finish] + 1) * rooms.metered):
        placer.room_energy[interval] = rooms.energy[interval]
    placer.work += 30 + (placer.finish * rooms.capped >> 3)
    placer.finish, placer.excess = 0, 0.0
    for position in range(shop.size):
        operation = recipe.order[position]
        mode, start = recipe.mode[operation], recipe.not_before[operation]
        if shop.pinned[operation]:
            _add(placer, operation, mode, start, placer.last_slot[shop.machine[mode]])
        elif not _place(placer, operation, mode, start):
            return operation
    return -1
