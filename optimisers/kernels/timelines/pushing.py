"""Moves operations on a timeline's trial, and pushes the others aside until every rule holds."""

from __future__ import annotations

import math

from optimisers.kernels.routes import latest_start_before, ready_step, start_by
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.shop import changeover, end_of, is_better, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.layout import (
    earliest_start,
    first_member,
    last_member,
    latest_start,
    next_member,
    start_for_waits,
)
from optimisers.kernels.timelines.load import cost_of, harm_of
from optimisers.kernels.timelines.timeline import Timeline, assess, keep, touch, undo
from twin.model.arrays import Ints


class Pusher(Struct):
    """A ring of the operations that are waiting to be looked at."""

    line: Timeline
    most_pushes: int  # for one trial
    waiting: Ints
    ring_mask: int
    first_waiting: int
    last_waiting: int
    is_waiting: Ints


@inlined
def _wake(pusher: Pusher, node: int) -> None:
    if 0 <= node < pusher.line.shop.size and not pusher.is_waiting[node]:
        pusher.is_waiting[node] = 1
        pusher.waiting[pusher.last_waiting & pusher.ring_mask] = node
        pusher.last_waiting += 1


@inlined
def _wake_linked(pusher: Pusher, operation: int, later: bool) -> None:
    """Wake what a load's move may force to move the same way, through its members' links."""
    shop, trial, links = pusher.line.shop, pusher.line.trial, pusher.line.shop.precedence
    first, linked = (
        (links.first_after, links.after) if later else (links.first_before, links.before)
    )
    operation = first_member(shop, trial, operation)
    while operation >= 0:
        for link in range(first[operation], first[operation + 1]):
            _wake(pusher, linked[link])
        if shop.has_max_waits and is_tied(links, operation + 1 - later):
            _wake(pusher, operation + 1 - 2 * later)
        operation = next_member(shop, trial, operation)


@inlined
def _wake_earlier(pusher: Pusher, operation: int) -> None:
    shop, trial = pusher.line.shop, pusher.line.trial
    _wake(pusher, trial.before[first_member(shop, trial, operation)])
    _wake_linked(pusher, operation, False)


@inlined
def _wake_later(pusher: Pusher, operation: int) -> None:
    shop, trial = pusher.line.shop, pusher.line.trial
    _wake(pusher, trial.after[last_member(shop, trial, operation)])
    _wake_linked(pusher, operation, True)


@inlined
def _next_waiting(pusher: Pusher) -> int:
    operation = pusher.waiting[pusher.first_waiting & pusher.ring_mask]
    pusher.first_waiting += 1
    pusher.is_waiting[operation] = 0
    return first_member(pusher.line.shop, pusher.line.trial, operation)


@inlined
def set_start(line: Timeline, operation: int, start: int) -> None:
    """Move an operation and its load in time, keeping their place in the queue."""
    shop, trial = line.shop, line.trial
    end = end_of(shop, trial.machine[operation], start, shop.steps[trial.mode[operation]])
    operation = first_member(shop, trial, operation)
    while operation >= 0:
        touch(line, operation)
        trial.start[operation], trial.end[operation] = start, end
        operation = next_member(shop, trial, operation)


@kernel
def put(line: Timeline, operation: int, mode: int, start: int) -> None:
    """Move an operation to where `start` puts it in its machine's queue, ahead of any equal.

    Its load goes with it, and must keep its mode.
    """
    shop, trial = line.shop, line.trial
    first, last = first_member(shop, trial, operation), last_member(shop, trial, operation)
    before, after = trial.before[first], trial.after[last]
    touch(line, before)
    touch(line, after)
    trial.after[before], trial.before[after] = after, before
    machine = shop.machine[mode]
    if machine != trial.machine[operation]:
        before = shop.size + machine
    while before < shop.size and trial.start[before] >= start:
        before = trial.before[before]
        line.load.work += 2
    while trial.after[before] < shop.size and trial.start[trial.after[before]] < start:
        before = trial.after[before]
        line.load.work += 2
    after = trial.after[before]
    touch(line, before)
    touch(line, after)
    trial.before[first], trial.after[last] = before, after
    trial.after[before], trial.before[after] = first, last
    trial.mode[operation], trial.machine[operation] = mode, machine
    set_start(line, operation, start)


@inlined
def _is_out_of_step(line: Timeline, earlier: int, clear: bool) -> bool:
    """Whether the next of a job has passed this operation, is too close, or waits too long."""
    shop, trial, start = line.shop, line.trial, line.trial.start[earlier + 1]
    if (
        shop.has_max_waits
        and is_tied(shop.precedence, earlier + 1)
        and start > start_by(shop, trial, earlier + 1)
    ):
        return True
    return start < (ready_step(shop, trial, earlier + 1) if clear else trial.start[earlier] + 1)


@kernel
def put_with_job(line: Timeline, operation: int, mode: int, start: int, clear: bool) -> bool:
    """Move an operation, and those of its job that it passes or, with `clear`, overlaps.

    Starts then still rise along the route and every queue. A cycle through an assembly or a load
    is possible, and runs out of pushes.
    """
    shop, trial, links = line.shop, line.trial, line.shop.precedence
    put(line, operation, mode, start)
    other = shop.job_before[operation]
    while other >= 0 and _is_out_of_step(line, other, clear):
        mode, wait = trial.mode[other], links.wait_before[links.first_before[other + 1]]
        start = latest_start_before(shop, trial, other, other + 1, wait)
        if shop.pinned[other] or start < shop.release[other]:
            return False
        put(line, other, mode, start)
        other = shop.job_before[other]
    other = shop.job_after[operation]
    while other >= 0 and _is_out_of_step(line, other - 1, clear):
        put(line, other, trial.mode[other], ready_step(shop, trial, other))
        other = shop.job_after[other]
    return True


@kernel
def push_earlier(pusher: Pusher) -> None:
    """Make room for the moved operations by starting their predecessors sooner, where they can."""
    line = pusher.line
    shop, trial, pushes = line.shop, line.trial, 0
    for number in range(line.touched_count):
        node = line.touched[number]
        if node < shop.size and trial.start[node] != line.kept.start[node]:
            _wake_earlier(pusher, node)
    while pusher.first_waiting < pusher.last_waiting:
        operation = _next_waiting(pusher)
        start = max(latest_start(shop, trial, operation), shop.release[operation])
        if start < trial.start[operation] and not shop.pinned[operation]:
            pushes += 1
            if pushes <= pusher.most_pushes:
                set_start(line, operation, start)
                _wake_earlier(pusher, operation)
    line.load.work += 20 * pushes


@kernel
def push_later(pusher: Pusher, pull: bool) -> bool:
    """Delay whatever breaks a rule. False if that reaches a pin or the horizon, or goes too far."""
    line = pusher.line
    shop, trial, kept = line.shop, line.trial, line.kept
    for number in range(line.touched_count):
        node = line.touched[number]
        _wake(pusher, node)
        if node < shop.size:
            _wake_later(pusher, node)
    left = pusher.most_pushes + line.touched_count
    while pusher.first_waiting < pusher.last_waiting:
        operation = _next_waiting(pusher)
        line.load.work += 30 if shop.has_calendars else 12
        if left < 0:
            continue
        machine, before = trial.machine[operation], trial.before[operation]
        setup, start = changeover(shop, machine, before, operation), trial.start[operation]
        if shop.pinned[operation]:
            if before < shop.size and not shop.pinned[before] and trial.end[before] + setup > start:
                left = -1
            continue
        earliest = earliest_start(shop, trial, operation)
        if start < earliest or (
            pull and kept.start[operation] == earliest_start(shop, kept, operation)
        ):
            start = earliest
        if shop.has_max_waits:
            start = max(start, start_for_waits(shop, trial, kept, operation))
        steps = shop.steps[trial.mode[operation]]
        start = next_open(shop, machine, start, setup, steps)
        if end_of(shop, machine, start, steps) > shop.horizon:
            left = -1
        elif start != trial.start[operation]:
            left -= 1
            set_start(line, operation, start)
            _wake_later(pusher, operation)
    return left >= 0


@kernel
def start_early(pusher: Pusher, order: Ints) -> None:
    """Close each gap that gains nothing, alone or with the work that follows directly."""
    line, shop, totals = pusher.line, pusher.line.shop, pusher.line.load.totals
    for attempt in range(2 * shop.size):
        operation, pull = order[attempt >> 1], attempt & 1 == 0
        start = earliest_start(shop, line.trial, operation)
        if start >= line.trial.start[operation] or shop.pinned[operation]:
            continue
        harm, cost = harm_of(totals), cost_of(shop, totals)
        set_start(line, operation, start)
        if shop.has_max_waits:
            push_earlier(pusher)
        if push_later(pusher, pull):
            assess(line, 0.0, math.inf, False)
            if not is_better(harm, cost, harm_of(totals), cost_of(shop, totals)):
                keep(line)
                continue
        undo(line)
