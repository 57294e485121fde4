"""Builds placers: the room that the limits leave, forwards in time and backwards."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from optimisers.kernels.lists.lanes import LANES
from optimisers.kernels.lists.placing import Placer, Rooms
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import Struct, ints
from optimisers.memetic.shop import quantised, running_sum
from twin.model.arrays import Floats, Ints

Record = TypeVar("Record", bound=Struct)
_PADDING = 3 * LANES


def new_placer(shop: Shop, rooms: Rooms, haste: float = 1.0) -> Placer:
    """A placer with nothing placed."""
    first_slot = running_sum(np.bincount(shop.machine, minlength=shop.machines) + 1)
    slots = ints(first_slot[-1])
    slots[first_slot[:-1]] = shop.size + np.arange(shop.machines)
    return Placer(
        shop=shop,
        rooms=rooms,
        haste=haste,
        start=ints(shop.size + shop.machines),
        end=np.concatenate((ints(shop.size), shop.first_ready)),
        mode=ints(shop.size),
        first_slot=first_slot,
        last_slot=first_slot[:-1].copy(),
        slots=slots,
        room_kw=rooms.kw.copy(),
        room_energy=rooms.energy.copy(),
    )


def unlimited_rooms(shop: Shop) -> Rooms:
    """Rooms that ignore the limits."""
    return _rooms(shop, shop.segment_kw, None, None)


def rooms_above(shop: Shop, idle_kw: Floats, use_surplus: bool) -> Rooms:
    """The room above machines that wait at `idle_kw`.

    With `use_surplus`, spare generation counts for its whole metering interval.
    """
    idle_kw = quantised(idle_kw)
    standing_kw, room_kw, room_energy = shop.other_kw + idle_kw.sum(), None, None
    if shop.capped:
        room_kw = np.maximum(0, shop.limit_kw - standing_kw)
    if np.isfinite(shop.interval_limit).any():
        counted_kw = standing_kw if use_surplus else np.maximum(0, standing_kw)
        used = np.bincount(shop.interval_of, counted_kw)
        used[0] += shop.drawn
        used[-1] += counted_kw[-1] * (-(len(counted_kw) + shop.interval_lead) % shop.interval_steps)
        room_energy = np.maximum(0, shop.interval_limit - used)
    above_kw = shop.segment_kw - np.repeat(idle_kw[shop.machine], np.diff(shop.first_segment))
    return _rooms(shop, above_kw, room_kw, room_energy)


def mirrored(shop: Shop, rooms: Rooms) -> tuple[Shop, Rooms, int]:
    """The shop and rooms with time running back from a step near the horizon, and that step.

    A mirror only suggests an order, so it may run on past step 0, and it ignores releases.
    """
    length = shop.interval_steps
    intervals = (shop.horizon + shop.interval_lead) // length
    turn = intervals * length - shop.interval_lead
    horizon = turn + turn // 2
    segments, spans = _reversed_within(shop.first_segment), _reversed_within(shop.first_span)
    tables = shop.changeover_steps.reshape(-1, shop.products, shop.products)
    mirror = _changed(
        shop,
        horizon=horizon,
        job_before=shop.job_after,
        job_after=shop.job_before,
        release=ints(shop.size),
        segment_steps=shop.segment_steps[segments],
        changeover_steps=tables.transpose(0, 2, 1),
        span_since=turn - shop.span_until[spans],
        span_until=turn - shop.span_since[spans],
        interval_lead=0,
        interval_of=np.arange(horizon + 1) // length,
    )
    room_kw = _extended(rooms.kw[:turn][::-1], horizon - turn) if rooms.capped else None
    energy = (
        _extended(rooms.energy[:intervals][::-1], intervals // 2 + 1) if rooms.metered else None
    )
    return mirror, _rooms(mirror, rooms.segment_kw[segments], room_kw, energy), turn


def _rooms(shop: Shop, above_kw: Floats, kw: Floats | None, energy: Floats | None) -> Rooms:
    nothing, first_step = np.zeros(0), running_sum(shop.steps)
    rooms = Rooms(
        kw=nothing,
        energy=nothing,
        segment_kw=above_kw,
        first_step=first_step,
        step_kw=nothing,
        first_sum=first_step + 2 * LANES * np.arange(len(first_step)),
        sums=nothing,
        excess_kw=np.zeros(len(shop.steps)),
        excess_energy=np.zeros(len(shop.steps)),
    )
    if not shop.size:
        return rooms
    if kw is not None:
        rooms.capped, rooms.kw, rooms.settled = 1, _extended(kw, _PADDING), _last_change(kw)
        rooms.step_kw = _extended(np.repeat(above_kw, shop.segment_steps), LANES)
        peak_kw = np.maximum.reduceat(above_kw, shop.first_segment[:-1])
        rooms.excess_kw = np.maximum(0, peak_kw - kw[-1])
    if energy is not None:
        rooms.metered, rooms.energy = 1, _extended(energy, _PADDING)
        rooms.settled = max(rooms.settled, _last_change(energy) * shop.interval_steps)
        _add_sums(shop, rooms, float(energy[-1]))
    return rooms


def _add_sums(shop: Shop, rooms: Rooms, settled_room: float) -> None:
    """Counting down from each run's whole energy, as `Rooms.sums` is laid out."""
    first_segment, firsts = shop.first_segment[:-1], rooms.first_sum[:-1]
    whole = np.add.reduceat(rooms.segment_kw * shop.segment_steps, first_segment)
    segments = _reversed_within(shop.first_segment)
    # Before each run: one entry that lifts the sum to its energy, and LANES that change nothing.
    at = np.repeat(first_segment, 3)
    lead = np.column_stack((np.zeros(len(whole)), whole, np.zeros(len(whole)))).ravel()
    repeats = np.tile([LANES - 1, 1, LANES], len(whole))
    repeats[0] = 0
    changes = np.append(np.insert(-rooms.segment_kw[segments], at, lead), 0)
    counts = np.append(np.insert(shop.segment_steps[segments], at, repeats), LANES - 1)
    sums = rooms.sums = np.cumsum(np.repeat(changes, counts))
    ends = np.repeat(rooms.first_sum[1:] - 1, shop.steps + 2 * LANES)
    within = sums - sums[np.minimum(np.arange(len(sums)) + shop.interval_steps, ends)]
    rooms.excess_energy = np.maximum(0, np.maximum.reduceat(within, firsts) - settled_room)


def _reversed_within(first: Ints) -> Ints:
    """The indices that reverse each of the groups that `first` bounds."""
    indices: Ints = np.repeat(first[:-1] + first[1:] - 1, np.diff(first)) - np.arange(first[-1])
    return indices


def _extended(values: Floats, count: int) -> Floats:
    return np.concatenate((values, np.full(count, values[-1])))


def _last_change(values: Floats) -> int:
    return int(np.flatnonzero(values[1:] != values[:-1]).max(initial=-1)) + 1


def _changed(record: Record, **changes: Any) -> Record:
    return type(record)(**{name: getattr(record, name) for name in record._fields} | changes)
