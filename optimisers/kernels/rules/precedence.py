"""What each operation waits for, and for how long: routes, assemblies, waits and transfers."""

from __future__ import annotations

from optimisers.kernels.structs import Struct, inlined
from twin.model.arrays import NEVER, Ints


class Precedence(Struct):
    """Links from the end of one operation to the start of another. A pin waits for nothing."""

    first_before: Ints  # per operation and one more, into the next two
    before: Ints
    wait_before: Ints  # the least wait
    first_after: Ints  # the same links, from their other end
    after: Ints
    wait_after: Ints
    least_wait: Ints  # per operation: after the one before it in its route, time away included

    # Per operation. A chain is a run of a job's free operations that longest waits tie together.
    max_wait: Ints  # since the end of the one before it in its chain; NEVER: it begins a chain
    start_by: Ints  # for the head of a chain that waits for something that is fixed; else NEVER
    wait_harm: float  # of each step that either is exceeded

    # Transfer batches: see twin.model.rule_arrays.Waits.
    overlaps: Ints  # per operation
    head_steps: Ints  # per mode
    tail_steps: Ints


@inlined
def is_tied(links: Precedence, operation: int) -> bool:
    """Whether an operation continues a chain. There is an entry past the last operation."""
    return links.max_wait[operation] < NEVER
