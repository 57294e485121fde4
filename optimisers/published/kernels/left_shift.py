"""The left shifts and left moves of 1-to-n schedule building (Liu et al., section 4.2.1)."""

from __future__ import annotations

from optimisers.kernels.shop import changeover, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.published.kernels.decoding import (
    DecodedSchedule,
    earliest_after,
    job_ready,
    set_start,
)
from twin.model.arrays import Ints


class Shifter(Struct):
    decoded: DecodedSchedule
    to_gap_end: int  # a shifted operation joins the run after its gap, and stays there
    ranked: Ints  # the operations, in order of priority
    anchored: Ints  # per operation: left moves leave it alone
    queue: Ints  # a ring of operations that may be able to move left
    queued: Ints  # per operation
    taken: int
    added: int


@kernel
def release_anchors(shifter: Shifter) -> None:
    """Get ready for a new schedule."""
    shop = shifter.decoded.routes.shop
    for operation in range(shop.size):
        shifter.anchored[operation] = shop.pinned[operation]


@inlined
def _is_open(decoded: DecodedSchedule, node: int, operation: int, start: int) -> bool:
    """Whether a run at `start` and its changeover from `node` avoid the unavailable spans."""
    shop, mode = decoded.routes.shop, decoded.mode[operation]
    setup = changeover(shop, shop.machine[mode], node, operation)
    return next_open(shop, shop.machine[mode], start, setup, shop.steps[mode]) == start


@kernel
def _can_leave(decoded: DecodedSchedule, operation: int) -> bool:
    """Its neighbours may need a longer changeover than the room that it leaves."""
    previous, following = decoded.before[operation], decoded.after[operation]
    return following < 0 or (
        earliest_after(decoded, previous, following) <= decoded.start[following]
        and _is_open(decoded, previous, following, decoded.start[following])
    )


@inlined
def _latest_before(decoded: DecodedSchedule, operation: int, following: int) -> int:
    shop, mode = decoded.routes.shop, decoded.mode[operation]
    setup = changeover(shop, shop.machine[mode], operation, following)
    return decoded.start[following] - setup - shop.steps[mode]


@inlined
def _earliest_gap(decoded: DecodedSchedule, operation: int) -> int:
    """The run that ends the earliest idle period that can take `operation`, or -1."""
    shop = decoded.routes.shop
    steps, found = shop.steps[decoded.mode[operation]], -1
    soonest_end, following = job_ready(decoded, operation) + steps, decoded.before[operation]
    while following < shop.size and decoded.start[following] >= soonest_end:
        previous = decoded.before[following]
        if (
            decoded.start[following] - decoded.end[previous] >= steps
            and earliest_after(decoded, previous, operation)
            <= _latest_before(decoded, operation, following)
            and _is_open(decoded, operation, following, decoded.start[following])
        ):
            found = following
        following = previous
    return found


@inlined
def _consider(shifter: Shifter, operation: int) -> None:
    if operation >= 0 and not shifter.anchored[operation] and not shifter.queued[operation]:
        shifter.queue[shifter.added] = operation
        shifter.queued[operation] = 1
        shifter.added = (
            0 if shifter.added == shifter.decoded.routes.shop.size else shifter.added + 1
        )


@kernel
def _move_left(shifter: Shifter) -> None:
    """The paper ranks the moves, but they end in the same schedule in any order."""
    decoded, shop = shifter.decoded, shifter.decoded.routes.shop
    while shifter.taken != shifter.added:
        operation = shifter.queue[shifter.taken]
        shifter.taken = 0 if shifter.taken == shop.size else shifter.taken + 1
        shifter.queued[operation] = 0
        start = earliest_after(decoded, decoded.before[operation], operation)
        if start < decoded.start[operation]:
            set_start(decoded, operation, start)
            _consider(shifter, decoded.after[operation])
            _consider(shifter, shop.job_after[operation])


@kernel
def _shift(shifter: Shifter, operation: int, following: int) -> None:
    decoded = shifter.decoded
    left, right, previous = (
        decoded.before[operation],
        decoded.after[operation],
        decoded.before[following],
    )
    decoded.after[left] = right
    if right >= 0:
        decoded.before[right] = left
    decoded.after[previous], decoded.before[following] = operation, operation
    decoded.before[operation], decoded.after[operation] = previous, following
    start = _latest_before(decoded, operation, following)
    if not (shifter.to_gap_end and _is_open(decoded, previous, operation, start)):
        start = earliest_after(decoded, previous, operation)
    set_start(decoded, operation, start)
    shifter.anchored[operation] = shifter.to_gap_end
    _consider(shifter, right)
    _consider(shifter, following)
    _consider(shifter, decoded.routes.shop.job_after[operation])


@kernel
def next_schedule(shifter: Shifter) -> bool:
    """Shift the first operation that can be, then make every left move. False: none can."""
    decoded, shop = shifter.decoded, shifter.decoded.routes.shop
    for rank in range(shop.size):
        operation = shifter.ranked[rank]
        if not shop.pinned[operation]:
            following = _earliest_gap(decoded, operation)
            if following >= 0 and _can_leave(decoded, operation):
                _shift(shifter, operation, following)
                _move_left(shifter)
                return True
    return False
