"""What the placing of a list reads and writes."""

from __future__ import annotations

from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import Struct
from twin.model.arrays import Floats, Ints

ANY_MODE = -1
"""In place of a mode: take the one that ends soonest, for what it costs."""
STRICT, AS_IF_ALONE, OVER_POWER, OVER_EVERYTHING = range(4)
"""How lenient a placing is: a run may exceed nothing; each limit as far as it would alone; any
limit on power; the resources too."""


class ActivityList(Struct):
    """What a Placer turns into a schedule. Pins come first in `order`, by start."""

    order: Ints
    key: Ints  # per operation: what `order` is sorted by. Equals may share a load
    mode: Ints  # per operation
    not_before: Ints  # per operation; a pin's start


class Claims(Struct):
    """Each limit that holds step by step is a row of room: a resource, a feeder or the cap."""

    rows: int
    stride: int
    first_power: int  # where the rows of the resources end, and those in kW begin
    room: Floats
    first: Ints  # per claimant and one more, into the rest: see SharedLimits
    row: Ints  # where its row begins in `room`
    offset: Ints  # in working steps
    steps: Ints
    amount: Floats
    excess: Floats  # by how much it alone exceeds the room that lasts


class Rooms(Struct):
    """The room that the limits leave above idling machines, and what each mode takes of it."""

    claims: Claims
    settled: int  # no room changes after this step, but with the shifts
    segment_kw: Floats  # above idling
    excess_kw: Floats  # per mode: by how much it alone exceeds the settled room

    # The metering intervals, in kW·steps.
    metered: int
    energy: Floats  # per interval
    full_energy: Floats  # what the site draws when the room is used up
    paid_energy: Floats  # how much of that adds to no demand charge
    first_sum: Ints  # per mode, into the next
    sums: Floats  # its energy up to each step, last step first, with LANES more at either end
    excess_energy: Floats


class Placer(Struct):
    """The schedule that the last list gave."""

    shop: Shop
    rooms: Rooms
    work: int
    keep_order: int  # fill no gaps, except those before pins
    keep_modes: int  # an operation that is given a mode joins no load on another machine
    may_swerve: int  # one that cannot start by its key in its given mode takes any
    haste: float  # what ANY_MODE pays to end a step sooner
    peak_target: float  # a demand limit of the search's own choice, in kW·steps

    start: Ints
    end: Ints  # per node; NEVER until it is placed
    mode: Ints
    finish: int
    excess: float  # roughly how far the limits had to be exceeded
    first_slot: Ints  # per machine; its first slot holds its head
    last_slot: Ints
    slots: Ints  # each machine's nodes in order of time
    room_left: Floats  # of the claims' rows
    room_energy: Floats

    # The place that was last found.
    found_slot: int  # the one that it would follow
    found_mode: int
    found_joins: int

    joined: Ints  # per operation: it rides in a load that another one has booked
    gather_at: Ints  # per operation: when the last member of its load is ready
    end_from: Ints  # per operation: the first end that lets the rest of its chain follow
