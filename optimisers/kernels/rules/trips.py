"""Outside steps: a part leaves the works, and is back some working days later."""

from __future__ import annotations

from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Ints


class Trips(Struct):
    """Tables of `horizon + 1` entries. A trip is where its table begins, and 0 stands for none."""

    horizon: int
    before: Ints  # per operation: the trip between it and what it waits for
    after: Ints  # per operation: the trip that ends its job
    back: Ints  # per step of leaving. Saturday morning's is earlier than Friday evening's


@inlined
def back_at(trips: Trips, trip: int, leaves: int) -> int:
    """When a part is back."""
    within = min(max(leaves, 0), trips.horizon)
    return trips.back[trip + within] + leaves - within if trip else leaves


@kernel
def leave_by(trips: Trips, trip: int, back: int) -> int:
    """A step at which a part leaves in time to be `back`, and after which it would not."""
    if not trip:
        return back
    early, late = -1, back + 1
    while early + 1 < late:
        middle = (early + late) >> 1
        if back_at(trips, trip, middle) <= back:
            early = middle
        else:
            late = middle
    return early
