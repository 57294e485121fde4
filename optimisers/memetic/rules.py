"""Lays the rules of a works out as the tables that the kernels read."""

from __future__ import annotations

from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from optimisers.kernels.rules.batches import Batches
from optimisers.kernels.rules.calendars import Calendars
from optimisers.kernels.rules.precedence import Precedence
from optimisers.kernels.rules.shared_limits import SharedLimits
from optimisers.kernels.rules.trips import Trips
from optimisers.kernels.structs import ints
from optimisers.memetic.tables import group_starts, quantised
from twin.model.arrays import NEVER, TOLERANCE_KW, Blocked, Flags, Ints
from twin.model.grid import offsets
from twin.model.problem import Problem
from twin.model.rule_arrays import (
    AVOID,
    HARM_PER_SHORT_MINUTE,
    HARM_PER_WAIT_MINUTE,
    PAUSE,
    TOLERANCE_UNITS,
)
from twin.model.series import Steps


def rule_fields(problem: Problem, horizon: int) -> dict[str, Any]:
    """The fields of a Shop that hold its rules."""
    pinned, waits = problem.operations.pinned_start >= 0, problem.waits
    trips = _trips(problem, horizon)
    precedence, limits = _precedence(problem, trips), _shared_limits(problem, horizon)
    rank = np.argsort(jobs_in_order(problem))[problem.operations.job]
    order = np.argsort(rank, kind="stable")
    return {
        "has_calendars": (problem.at_shift_end != AVOID).any(),
        "has_assemblies": len(waits.after) > 0,
        "has_max_waits": (waits.max_steps < NEVER).any() or (waits.start_by < NEVER).any(),
        "has_overlaps": waits.overlaps.any(),
        "has_trips": len(problem.trips) > 1,
        "has_batches": problem.batches.recipe.any(),
        "has_shared_limits": limits.rows > 0,
        "calendars": _calendars(problem, horizon),
        "precedence": precedence,
        "trips": trips,
        "batches": _batches(problem),
        "shared_limits": limits,
        "usable": problem.usable,
        "free": order[~pinned[order]],
        "free_count": np.count_nonzero(~pinned),
        **_spans(problem, horizon),
        **_changeovers(problem),
    }


def work_after(problem: Problem, links: Precedence, trips: Trips) -> Ints:
    """The least time from each operation's end until its job is finished."""
    operations, waits = problem.operations, problem.waits
    own = np.where(_per_mode(problem, waits.overlaps), waits.tail_steps, problem.modes.steps)
    so_far = np.cumsum(np.minimum.reduceat(own, operations.first_mode[:-1]) + links.least_wait[:-1])
    last = problem.jobs.first_operation[operations.job + 1] - 1
    away = _least_steps(trips, trips.after[last]) * (last > np.arange(problem.size))
    steps: Ints = so_far[last] - so_far + away
    return steps


def jobs_in_order(problem: Problem) -> Ints:
    """The jobs, each after those that it waits for."""
    waits = problem.waits
    if not len(waits.after):
        return np.arange(len(waits.start_by))
    parts = np.split(waits.after, waits.first_after[1:-1])
    sorter = TopologicalSorter({job: own.tolist() for job, own in enumerate(parts)})
    return np.array(list(sorter.static_order()))


def capacities(problem: Problem) -> list[Steps]:
    """Each resource's capacity within its shifts."""
    resources = problem.scenario.resources
    return [Steps.of(each.capacity, problem.timebase, 0.0, "capacity") for each in resources]


def pin_ends(problem: Problem) -> Ints:
    """Where each pinned operation ends; 0 for the others."""
    operations, ends = problem.operations, ints(problem.size)
    pins = np.flatnonzero(operations.pinned_start >= 0)
    ends[pins] = problem.ends(operations.pinned_start[pins], operations.planned_mode[pins])
    return ends


def _own(spans: Blocked, machine: int) -> Ints:
    own = slice(*spans.first_span[machine : machine + 2])
    return np.column_stack((spans.since[own], spans.until[own]))


def _spans(problem: Problem, horizon: int) -> dict[str, Any]:
    """A closing is an unavailable span only for a machine whose runs must avoid it."""
    blocked, unpowered = problem.blocked(horizon), problem.unpowered(horizon)
    own = [
        _own(blocked if rule == AVOID else problem.unavailable, machine)
        for machine, rule in enumerate(problem.at_shift_end)
    ]
    since, until = np.concatenate([np.zeros((0, 2), np.int64), *own]).T
    return {
        "first_span": offsets(map(len, own)),
        "span_since": since,
        "span_until": until,
        "first_unpowered": unpowered.first_span,
        "unpowered_since": unpowered.since,
        "unpowered_until": unpowered.until,
    }


def _calendars(problem: Problem, horizon: int) -> Calendars:
    closed, first = problem.closed(horizon), ints(len(problem.at_shift_end), -1)
    firsts: dict[bytes, int] = {}
    tables = [np.zeros((3, 0), np.int64)]
    for machine in np.flatnonzero(problem.at_shift_end != AVOID).tolist():
        spans = _own(closed, machine)
        if spans.tobytes() not in firsts:
            firsts[spans.tobytes()] = len(firsts) * (horizon + 1)
            tables.append(_calendar(spans, horizon))
        first[machine] = firsts[spans.tobytes()]
    worked_before, open_step, closes_at = np.concatenate(tables, axis=1)
    return Calendars(
        horizon=horizon,
        first=first,
        pauses=problem.at_shift_end == PAUSE,
        pause_kw=quantised(problem.idle_kw),
        worked_before=worked_before,
        open_step=open_step,
        closes_at=closes_at,
    )


def _calendar(closed: Ints, horizon: int) -> Ints:
    is_open, steps = np.ones(2 * horizon + 1, bool), np.arange(horizon + 1)
    for since, until in closed.tolist():
        is_open[since:until] = False
    worked_before = np.cumsum(is_open[: horizon + 1]) - is_open[: horizon + 1]
    closes_at = np.minimum.accumulate(np.where(is_open[steps], NEVER, steps)[::-1])[::-1]
    return np.stack((worked_before, np.flatnonzero(is_open)[: horizon + 1], closes_at))


def _trips(problem: Problem, horizon: int) -> Trips:
    stride, after = horizon + 1, ints(problem.size)
    after[problem.jobs.first_operation[1:] - 1] = problem.waits.trip_after
    return Trips(
        horizon=horizon,
        before=problem.waits.trip_before * stride,
        after=after * stride,
        back=problem.returns(horizon) if len(problem.trips) > 1 else np.arange(stride),
    )


def _least_steps(trips: Trips, trip: Ints) -> Ints:
    """How long each of these trips takes at least."""
    stride = trips.horizon + 1
    least: Ints = (trips.back.reshape(-1, stride) - np.arange(stride)).min(axis=1)
    return least[trip // stride]


def _precedence(problem: Problem, trips: Trips) -> Precedence:
    waits, firsts, size = problem.waits, problem.jobs.first_operation, problem.size
    pinned = problem.operations.pinned_start >= 0
    following = np.setdiff1d(np.arange(size), firsts, assume_unique=True)
    later = np.concatenate((following, np.repeat(firsts[:-1], np.diff(waits.first_after))))
    earlier = np.concatenate((following - 1, firsts[waits.after + 1] - 1))
    earlier, later = earlier[~pinned[later]], later[~pinned[later]]
    by_later, by_earlier = np.argsort(later, kind="stable"), np.argsort(earlier, kind="stable")

    max_wait, start_by = np.append(waits.max_steps, NEVER), ints(size, NEVER)
    start_by[firsts[:-1]] = waits.start_by
    after_pin = np.flatnonzero(np.roll(pinned, 1) & (waits.max_steps < NEVER))
    arrival = problem.back(waits.trip_before[after_pin], pin_ends(problem)[after_pin - 1])
    start_by[after_pin] = arrival + max_wait[after_pin]
    max_wait[after_pin] = NEVER
    return Precedence(
        first_before=group_starts(later, size),
        before=earlier[by_later],
        wait_before=waits.min_steps[later[by_later]],
        first_after=group_starts(earlier, size),
        after=later[by_earlier],
        wait_after=waits.min_steps[later[by_earlier]],
        least_wait=np.append(waits.min_steps + _least_steps(trips, trips.before), 0),
        # On a coarse grid the least wait can be rounded past the longest.
        max_wait=np.maximum(max_wait, np.append(waits.min_steps, 0)),
        start_by=start_by,
        wait_harm=HARM_PER_WAIT_MINUTE,
        overlaps=waits.overlaps & ~pinned,
        head_steps=waits.head_steps,
        tail_steps=waits.tail_steps,
    )


def _per_mode(problem: Problem, values: Any) -> Any:
    return np.repeat(values, np.diff(problem.operations.first_mode))


def _batches(problem: Problem) -> Batches:
    """Families that differ in their changeovers share no load, so joining one moves nothing."""
    batches, operations, machine = problem.batches, problem.operations, problem.modes.machine
    changes_over = problem.machines.changeover_table[machine] > 0
    product = _per_mode(problem, operations.family) * changes_over
    shares = (batches.recipe > 0) & problem.usable & _per_mode(problem, operations.pinned_start < 0)
    family = shares * (batches.recipe * (product.max(initial=0) + 1) + product)
    kind = np.minimum.reduceat(np.where(shares, family, NEVER), operations.first_mode[:-1]) % NEVER
    capacity = batches.capacity + TOLERANCE_UNITS / 2
    return Batches(
        family=family,
        capacity=capacity,
        size=batches.size[operations.job],
        kind=kind,
        most=np.maximum.reduceat(shares * capacity[machine], operations.first_mode[:-1]),
        count=np.count_nonzero(kind),
        operations=np.flatnonzero(kind),
    )


def _changeovers(problem: Problem) -> dict[str, Any]:
    """A pinned load of several families becomes one family, with their longest changeovers."""
    operations, steps = problem.operations, problem.machines.changeover_steps
    family = np.concatenate((operations.family, problem.machines.last_family))
    rule, needs = problem.changeovers
    claimant = np.where(np.diff(needs.first_need)[rule], len(problem.modes.steps) + rule, 0)
    tables = np.stack((steps, claimant))
    recipe = problem.batches.recipe[operations.planned_mode] * (operations.pinned_start >= 0)
    loads = {(recipe[pin], operations.pinned_start[pin]) for pin in np.flatnonzero(recipe)}
    for own, start in sorted(loads) if steps.any() else ():
        members = np.flatnonzero((recipe == own) & (operations.pinned_start == start))
        mix, family[members] = family[members], tables.shape[2]
        for axis in (2, 3):
            mixed = tables.take(mix, axis)
            longest = np.take_along_axis(mixed, mixed[:1].argmax(axis, keepdims=True), axis)
            tables = np.concatenate((tables, longest), axis)
    return {
        "has_changeovers": steps.any(),
        "has_changeover_needs": claimant.any(),
        "family": family,
        "families": tables.shape[2],
        "changeover_steps": tables[0],
        "changeover_claimant": tables[1],
    }


def _needs(problem: Problem) -> dict[str, Any]:
    """The needs of the modes that are free to move, and then those of the changeovers."""
    runs, (rule, setters), modes = problem.needs, problem.changeovers, len(problem.modes.steps)
    counts = np.concatenate((np.diff(runs.first_need), np.diff(setters.first_need)))
    claimant, offset = np.repeat(np.arange(len(counts)), counts), ints(len(counts))
    offset[modes + rule] = -problem.machines.changeover_steps
    is_free: Flags = np.ones(len(counts), bool)
    is_free[:modes] = _per_mode(problem, problem.operations.pinned_start < 0)
    kept = is_free[claimant]
    return {
        "first_need": group_starts(claimant[kept], len(counts)),
        "need_row": np.concatenate((runs.resource, setters.resource))[kept],
        "need_amount": quantised(np.concatenate((runs.amount, setters.amount))[kept]),
        "need_offset": offset[claimant[kept]],
        "need_steps": np.concatenate((runs.steps, setters.steps))[kept],
    }


def _shared_limits(problem: Problem, horizon: int) -> SharedLimits:
    stride = horizon + 1
    capacity, feeders = problem.capacity(stride), problem.feeders(stride)
    _take_pinned_needs(problem, capacity)
    limited = np.isfinite(feeders.limit_kw).any(axis=1)
    room_kw = (feeders.limit_kw - feeders.base_kw)[limited] + TOLERANCE_KW / 2
    machine, feeder = np.nonzero(feeders.member[limited].T)
    return SharedLimits(
        resources=len(capacity),
        rows=len(capacity) + len(room_kw),
        stride=stride,
        room=quantised(np.concatenate((capacity.clip(0) + TOLERANCE_UNITS / 2, room_kw))),
        last_capacity=[
            each.at(np.array([horizon * problem.step_minutes]))[0] for each in capacities(problem)
        ],
        harm=np.repeat([HARM_PER_SHORT_MINUTE, 1.0], [len(capacity), len(room_kw)]),
        standing_harm_before=np.append(0, np.cumsum((-quantised(room_kw)).clip(0).sum(axis=0))),
        first_feeder=group_starts(machine, len(problem.idle_kw)),
        feeder_row=len(capacity) + feeder,
        **_needs(problem),
    )


def _take_pinned_needs(problem: Problem, capacity: Any) -> None:
    """Pins use their share, once for each load, and are never short of it."""
    operations, needs, ends = problem.operations, problem.needs, pin_ends(problem)
    loads = {
        (int(problem.modes.machine[mode]), int(operations.pinned_start[pin])): (pin, mode)
        for pin in np.flatnonzero(ends)
        for mode in [operations.planned_mode[pin]]
    }
    for (machine, start), (pin, mode) in loads.items():
        works = np.ones(ends[pin] - start, bool)
        for since, until in problem.pauses(machine, start, int(ends[pin])):
            works[since - start : until - start] = False
        for need in range(*needs.first_need[mode : mode + 2]):
            held = start + np.flatnonzero(works)[: needs.steps[need]]
            capacity[needs.resource[need], held] -= needs.amount[need]
