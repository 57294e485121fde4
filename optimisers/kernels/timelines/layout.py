"""Where a timeline's operations lie, and how far their neighbours let each of them move.

The members of a load are neighbours in their queue and have one start. They move as one.
"""

from __future__ import annotations

from optimisers.kernels.routes import (
    first_end_for,
    latest_start_before,
    ready_step,
    start_by,
    start_for_last_transfer,
    steps_too_late,
)
from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.shop import Shop, changeover, last_start
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints


class Layout(Struct):
    """Per node. Each machine's queue is a ring through its head, which ends at step 0."""

    start: Ints
    end: Ints
    mode: Ints
    machine: Ints
    before: Ints
    after: Ints
    policy: Ints
    gap_until: Ints
    gap_kw: Floats
    setters: Ints  # the claimant of the changeover that ends its gap; 0: none
    off: Ints  # -1: it stays on
    ready: Ints  # NEVER: it stays off
    forced: Ints  # the turn-off does not break even
    joined: Ints  # it is in one load with the node before it. No move changes this


@inlined
def first_member(shop: Shop, layout: Layout, operation: int) -> int:
    """The first of an operation's load, in its queue."""
    while shop.has_batches and layout.joined[operation]:
        operation = layout.before[operation]
    return operation


@inlined
def next_member(shop: Shop, layout: Layout, node: int) -> int:
    """The next of an operation's load, or -1."""
    if shop.has_batches and layout.joined[layout.after[node]]:
        return layout.after[node]
    return -1


@inlined
def last_member(shop: Shop, layout: Layout, operation: int) -> int:
    """The last of an operation's load."""
    while shop.has_batches and layout.joined[layout.after[operation]]:
        operation = layout.after[operation]
    return operation


@inlined
def earliest_start(shop: Shop, layout: Layout, operation: int) -> int:
    """The first start that the jobs and the machine of an operation's load allow."""
    operation = first_member(shop, layout, operation)
    machine, before = layout.machine[operation], layout.before[operation]
    free = layout.end[before] if before < shop.size else shop.first_ready[machine]
    start = free + changeover(shop, machine, before, operation)
    while operation >= 0:
        fed = start_for_last_transfer(shop, layout, operation, layout.mode[operation])
        start = max(start, fed, ready_step(shop, layout, operation))
        operation = next_member(shop, layout, operation)
    return start


@inlined
def latest_start(shop: Shop, layout: Layout, operation: int) -> int:
    """The last start that delays none of a load's successors, and makes no wait too long."""
    links, machine, end = shop.precedence, layout.machine[operation], shop.horizon
    last = last_member(shop, layout, operation)
    if layout.after[last] < shop.size:
        end = layout.start[layout.after[last]] - changeover(shop, machine, last, layout.after[last])
    start = last_start(shop, machine, end, shop.steps[layout.mode[operation]])
    operation = first_member(shop, layout, operation)
    while operation >= 0:
        for link in range(links.first_after[operation], links.first_after[operation + 1]):
            later, wait = links.after[link], links.wait_after[link]
            start = min(start, latest_start_before(shop, layout, operation, later, wait))
        if shop.has_max_waits and is_tied(links, operation):
            start = min(start, start_by(shop, layout, operation))
        operation = next_member(shop, layout, operation)
    return start


@kernel
def start_for_waits(shop: Shop, trial: Layout, kept: Layout, operation: int) -> int:
    """The first start of a load after which its chains do not wait too long, where they did not."""
    links, machine, end = shop.precedence, trial.machine[operation], 0
    steps = shop.steps[trial.mode[operation]]
    while operation >= 0:
        if is_tied(links, operation + 1) and not steps_too_late(shop, kept, operation + 1):
            end = max(end, first_end_for(shop, operation + 1, trial.start[operation + 1]))
        operation = next_member(shop, trial, operation)
    return last_start(shop, machine, end - 1, steps) + 1
