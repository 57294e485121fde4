"""The demand limit in placing: which starts it bars, and booking a run under it.

Each test covers LANES starts at once, which are neighbours on the machine's working clock.
"""

from __future__ import annotations

from optimisers.kernels.lanes import ALL_LANES, LANES, bits_of_difference_over, trailing_zeros
from optimisers.kernels.lists.placer import Placer
from optimisers.kernels.shop import Shop, step_at, work_at
from optimisers.kernels.structs import inlined


@inlined
def _sum_at(placer: Placer, mode: int, step: int) -> int:
    """Where in `sums` a run's energy before one of its steps is, and then before earlier ones."""
    steps = placer.shop.steps[mode]
    return placer.rooms.first_sum[mode] + min(max(steps - step + LANES, 0), steps + LANES)


@inlined
def _next_interval(shop: Shop, machine: int, interval: int, work: int) -> int:
    """The next one in which a machine works, whose working clock is at `work` after this one."""
    if shop.has_calendars:
        step = step_at(shop, machine, work) + shop.interval_lead
        if step >= (interval + 2) * shop.interval_steps:
            return step // shop.interval_steps
    return interval + 1


@inlined
def barred_by_demand(placer: Placer, mode: int, start: int, allowed: float, barred: int) -> int:
    """Add the starts that overfill a metering interval, up to the first that is not barred."""
    shop, rooms, machine = placer.shop, placer.rooms, placer.shop.machine[mode]
    interval, work = shop.interval_of[start], work_at(shop, machine, start)
    since = work_at(shop, machine, interval * shop.interval_steps - shop.interval_lead) - work
    while barred != ALL_LANES and since < trailing_zeros(~barred) + shop.steps[mode]:
        edge = (interval + 1) * shop.interval_steps - shop.interval_lead
        until, room = work_at(shop, machine, edge) - work, placer.room_energy[interval] + allowed
        if shop.charges.rows:
            target = max(placer.peak_target, rooms.paid_energy[interval])
            room -= max(0.0, rooms.full_energy[interval] - target)
        ends, begins = _sum_at(placer, mode, until), _sum_at(placer, mode, since)
        barred |= bits_of_difference_over(rooms.sums, ends, begins, max(0.0, room))
        interval, since = _next_interval(shop, machine, interval, work + until), until
        placer.work += 8
    return barred


@inlined
def book_demand(placer: Placer, mode: int, start: int, sign: float) -> None:
    """Take a run's energy from the room of its intervals; with a sign of -1, give it back."""
    shop, machine = placer.shop, placer.shop.machine[mode]
    interval, work, until, drawn = shop.interval_of[start], work_at(shop, machine, start), 0, 0.0
    while until < shop.steps[mode]:
        edge = (interval + 1) * shop.interval_steps - shop.interval_lead
        until = work_at(shop, machine, edge) - work
        so_far = placer.rooms.sums[_sum_at(placer, mode, until)]
        placer.room_energy[interval] -= sign * (so_far - drawn)
        interval, drawn = _next_interval(shop, machine, interval, work + until), so_far
        placer.work += 5
