"""A problem over a fixed horizon, as the kernels read it.

Nodes are the operations, then one head for each machine's queue. Costs are in units of the
objective. Powers are multiples of a power of two, so that adding and removing them leaves no dust.
"""

from __future__ import annotations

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
    typical_steps: int
    free_count: int
    free: Ints  # the operations that are not pinned

    # Per operation.
    job_before: Ints  # -1: none
    job_after: Ints
    job_first: Ints
    job_last: Ints
    release: Ints
    pinned: Ints
    first_mode: Ints
    planned: Floats  # in steps
    shift_cost: Floats  # per step away from `planned`
    work_after: Ints  # the least that the rest of its job takes
    due: Floats  # its job's, in steps, less `work_after`
    late_cost: Floats  # per step
    deadline: Ints  # its job's, less `work_after`
    product: Ints  # per node

    # Per mode.
    machine: Ints
    steps: Ints
    idle_after_kw: Floats
    run_cost: Floats  # of its energy above idling, at the mean rate
    first_segment: Ints
    segment_steps: Ints
    segment_kw: Floats

    # Per machine: see twin.model.arrays.Machines.
    has_changeovers: int
    products: int
    changeover_table: Ints
    changeover_steps: Ints
    first_span: Ints
    span_since: Ints
    span_until: Ints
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
    other_cost_before: Floats
    limited_before: Ints  # how many earlier steps are under some limit
    interval_of: Ints
    interval_steps: int
    interval_lead: int
    interval_limit: Floats  # in kW·steps
    drawn: float  # in kW·steps
    month_peak: float  # in kW·steps
    capped: int  # some step has a limit
    metered: int  # the intervals' energy matters
    shaped: int  # the load matters step by step, not only through `rate`
    clipped: int  # generation can exceed the load

    # The objective.
    makespan_cost: float  # per step
    running_cost: float  # of the idle plant, per step past `cover`
    work_cost: float  # per kW·step of an operation
    idle_cost: float  # per kW·step outside operations
    forced_off_cost: float
    variance_cost: float
    peak_cost: float
    demand_cost: float  # per kW·step of the fullest interval
    charge_cost: float  # the same, but never for less than `month_peak`


@inlined
def changeover(shop: Shop, machine: int, before: int, after: int) -> int:
    """The steps of changeover between two nodes."""
    if not shop.has_changeovers:
        return 0
    row = shop.changeover_table[machine] * shop.products + shop.product[before]
    return shop.changeover_steps[row * shop.products + shop.product[after]]


@kernel
def _past_spans(shop: Shop, machine: int, begin: int, length: int) -> int:
    span, last = shop.first_span[machine], shop.first_span[machine + 1]
    high = last
    while span < high:
        middle = (span + high) >> 1
        if shop.span_until[middle] <= begin:
            span = middle + 1
        else:
            high = middle
    while span < last and shop.span_since[span] < begin + length:
        begin = shop.span_until[span]
        span += 1
    return begin


@inlined
def next_open(shop: Shop, machine: int, start: int, setup: int, steps: int) -> int:
    """The first start from `start` at which a changeover and a run touch no unavailable span."""
    if shop.first_span[machine] == shop.first_span[machine + 1]:
        return start
    return _past_spans(shop, machine, start - setup, setup + steps) + setup


@inlined
def lateness_cost(shop: Shop, operation: int, end: int) -> float:
    """The least tardiness cost of a job whose operation ends at `end`."""
    return shop.late_cost[operation] * max(0.0, end - shop.due[operation])


@inlined
def is_better(harm: float, cost: float, other_harm: float, other_cost: float) -> bool:
    """Whether the first plan ranks strictly before the other."""
    if abs(harm - other_harm) > NO_HARM:
        return harm < other_harm
    return cost < other_cost - 1e-11 * abs(cost)
