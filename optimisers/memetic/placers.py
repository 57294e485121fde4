"""Builds placers: the room that the limits leave, forwards in time and backwards."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from optimisers.kernels.lanes import LANES
from optimisers.kernels.lists.placer import Claims, Placer, Rooms
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import blank, changed, ints
from optimisers.memetic.tables import group_starts, quantised, reversed_within
from twin.model.arrays import Floats, Ints

_PADDING = 5 * LANES
_Columns = tuple[Any, ...]
"""Of claims: the claimant, row, offset, steps and amount."""


def new_placer(shop: Shop, rooms: Rooms, haste: float = 1.0) -> Placer:
    """A placer with nothing placed."""
    first_slot = group_starts(shop.machine, shop.machines) + np.arange(shop.machines + 1)
    slots = ints(first_slot[-1])
    slots[first_slot[:-1]] = shop.size + np.arange(shop.machines)
    return Placer(
        shop=shop,
        rooms=rooms,
        haste=haste,
        peak_target=math.inf,
        start=ints(shop.size + shop.machines),
        end=np.concatenate((ints(shop.size), shop.first_ready)),
        first_slot=first_slot,
        last_slot=first_slot[:-1].copy(),
        slots=slots,
        room_energy=rooms.energy.copy(),
        room_left=rooms.claims.room.copy(),
        **{name: ints(shop.size) for name in ("mode", "joined", "gather_at", "end_from")},
    )


def unlimited_rooms(shop: Shop) -> Rooms:
    """Rooms that ignore the limits on power, but not the resources."""
    rooms = _rooms(shop, shop.segment_kw, None)
    _add_claims(shop, rooms, None, None)
    return rooms


def rooms_above(shop: Shop, idle_kw: Floats, use_surplus: bool) -> Rooms:
    """The room above machines that wait at `idle_kw`.

    With `use_surplus`, spare generation counts for its whole metering interval.
    """
    idle_kw = quantised(idle_kw)
    standing_kw = shop.other_kw + idle_kw.sum()
    above_kw = shop.segment_kw - np.repeat(idle_kw[shop.machine], np.diff(shop.first_segment))
    if shop.metered:
        counted_kw = standing_kw if use_surplus else np.maximum(0, standing_kw)
        used = np.bincount(shop.interval_of, counted_kw)
        used[0] += shop.drawn
        used[-1] += counted_kw[-1] * (-(len(counted_kw) + shop.interval_lead) % shop.interval_steps)
        # No limit is a finite room too, so that what is left of it tells what was drawn.
        ample = (shop.machines * above_kw.max(initial=0) + 1) * shop.interval_steps
        room_energy = (shop.interval_limit - used).clip(0, ample)
        rooms = _rooms(shop, above_kw, room_energy)
        rooms.full_energy = _extended(room_energy + used, _PADDING)
        rooms.paid_energy = _extended(_paid_energy(shop), _PADDING)
    else:
        rooms = _rooms(shop, above_kw, None)
    cap_kw = np.maximum(0, shop.limit_kw - standing_kw) if shop.capped else None
    _add_claims(shop, rooms, idle_kw, cap_kw)
    return rooms


def lowest_peak(shop: Shop, rooms: Rooms) -> float:
    """A demand limit that each operation can keep alone, and that is not all paid for already."""
    if not (shop.charges.rows and rooms.metered) or not shop.free_count:
        return math.inf
    alone = np.minimum.reduceat(_fullest_interval(shop, rooms), shop.first_mode[:-1])
    standing = np.median(rooms.full_energy - rooms.energy)
    return float(max(alone[shop.free].max() + standing, rooms.paid_energy.min()))


def billed_peak(placer: Placer) -> float:
    """The energy of the fullest interval of a placer's schedule that adds to a demand charge."""
    shop, rooms = placer.shop, placer.rooms
    if not (shop.charges.rows and rooms.metered):
        return math.inf
    intervals = slice(shop.interval_of[max(placer.finish, shop.cover)] + 1)
    energy = (rooms.full_energy - placer.room_energy)[intervals]
    peak = energy[energy > rooms.paid_energy[intervals]].max(initial=0)
    return max(float(peak), lowest_peak(shop, rooms))


def has_mirror(shop: Shop) -> bool:
    """Whether the shop's rules read the same with time running backwards."""
    one_way = shop.has_max_waits or shop.has_overlaps or shop.has_trips or shop.has_changeover_needs
    return not (one_way or shop.has_calendars or shop.has_batches)


def mirrored(shop: Shop, rooms: Rooms) -> tuple[Shop, Rooms, int]:
    """The shop and rooms with time running back from a step near the horizon, and that step.

    A mirror only suggests an order, so it may run on past step 0, and it ignores releases.
    """
    length, links = shop.interval_steps, shop.precedence
    intervals = (shop.horizon + shop.interval_lead) // length
    turn = intervals * length - shop.interval_lead
    horizon = turn + turn // 2
    segments, spans = reversed_within(shop.first_segment), reversed_within(shop.first_span)
    tables = shop.changeover_steps.reshape(-1, shop.families, shop.families)
    mirror = changed(
        shop,
        horizon=horizon,
        job_before=shop.job_after,
        job_after=shop.job_before,
        precedence=changed(
            links,
            first_before=links.first_after,
            before=links.after,
            wait_before=links.wait_after,
        ),
        release=ints(shop.size),
        segment_steps=shop.segment_steps[segments],
        changeover_steps=tables.transpose(0, 2, 1),
        span_since=turn - shop.span_until[spans],
        span_until=turn - shop.span_since[spans],
        interval_lead=0,
        interval_of=np.arange(horizon + 1) // length,
    )

    def by_interval(values: Floats, more: int = 0) -> Floats:
        return _extended(values[:intervals][::-1], intervals // 2 + 1 + more)

    energy, claims = by_interval(rooms.energy) if rooms.metered else None, rooms.claims
    backwards = _rooms(mirror, rooms.segment_kw[segments], energy)
    room = claims.room.reshape(claims.rows, claims.stride)[:, :turn][:, ::-1]
    room = np.pad(room, ((0, 0), (0, horizon - turn + _PADDING)), "edge")
    row = claims.row // claims.stride * room.shape[1]
    offset = -claims.offset - claims.steps
    own = np.repeat(shop.steps, np.diff(claims.first)[: len(shop.steps)])
    offset[: len(own)] += own
    backwards.claims = changed(claims, room=room, stride=room.shape[1], row=row, offset=offset)
    backwards.claims.first_power = claims.first_power // claims.stride * room.shape[1]
    backwards.excess_kw = rooms.excess_kw
    backwards.settled = max([backwards.settled, *map(_last_change, room)])
    if rooms.metered:
        backwards.full_energy = by_interval(rooms.full_energy, _PADDING)
        backwards.paid_energy = by_interval(rooms.paid_energy, _PADDING)
    return mirror, backwards, turn


def _rooms(shop: Shop, above_kw: Floats, energy: Floats | None) -> Rooms:
    """Rooms that have no claims yet."""
    rooms = blank(
        Rooms,
        segment_kw=above_kw,
        first_sum=np.append(0, np.cumsum(shop.steps + 2 * LANES)),
        excess_energy=np.zeros(len(shop.steps)),
    )
    if shop.size and energy is not None:
        rooms.metered, rooms.energy = 1, _extended(energy, _PADDING)
        rooms.settled = _last_change(energy) * shop.interval_steps
        rooms.sums = _sums(shop, rooms)
        rooms.excess_energy = np.maximum(0, _fullest_interval(shop, rooms) - energy[-1])
    return rooms


def _add_claims(shop: Shop, rooms: Rooms, idle_kw: Floats | None, cap_kw: Floats | None) -> None:
    """Claims on the resources; with `idle_kw` on the feeders too, and with `cap_kw` on the site."""
    limits, claimants = shop.shared_limits, len(shop.shared_limits.first_need) - 1
    room = limits.room.reshape(limits.rows, limits.stride)
    rows, claimed = list(room[: limits.resources]), [_layered_needs(shop)]
    segment_mode = np.repeat(np.arange(len(shop.steps)), np.diff(shop.first_segment))
    offset = np.cumsum(shop.segment_steps) - shop.segment_steps
    offset -= offset[shop.first_segment[segment_mode]]

    def add_row(room_kw: Floats, machines: Ints) -> None:
        own = np.isin(shop.machine[segment_mode], machines) & (rooms.segment_kw != 0)
        columns = (segment_mode, np.full(len(own), len(rows)), offset, shop.segment_steps)
        claimed.append(tuple(column[own] for column in (*columns, rooms.segment_kw)))
        rows.append(room_kw)

    fed = np.repeat(np.arange(shop.machines), np.diff(limits.first_feeder))
    if idle_kw is not None:
        for feeder in range(limits.resources, limits.rows):
            members = fed[limits.feeder_row == feeder]
            add_row(np.maximum(0, room[feeder] - idle_kw[members].sum()), members)
    if cap_kw is not None:
        add_row(cap_kw, np.arange(shop.machines))

    claimant, row, offset, steps, amount = map(np.concatenate, zip(*claimed, strict=True))
    order, stride = np.argsort(claimant, kind="stable"), limits.stride + _PADDING
    lasting = [*limits.last_capacity, *(each[-1] for each in rows[limits.resources :])]
    excess = np.maximum(0, amount - np.array(lasting)[row])
    rooms.claims = Claims(
        rows=len(rows),
        stride=stride,
        first_power=limits.resources * stride,
        room=np.array([_extended(each, _PADDING) for each in rows]),
        first=group_starts(claimant, claimants),
        row=row[order] * stride,
        offset=offset[order],
        steps=steps[order],
        amount=amount[order],
        excess=excess[order],
    )
    rooms.excess_kw = np.zeros(claimants)
    np.maximum.at(rooms.excess_kw, claimant, excess)
    rooms.settled = max(rooms.settled, shop.span_until.max(initial=0), *map(_last_change, rows))


def _layered_needs(shop: Shop) -> _Columns:
    """The needs as claims. Several of one claimant on one resource become claims that lie apart."""
    limits = shop.shared_limits
    claimant = np.repeat(np.arange(len(limits.first_need) - 1), np.diff(limits.first_need))
    order = np.lexsort((-limits.need_steps, limits.need_row, claimant))
    row, until, amount = limits.need_row[order], limits.need_steps[order], limits.need_amount[order]
    since = np.zeros_like(until)
    for longer in np.flatnonzero((np.diff(claimant) == 0) & (np.diff(row) == 0)).tolist():
        since[longer] = until[longer + 1]
        amount[longer + 1] += amount[longer]
    return claimant, row, since + limits.need_offset, until - since, amount


def _paid_energy(shop: Shop) -> Floats:
    charges = shop.charges
    share = charges.share.reshape(charges.rows, charges.intervals) * (charges.cost > 0)[:, None]
    paid = np.divide(charges.floor[:, None], share, np.full(share.shape, np.inf), where=share > 0)
    lowest: Floats = paid.min(axis=0, initial=np.inf)
    return lowest


def _sums(shop: Shop, rooms: Rooms) -> Floats:
    """Counting down from each run's whole energy, as `Rooms.sums` is laid out."""
    first_segment = shop.first_segment[:-1]
    whole = np.add.reduceat(rooms.segment_kw * shop.segment_steps, first_segment)
    segments = reversed_within(shop.first_segment)
    # Before each run: one entry that lifts the sum to its energy, and LANES that change nothing.
    at = np.repeat(first_segment, 3)
    lead = np.column_stack((np.zeros(len(whole)), whole, np.zeros(len(whole)))).ravel()
    repeats = np.tile([LANES - 1, 1, LANES], len(whole))
    repeats[0] = 0
    changes = np.append(np.insert(-rooms.segment_kw[segments], at, lead), 0)
    counts = np.append(np.insert(shop.segment_steps[segments], at, repeats), LANES - 1)
    return np.cumsum(np.repeat(changes, counts))


def _fullest_interval(shop: Shop, rooms: Rooms) -> Floats:
    """The most that each mode can draw in one metering interval."""
    sums, ends = rooms.sums, np.repeat(rooms.first_sum[1:] - 1, shop.steps + 2 * LANES)
    within = sums - sums[np.minimum(np.arange(len(sums)) + shop.interval_steps, ends)]
    return np.maximum.reduceat(within, rooms.first_sum[:-1])


def _extended(values: Floats, count: int) -> Floats:
    return np.concatenate((values, np.full(count, values[-1])))


def _last_change(values: Floats) -> int:
    return int(np.flatnonzero(values[1:] != values[:-1]).max(initial=-1)) + 1
