"""A problem over a fixed horizon, as the kernels read it.

Nodes are the operations, then one head for each machine's queue. Costs are in units of the
objective. Powers are multiples of a power of two, so that adding and removing them leaves no dust.
"""

from __future__ import annotations

from optimisers.kernels.rules.batches import Batches
from optimisers.kernels.rules.calendars import Calendars, first_opening, open_step, worked_before
from optimisers.kernels.rules.demand_charges import DemandCharges
from optimisers.kernels.rules.precedence import Precedence
from optimisers.kernels.rules.shared_limits import SharedLimits
from optimisers.kernels.rules.trips import Trips
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints

NO_HARM = 1e-7
"""Harm, or a difference in harm, that is only rounding."""


class Shop(Struct):
    """What never changes during a search. Threads share it."""

    size: int
    machines: int
    horizon: int  # no operation ends later
    cover: int
    look_ahead: int  # waiting until this step may pay
    typical_steps: int
    free_count: int
    repeat_steps: int  # what finds no room in so many steps after all else has ended never will
    free: Ints  # the operations that are not pinned, each after all that it waits for

    # The rules of a works. A flag only spares a shop the work of a rule that it lacks.
    has_calendars: int  # some machine pauses, or runs on, at the end of a shift
    has_assemblies: int  # some job waits for others
    has_max_waits: int
    has_overlaps: int
    has_trips: int
    has_batches: int
    has_shared_limits: int  # resources or feeders
    has_changeover_needs: int
    calendars: Calendars
    precedence: Precedence
    trips: Trips
    batches: Batches
    shared_limits: SharedLimits

    # Per operation.
    job_before: Ints  # -1: none
    job_after: Ints
    job_first: Ints
    job_last: Ints
    release: Ints
    pinned: Ints
    first_mode: Ints
    planned: Floats  # in steps
    planned_mode: Ints  # -1: it is new
    shift_cost: Floats  # per step away from `planned`
    work_after: Ints  # the least that the rest of its job takes
    due: Floats  # its job's, in steps, less `work_after`
    late_cost: Floats  # per step
    deadline: Ints  # its job's, less `work_after`
    family: Ints  # per node

    # Per mode.
    machine: Ints
    usable: Ints
    steps: Ints
    idle_after_kw: Floats
    run_cost: Floats  # of its energy above idling, at the mean rate
    first_segment: Ints
    segment_steps: Ints
    segment_kw: Floats

    # Per machine: see twin.model.arrays.Machines.
    has_changeovers: int
    families: int
    changeover_table: Ints
    changeover_steps: Ints
    changeover_claimant: Ints  # laid out as the steps are: see SharedLimits. 0: it needs nobody
    first_span: Ints
    span_since: Ints
    span_until: Ints
    first_unpowered: Ints  # spans in which it waits at `off_kw`, laid out as those above
    unpowered_since: Ints
    unpowered_until: Ints
    lead_kw: Floats
    off_kw: Floats
    on_after_last: Ints
    may_turn_off: Ints
    restart_steps: Ints
    restart_kw: Floats
    min_off_steps: Ints
    break_even: Floats  # in kW·steps
    min_on_steps: Ints
    first_off: Ints
    max_offs_per_day: Ints
    off_now: Ints
    first_ready: Ints
    offs_interact: Ints  # one turn-off can forbid another
    first_earlier_off: Ints
    earlier_offs: Ints
    day_steps: int

    # The supply.
    limit_kw: Floats
    other_kw: Floats
    rate: Floats  # cost of a kW of load in each step
    rate_before: Floats  # its running sum
    export_rate: Floats  # what a kW below zero earns in each step
    other_cost_before: Floats
    limited_before: Ints  # how many earlier steps are under some limit
    interval_of: Ints
    interval_steps: int
    interval_lead: int
    interval_limit: Floats  # in kW·steps
    drawn: float  # in kW·steps
    capped: int  # some step has a limit
    metered: int  # the intervals' energy matters
    shaped: int  # the load matters step by step, not only through `rate`
    clipped: int  # generation can exceed the load

    # The objective.
    makespan_cost: float  # per step
    change_cost: float  # of each operation that leaves its planned start or machine
    running_cost: float  # of the idle plant, per step past `cover`
    work_cost: float  # per kW·step of an operation
    idle_cost: float  # per kW·step outside operations
    forced_off_cost: float
    variance_cost: float
    peak_cost: float
    charges: DemandCharges


@inlined
def _changeover_cell(shop: Shop, machine: int, before: int, after: int) -> int:
    row = shop.changeover_table[machine] * shop.families + shop.family[before]
    return row * shop.families + shop.family[after]


@inlined
def changeover(shop: Shop, machine: int, before: int, after: int) -> int:
    """The steps of changeover between two nodes."""
    if not shop.has_changeovers:
        return 0
    return shop.changeover_steps[_changeover_cell(shop, machine, before, after)]


@inlined
def changeover_claimant(shop: Shop, machine: int, before: int, after: int) -> int:
    """Whose needs are held in the changeover from a node to an operation; 0 if none are."""
    if not shop.has_changeover_needs or shop.pinned[after]:
        return 0
    return shop.changeover_claimant[_changeover_cell(shop, machine, before, after)]


@inlined
def work_at(shop: Shop, machine: int, step: int) -> int:
    """A step on a machine's working clock, which stands still while its runs pause."""
    if shop.has_calendars and shop.calendars.pauses[machine]:
        return worked_before(shop.calendars, machine, step)
    return step


@inlined
def step_at(shop: Shop, machine: int, work: int) -> int:
    """The step in which a machine's working clock goes on from `work`."""
    if shop.has_calendars and shop.calendars.pauses[machine]:
        return open_step(shop.calendars, machine, work)
    return work


@inlined
def end_of(shop: Shop, machine: int, start: int, steps: int) -> int:
    """When a run of so many working steps ends."""
    if shop.has_calendars:
        return step_at(shop, machine, work_at(shop, machine, start) + steps - 1) + 1
    return start + steps


@inlined
def last_start(shop: Shop, machine: int, end: int, steps: int) -> int:
    """The last start at which a run of so many working steps is over by `end`."""
    if shop.has_calendars:
        return step_at(shop, machine, work_at(shop, machine, end) - steps)
    return end - steps


@inlined
def first_ending_after(first: Ints, until: Ints, machine: int, step: int) -> int:
    """The first of a machine's spans that ends after a step, or else the one past its last."""
    span, high = first[machine], first[machine + 1]
    while span < high:
        middle = (span + high) >> 1
        if until[middle] <= step:
            span = middle + 1
        else:
            high = middle
    return span


@kernel
def _past_spans(shop: Shop, machine: int, begin: int, length: int) -> int:
    span = first_ending_after(shop.first_span, shop.span_until, machine, begin)
    while span < shop.first_span[machine + 1] and shop.span_since[span] < begin + length:
        begin = shop.span_until[span]
        span += 1
    return begin


@kernel
def _past_closings(shop: Shop, machine: int, start: int, setup: int, steps: int) -> int:
    """For a machine whose runs need only begin in a shift."""
    while True:
        start = first_opening(shop.calendars, machine, start - setup, setup + 1) + setup
        span = first_ending_after(shop.first_span, shop.span_until, machine, start - setup)
        if span == shop.first_span[machine + 1]:
            return start
        if shop.span_since[span] >= (end_of(shop, machine, start, steps) if steps else start):
            return start
        start = shop.span_until[span] + setup


@inlined
def next_open(shop: Shop, machine: int, start: int, setup: int, steps: int) -> int:
    """The first start from `start` that shifts and unavailable spans allow, with a changeover."""
    if shop.has_calendars and shop.calendars.first[machine] >= 0:
        return _past_closings(shop, machine, start, setup, steps)
    if shop.first_span[machine] == shop.first_span[machine + 1]:
        return start
    return _past_spans(shop, machine, start - setup, setup + steps) + setup


@inlined
def moving_cost(shop: Shop, operation: int, start: int, mode: int) -> float:
    """What it costs that an operation is not where it was planned."""
    distance, planned_mode = abs(start - shop.planned[operation]), shop.planned_mode[operation]
    cost = shop.shift_cost[operation] * distance
    if shop.change_cost and planned_mode >= 0:
        is_changed = distance > 0 or shop.machine[mode] != shop.machine[planned_mode]
        cost += shop.change_cost * is_changed
    return cost


@inlined
def is_better(harm: float, cost: float, other_harm: float, other_cost: float) -> bool:
    """Whether the first plan ranks strictly before the other."""
    if abs(harm - other_harm) > NO_HARM:
        return harm < other_harm
    return cost < other_cost - 1e-11 * abs(cost)
