"""Moves operations on a timeline's trial, and pushes the others aside until every rule holds."""

from __future__ import annotations

import math

from optimisers.kernels.shop import Shop, changeover, is_better, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.load import cost_of, harm_of
from optimisers.kernels.timelines.timeline import Layout, Timeline, assess, keep, touch, undo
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
def earliest_start(shop: Shop, layout: Layout, operation: int) -> int:
    """The first start that an operation's job and machine allow."""
    machine, before = layout.machine[operation], layout.before[operation]
    free = layout.end[before] if before < shop.size else shop.first_ready[machine]
    start = max(shop.release[operation], free + changeover(shop, machine, before, operation))
    previous = shop.job_before[operation]
    return max(start, layout.end[previous]) if previous >= 0 else start


@inlined
def latest_end(shop: Shop, layout: Layout, operation: int) -> int:
    """The last end that delays neither of an operation's successors."""
    end, after, following = shop.horizon, layout.after[operation], shop.job_after[operation]
    if after < shop.size:
        end = layout.start[after] - changeover(shop, layout.machine[operation], operation, after)
    return min(end, layout.start[following]) if following >= 0 else end


@inlined
def _wake(pusher: Pusher, node: int) -> None:
    if 0 <= node < pusher.line.shop.size and not pusher.is_waiting[node]:
        pusher.is_waiting[node] = 1
        pusher.waiting[pusher.last_waiting & pusher.ring_mask] = node
        pusher.last_waiting += 1


@inlined
def _next_waiting(pusher: Pusher) -> int:
    operation = pusher.waiting[pusher.first_waiting & pusher.ring_mask]
    pusher.first_waiting += 1
    pusher.is_waiting[operation] = 0
    return operation


@inlined
def set_start(line: Timeline, operation: int, start: int) -> None:
    """Move an operation in time, keeping its place in its queue."""
    touch(line, operation)
    line.trial.start[operation] = start
    line.trial.end[operation] = start + line.shop.steps[line.trial.mode[operation]]


@kernel
def put(line: Timeline, operation: int, mode: int, start: int) -> None:
    """Move an operation to where `start` puts it in its machine's queue, ahead of any equal."""
    shop, trial = line.shop, line.trial
    before, after = trial.before[operation], trial.after[operation]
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
    trial.before[operation], trial.after[operation] = before, after
    trial.after[before] = trial.before[after] = operation
    trial.mode[operation], trial.machine[operation] = mode, machine
    set_start(line, operation, start)


@kernel
def put_with_job(line: Timeline, operation: int, mode: int, start: int, clear: bool) -> bool:
    """Move an operation, and those of its job that it passes or, with `clear`, overlaps.

    Starts then still rise along every route and queue, so no cycle can arise.
    """
    shop, trial = line.shop, line.trial
    put(line, operation, mode, start)
    later, other = operation, shop.job_before[operation]
    while (
        other >= 0 and (trial.end[other] - 1 if clear else trial.start[other]) >= trial.start[later]
    ):
        start = trial.start[later] - shop.steps[trial.mode[other]]
        if shop.pinned[other] or start < shop.release[other]:
            return False
        put(line, other, trial.mode[other], start)
        later, other = other, shop.job_before[other]
    earlier, other = operation, shop.job_after[operation]
    while other >= 0 and trial.start[other] <= (
        trial.end[earlier] - 1 if clear else trial.start[earlier]
    ):
        put(line, other, trial.mode[other], trial.end[earlier])
        earlier, other = other, shop.job_after[other]
    return True


@kernel
def push_earlier(pusher: Pusher) -> None:
    """Make room for the moved operations by starting their predecessors sooner, where they can."""
    line = pusher.line
    shop, trial, pushes = line.shop, line.trial, 0
    for number in range(line.touched_count):
        node = line.touched[number]
        if node < shop.size and trial.start[node] != line.kept.start[node]:
            _wake(pusher, trial.before[node])
            _wake(pusher, shop.job_before[node])
    while pusher.first_waiting < pusher.last_waiting:
        operation = _next_waiting(pusher)
        start = latest_end(shop, trial, operation) - shop.steps[trial.mode[operation]]
        start = max(start, shop.release[operation])
        if start < trial.start[operation] and not shop.pinned[operation]:
            pushes += 1
            if pushes <= pusher.most_pushes:
                set_start(line, operation, start)
                _wake(pusher, trial.before[operation])
                _wake(pusher, shop.job_before[operation])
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
            _wake(pusher, trial.after[node])
            _wake(pusher, shop.job_after[node])
    left = pusher.most_pushes + line.touched_count
    while pusher.first_waiting < pusher.last_waiting:
        operation = _next_waiting(pusher)
        line.load.work += 12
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
        steps = shop.steps[trial.mode[operation]]
        start = next_open(shop, machine, start, setup, steps)
        if start + steps > shop.horizon:
            left = -1
        elif start != trial.start[operation]:
            left -= 1
            set_start(line, operation, start)
            _wake(pusher, trial.after[operation])
            _wake(pusher, shop.job_after[operation])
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
        if push_later(pusher, pull):
            assess(line, 0.0, math.inf, False)
            if not is_better(harm, cost, harm_of(totals), cost_of(shop, totals)):
                keep(line)
                continue
        undo(line)
