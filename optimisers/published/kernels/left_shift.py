"""The left shifts and left moves of 1-to-n schedule building (Liu et al., section 4.2.1)."""

from __future__ import annotations

from optimisers.kernels.shop import changeover, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.published.kernels.timetable import Timetable, earliest_after, job_ready, set_start
from twin.model.arrays import Ints


class Shifter(Struct):
    table: Timetable
    to_gap_end: int  # a shifted operation joins the run after its gap, and stays there
    ranked: Ints  # the operations, in order of priority
    anchored: Ints  # per operation: left moves leave it alone
    queue: Ints  # a ring of operations that may be able to move left
    queued: Ints  # per operation
    taken: int
    added: int


@kernel
def release_anchors(shifter: Shifter) -> None:
    """Get ready for a new timetable."""
    shop = shifter.table.routes.shop
    for operation in range(shop.size):
        shifter.anchored[operation] = shop.pinned[operation]


@inlined
def _is_open(table: Timetable, node: int, operation: int, start: int) -> bool:
    """Whether a run at `start` and its changeover from `node` avoid the unavailable spans."""
    shop, mode = table.routes.shop, table.mode[operation]
    setup = changeover(shop, shop.machine[mode], node, operation)
    return next_open(shop, shop.machine[mode], start, setup, shop.steps[mode]) == start


@kernel
def _can_leave(table: Timetable, operation: int) -> bool:
    """Its neighbours may need a longer changeover than the room that it leaves."""
    previous, following = table.before[operation], table.after[operation]
    return following < 0 or (
        earliest_after(table, previous, following) <= table.start[following]
        and _is_open(table, previous, following, table.start[following])
    )


@inlined
def _latest_before(table: Timetable, operation: int, following: int) -> int:
    shop, mode = table.routes.shop, table.mode[operation]
    setup = changeover(shop, shop.machine[mode], operation, following)
    return table.start[following] - setup - shop.steps[mode]


@inlined
def _earliest_gap(table: Timetable, operation: int) -> int:
    """The run that ends the earliest idle period that can take `operation`, or -1."""
    shop = table.routes.shop
    steps, found = shop.steps[table.mode[operation]], -1
    soonest_end, following = job_ready(table, operation) + steps, table.before[operation]
    while following < shop.size and table.start[following] >= soonest_end:
        previous = table.before[following]
        if (
            table.start[following] - table.end[previous] >= steps
            and earliest_after(table, previous, operation)
            <= _latest_before(table, operation, following)
            and _is_open(table, operation, following, table.start[following])
        ):
            found = following
        following = previous
    return found


@inlined
def _consider(shifter: Shifter, operation: int) -> None:
    if operation >= 0 and not shifter.anchored[operation] and not shifter.queued[operation]:
        shifter.queue[shifter.added] = operation
        shifter.queued[operation] = 1
        shifter.added = 0 if shifter.added == shifter.table.routes.shop.size else shifter.added + 1


@kernel
def _move_left(shifter: Shifter) -> None:
    """The paper ranks the moves, but they end in the same schedule in any order."""
    table, shop = shifter.table, shifter.table.routes.shop
    while shifter.taken != shifter.added:
        operation = shifter.queue[shifter.taken]
        shifter.taken = 0 if shifter.taken == shop.size else shifter.taken + 1
        shifter.queued[operation] = 0
        start = earliest_after(table, table.before[operation], operation)
        if start < table.start[operation]:
            set_start(table, operation, start)
            _consider(shifter, table.after[operation])
            _consider(shifter, shop.job_after[operation])


@kernel
def _shift(shifter: Shifter, operation: int, following: int) -> None:
    table = shifter.table
    left, right, previous = table.before[operation], table.after[operation], table.before[following]
    table.after[left] = right
    if right >= 0:
        table.before[right] = left
    table.after[previous], table.before[following] = operation, operation
    table.before[operation], table.after[operation] = previous, following
    start = _latest_before(table, operation, following)
    if not (shifter.to_gap_end and _is_open(table, previous, operation, start)):
        start = earliest_after(table, previous, operation)
    set_start(table, operation, start)
    shifter.anchored[operation] = shifter.to_gap_end
    _consider(shifter, right)
    _consider(shifter, following)
    _consider(shifter, table.routes.shop.job_after[operation])


@kernel
def next_schedule(shifter: Shifter) -> bool:
    """Shift the first operation that can be, then make every left move. False: none can."""
    table, shop = shifter.table, shifter.table.routes.shop
    for rank in range(shop.size):
        operation = shifter.ranked[rank]
        if not shop.pinned[operation]:
            following = _earliest_gap(table, operation)
            if following >= 0 and _can_leave(table, operation):
                _shift(shifter, operation, following)
                _move_left(shifter)
                return True
    return False
