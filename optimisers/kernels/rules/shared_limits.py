"""Limits that some of the work shares, step by step: resources such as a crew, and feeders."""

from __future__ import annotations

from optimisers.kernels.structs import Struct
from twin.model.arrays import Floats, Ints


class SharedLimits(Struct):
    """One row of `stride` steps for each resource, and then for each feeder."""

    resources: int
    rows: int
    stride: int
    room: Floats  # a capacity less what pins hold of it, or a limit less the base load
    last_capacity: Floats  # per resource: what it has in its shifts once its series has ended
    harm: Floats  # per row: of each unit that is lacking for a step
    standing_harm_before: Floats  # per step: the running sum of what base loads alone do

    # A claimant is a mode or, numbered on from the modes, a changeover. Pins have no needs.
    first_need: Ints  # per claimant and one more, into the next four
    need_row: Ints
    need_amount: Floats
    need_offset: Ints  # from the run's start: 0, or back to where its changeover begins
    need_steps: Ints  # working steps

    first_feeder: Ints  # per machine and one more, into the next
    feeder_row: Ints
