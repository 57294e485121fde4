"""Resources, feeders and the cap in placing: which starts they bar, booking, and releasing."""

from __future__ import annotations

from optimisers.kernels.lanes import ALL_LANES, LANES, bits_under, lower
from optimisers.kernels.lists.placer import AS_IF_ALONE, OVER_POWER, Placer
from optimisers.kernels.lists.supply import starts_reaching
from optimisers.kernels.rules.calendars import unbroken
from optimisers.kernels.shop import step_at, work_at
from optimisers.kernels.structs import inlined, kernel

_WINDOW = 2 * LANES - 1


@inlined
def _short_steps(placer: Placer, machine: int, row: int, work: int, amount: float) -> int:
    """A bit for each of a machine's next working steps, set if a row has less than `amount`."""
    shop = placer.shop
    if not shop.has_calendars or not shop.calendars.pauses[machine]:
        return int(bits_under(placer.room_left, row + work, amount))
    short, done = 0, 0
    while done < _WINDOW:
        step = step_at(shop, machine, work + done)
        steps = unbroken(shop.calendars, machine, step, _WINDOW - done)
        short |= (bits_under(placer.room_left, row + step, amount) & ~(-1 << steps)) << done
        done += steps
        placer.work += 5
    return short


@inlined
def barred_by_claims(placer: Placer, mode: int, start: int, leniency: int) -> int:
    """A bit for each of LANES starts on the working clock, set if a claim would not be met."""
    claims, machine, barred = placer.rooms.claims, placer.shop.machine[mode], 0
    first_work = work_at(placer.shop, machine, start)
    for claim in range(claims.first[mode], claims.first[mode + 1]):
        row, amount = claims.row[claim], claims.amount[claim]
        if leniency >= AS_IF_ALONE:
            amount -= claims.excess[claim]
            if amount <= 0 or leniency >= OVER_POWER + (row < claims.first_power):
                continue
        work, left = first_work + claims.offset[claim], claims.steps[claim]
        while left > 0 and amount > 0:
            steps = min(left, LANES)
            barred |= starts_reaching(_short_steps(placer, machine, row, work, amount), steps)
            work, left = work + steps, left - steps
            placer.work += 10
            if barred == ALL_LANES:
                return barred
    return barred


@kernel
def book_claims(placer: Placer, mode: int, start: int, sign: float) -> None:
    """Take what a run claims from the rows; with a sign of -1, give it back."""
    shop, claims, machine = placer.shop, placer.rooms.claims, placer.shop.machine[mode]
    first_work = work_at(shop, machine, start)
    for claim in range(claims.first[mode], claims.first[mode + 1]):
        work, left = first_work + claims.offset[claim], claims.steps[claim]
        while left > 0:
            step, steps = step_at(shop, machine, work), min(left, LANES)
            if shop.has_calendars:
                steps = unbroken(shop.calendars, machine, step, steps)
            lower(placer.room_left, claims.row[claim] + step, sign * claims.amount[claim], steps)
            work, left = work + steps, left - steps
            placer.work += 10


@inlined
def clear_claims(placer: Placer) -> None:
    """Give back all that the last schedule claimed."""
    claims = placer.rooms.claims
    for row in range(claims.rows):
        for at in range(row * claims.stride, row * claims.stride + placer.finish):
            placer.room_left[at] = claims.room[at]
    placer.work += claims.rows * placer.finish >> 3
