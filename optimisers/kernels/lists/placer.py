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
    """With rules, each limit that holds step by step is a row of room, and modes claim parts."""

    rows: int
    stride: int
    first_power: int  # where the rows of the resources end, and those in kW begin
    room: Floats
    first: Ints  # per mode and one more, into the rest
    row: Ints  # where its row begins in `room`
    offset: Ints  # in working steps
    steps: Ints
    amount: Floats
    excess: Floats  # by how much it alone exceeds the room that lasts


class Rooms(Struct):
    """The room that the limits leave above idling machines, and what each mode takes of it."""

    capped: int  # only without rules; with them the cap is one of the claims
    metered: int
    settled: int  # no room changes after this step, but with the shifts
    kw: Floats  # per step
    energy: Floats  # per interval, in kW·steps
    segment_kw: Floats  # above idling
    first_step: Ints  # per mode, into the next
    step_kw: Floats
    first_sum: Ints  # per mode, into the next
    sums: Floats  # its energy up to each step, last step first, with LANES more at either end
    excess_kw: Floats  # per mode: by how much it alone exceeds the settled room
    excess_energy: Floats

    # Only with rules, per interval.
    claims: Claims
    full_energy: Floats  # what the site draws when the room is used up
    paid_energy: Floats  # how much of that adds to no demand charge


class Placer(Struct):
    """The schedule that the last list gave."""

    shop: Shop
    rooms: Rooms
    work: int
    keep_order: int  # fill no gaps, except those before pins
    haste: float  # what ANY_MODE pays to end a step sooner
    peak_target: float  # with rules: a demand limit of the search's own choice, in kW·steps

    start: Ints
    end: Ints  # per node. With rules, NEVER until it is placed
    mode: Ints
    finish: int
    excess: float  # roughly how far the limits had to be exceeded
    first_slot: Ints  # per machine; its first slot holds its head
    last_slot: Ints
    slots: Ints  # each machine's nodes in order of time
    room_kw: Floats
    room_energy: Floats

    # The place that was last found.
    found_slot: int  # the one that it would follow
    found_mode: int
    found_joins: int

    # Only with rules.
    room_left: Floats  # of the claims' rows
    joined: Ints  # per operation: it rides in a load that another one has booked
    gather_at: Ints  # per operation: when the last member of its load is ready
    end_from: Ints  # per operation: the first end that lets the rest of its chain follow
