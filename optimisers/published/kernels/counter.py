"""Counts a run's evaluations, and lets another thread end the run.

It is a real array, not a Struct, whose fields LLVM may read once for a whole loop.
"""

from __future__ import annotations

from optimisers.kernels.structs import inlined
from twin.model.arrays import Ints

DONE, ALLOWED = range(2)


@inlined
def is_spent(counter: Ints) -> bool:
    """Whether the run must end. It may always make one evaluation, so that it has a plan."""
    return bool(counter[DONE] >= max(1, counter[ALLOWED]))
