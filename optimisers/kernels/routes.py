"""When the rest of a job's route lets an operation run, and when the job is finished."""

from __future__ import annotations

from typing import Protocol

from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.rules.trips import back_at, leave_by
from optimisers.kernels.shop import Shop, end_of, last_start, step_at, work_at
from optimisers.kernels.structs import inlined, kernel
from twin.model.arrays import NEVER, Ints


class Times(Protocol):
    """A Struct that holds a schedule. An operation that is not in it yet ends at NEVER."""

    start: Ints
    end: Ints
    mode: Ints


@inlined
def finish_of(shop: Shop, operation: int, end: int) -> int:
    """An operation's end or, if its job closes with an outside step, the end of that."""
    return back_at(shop.trips, shop.trips.after[operation], end) if shop.has_trips else end


@inlined
def lateness_cost(shop: Shop, operation: int, end: int) -> float:
    """The least tardiness cost of a job whose operation ends at `end`."""
    late = finish_of(shop, operation, end) - shop.due[operation]
    return shop.late_cost[operation] * max(0.0, late)


@inlined
def overdue_steps(shop: Shop, operation: int, end: int) -> int:
    """The least by which a job misses its deadline, if its operation ends at `end`."""
    return max(0, finish_of(shop, operation, end) - shop.deadline[operation])


@inlined
def arrival(shop: Shop, earlier: int, later: int, end: int) -> int:
    """When all the pieces of an operation that ends at `end` are there for a later one."""
    if shop.has_trips:
        return back_at(shop.trips, shop.trips.before[later], finish_of(shop, earlier, end))
    return end


@inlined
def last_end(shop: Shop, earlier: int, later: int, arrives: int) -> int:
    """The last end of an operation after which its pieces arrive in time for a later one."""
    if shop.has_trips:
        finish = leave_by(shop.trips, shop.trips.before[later], arrives)
        return leave_by(shop.trips, shop.trips.after[earlier], finish)
    return arrives


@kernel
def _first_transfer(shop: Shop, start: int, mode: int) -> int:
    return max(start, end_of(shop, shop.machine[mode], start, shop.precedence.head_steps[mode]))


@inlined
def first_arrival(shop: Shop, times: Times, earlier: int, later: int) -> int:
    """When enough pieces of an operation are there for a later one to begin."""
    if shop.has_overlaps and shop.precedence.overlaps[later] and times.end[earlier] < NEVER:
        return _first_transfer(shop, times.start[earlier], times.mode[earlier])
    return arrival(shop, earlier, later, times.end[earlier])


@inlined
def ready_step(shop: Shop, times: Times, operation: int) -> int:
    """The first start that a job's release, its route, its parts and its waits allow."""
    links, ready = shop.precedence, shop.release[operation]
    for link in range(links.first_before[operation], links.first_before[operation + 1]):
        arrives = first_arrival(shop, times, links.before[link], operation)
        ready = max(ready, arrives + links.wait_before[link])
    return ready


@inlined
def start_for_last_transfer(shop: Shop, times: Times, operation: int, mode: int) -> int:
    """The first start in a mode at which a run does not overtake the one that feeds it."""
    links = shop.precedence
    if not (shop.has_overlaps and links.overlaps[operation]):
        return 0
    tail = links.tail_steps[mode]  # With none, its last step may be the one before the arrival.
    arrives = times.end[operation - 1] + links.least_wait[operation] - (tail == 0)
    return last_start(shop, shop.machine[mode], arrives, shop.steps[mode] - max(1, tail))


@kernel
def _latest_start_to_feed(shop: Shop, times: Times, earlier: int) -> int:
    links, mode, fed = shop.precedence, times.mode[earlier], times.mode[earlier + 1]
    start, wait = times.start[earlier + 1], links.least_wait[earlier + 1]
    tail = links.tail_steps[fed]
    work = work_at(shop, shop.machine[fed], start) + shop.steps[fed] - max(1, tail)
    end = step_at(shop, shop.machine[fed], work) + (tail == 0) - wait
    return min(
        last_start(shop, shop.machine[mode], start - wait, links.head_steps[mode]),
        last_start(shop, shop.machine[mode], end, shop.steps[mode]),
    )


@inlined
def latest_start_before(shop: Shop, times: Times, earlier: int, later: int, wait: int) -> int:
    """The last start of an operation that does not delay a later one, which waits for it."""
    if shop.has_overlaps and shop.precedence.overlaps[later]:
        return _latest_start_to_feed(shop, times, earlier)
    end, mode = last_end(shop, earlier, later, times.start[later] - wait), times.mode[earlier]
    return last_start(shop, shop.machine[mode], end, shop.steps[mode])


@inlined
def start_by(shop: Shop, times: Times, operation: int) -> int:
    """The last start at which an operation has not waited too long; NEVER or more if any."""
    links = shop.precedence
    if is_tied(links, operation):
        arrives = arrival(shop, operation - 1, operation, times.end[operation - 1])
        return arrives + links.max_wait[operation]
    return links.start_by[operation]


@inlined
def steps_too_late(shop: Shop, times: Times, operation: int) -> int:
    """By how much an operation waits too long."""
    return max(0, times.start[operation] - start_by(shop, times, operation))


@inlined
def first_end_for(shop: Shop, operation: int, start: int) -> int:
    """The first end of the one before it in its chain that lets an operation wait for `start`."""
    too_soon = start - shop.precedence.max_wait[operation] - 1
    return last_end(shop, operation - 1, operation, too_soon) + 1
