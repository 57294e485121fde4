"""Machines that run several jobs as one load. A load's members are adjacent in their queue."""

from __future__ import annotations

from optimisers.kernels.structs import Struct
from twin.model.arrays import Floats, Ints


class Batches(Struct):
    """Which runs may share a load."""

    family: Ints  # per mode: the same machine, recipe and changeovers; 0: it runs alone
    capacity: Floats  # per machine
    size: Floats  # per operation
    kind: Ints  # per operation: those of one kind have a family in common; 0: none
    most: Floats  # per operation: the largest capacity among its machines
    count: int
    operations: Ints  # those that have a kind
