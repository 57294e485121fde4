"""Resources, feeders and the cap in placing: which starts they bar, booking, and releasing."""

from __future__ import annotations

from optimisers.kernels.lanes import ALL_LANES, LANES, bits_under, lower
from optimisers.kernels.lists.placer import AS_IF_ALONE, OVER_POWER, Placer
from optimisers.kernels.rules.calendars import unbroken
from optimisers.kernels.shop import changeover_claimant, step_at, work_at
from optimisers.kernels.structs import inlined, kernel

_WINDOW = 2 * LANES - 1


@inlined
def _starts_reaching(short: int, steps: int) -> int:
    """From a bit for each step that is short, one for each start whose `steps` include one."""
    reach = steps - 1
    for widest in (1, 2, 4, 8, 16):
        width = min(widest, reach)
        short, reach = short | short >> width, reach - width
    return short & ALL_LANES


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
def barred_by_claims(placer: Placer, claimant: int, machine: int, start: int, leniency: int) -> int:
    """A bit for each of LANES starts on the working clock, set if a claim would not be met."""
    claims, first_work, barred = placer.rooms.claims, work_at(placer.shop, machine, start), 0
    for claim in range(claims.first[claimant], claims.first[claimant + 1]):
        row, amount = claims.row[claim], claims.amount[claim]
        if leniency >= AS_IF_ALONE:
            amount -= claims.excess[claim]
            if amount <= 0 or leniency >= OVER_POWER + (row < claims.first_power):
                continue
        work, left = first_work + claims.offset[claim], claims.steps[claim]
        while left > 0 and amount > 0:
            steps = min(left, LANES)
            barred |= _starts_reaching(_short_steps(placer, machine, row, work, amount), steps)
            work, left = work + steps, left - steps
            placer.work += 10
            if barred == ALL_LANES:
                return barred
    return barred


@inlined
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


@kernel
def barred_by_changeover(
    placer: Placer, claimant: int, machine: int, start: int, leniency: int
) -> int:
    """A bit for each of LANES starts, set if the changeover before it would lack its people."""
    return barred_by_claims(placer, claimant, machine, start, leniency) if claimant else 0


@kernel
def book_changeover(placer: Placer, before: int, after: int, sign: float) -> None:
    """Take what the changeover to a booked operation claims; with a sign of -1, give it back."""
    shop, claims, start = placer.shop, placer.rooms.claims, placer.start[after]
    claimant = changeover_claimant(shop, shop.machine[placer.mode[after]], before, after)
    for claim in range(claims.first[claimant], claims.first[claimant + 1] if claimant else 0):
        row, amount = claims.row[claim], sign * claims.amount[claim]
        since = start + claims.offset[claim]
        until = since + claims.steps[claim]
        for step in range(max(0, since), until, LANES):
            lower(placer.room_left, row + step, amount, until - step)
            placer.work += 10


@inlined
def clear_claims(placer: Placer) -> None:
    """Give back all that the last schedule claimed."""
    claims = placer.rooms.claims
    for row in range(claims.rows):
        for at in range(row * claims.stride, row * claims.stride + placer.finish):
            placer.room_left[at] = claims.room[at]
    placer.work += claims.rows * placer.finish >> 3
