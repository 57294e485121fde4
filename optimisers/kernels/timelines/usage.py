"""A timeline's use of each resource and feeder, changed a few spans at a time and undone."""

from __future__ import annotations

from optimisers.kernels.rules.shared_limits import SharedLimits
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints


class Usage(Struct):
    """The room that is left in each row of the limits, and the changes of the trial."""

    limits: SharedLimits
    work: int
    room: Floats  # negative where the limit is exceeded
    noted: int
    made: int  # how many of the noted changes are in `room`
    row: Ints
    since: Ints
    until: Ints
    amount: Floats


@kernel
def note_use(usage: Usage, row: int, since: int, until: int, amount: float) -> None:
    """Note `amount` more of a row over a span. What it gives back of the last note cancels."""
    last = usage.noted - 1
    if last >= 0 and usage.row[last] == row and usage.amount[last] == -amount:
        old_since, old_until = usage.since[last], usage.until[last]
        if max(since, old_since) < min(until, old_until):
            usage.since[last], usage.until[last] = min(since, old_since), max(since, old_since)
            usage.amount[last] = amount if since < old_since else -amount
            amount = amount if until > old_until else -amount
            since, until = min(until, old_until), max(until, old_until)
    if since < until:
        usage.row[last + 1], usage.amount[last + 1] = row, amount
        usage.since[last + 1], usage.until[last + 1] = since, until
        usage.noted += 1


@kernel
def make_uses(usage: Usage) -> float:
    """Make the noted changes. Returns how much more harm there is."""
    limits, harm = usage.limits, 0.0
    for note in range(usage.made, usage.noted):
        first, amount, lacking = usage.row[note] * limits.stride, usage.amount[note], 0.0
        for at in range(first + usage.since[note], first + usage.until[note]):
            old = usage.room[at]
            usage.room[at] = old - amount
            lacking += max(0.0, amount - old) - max(0.0, -old)
        harm += limits.harm[usage.row[note]] * lacking
        usage.work += 10 + usage.until[note] - usage.since[note]
    usage.made = usage.noted
    return harm


@kernel
def undo_uses(usage: Usage) -> None:
    """Put the room back as it was before the trial."""
    for note in range(usage.made):
        first, amount = usage.row[note] * usage.limits.stride, usage.amount[note]
        for at in range(first + usage.since[note], first + usage.until[note]):
            usage.room[at] += amount
    usage.noted = usage.made = 0


@inlined
def clear_usage(usage: Usage, steps: int) -> None:
    """Back to no use at all, after a schedule that covered so many steps."""
    limits = usage.limits
    for row in range(limits.rows):
        for at in range(row * limits.stride, row * limits.stride + steps):
            usage.room[at] = limits.room[at]
    usage.noted = usage.made = 0
