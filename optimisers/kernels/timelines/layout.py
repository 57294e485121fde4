"""Where a timeline's operations lie, and how far their neighbours let each of them move.

The members of a load are neighbours in their queue and have one start. They move as one.
"""

from __future__ import annotations

from optimisers.kernels.rules.precedence import is_tied
from optimisers.kernels.shop import Shop, changeover, last_start, ready_step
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
        start = max(start, ready_step(shop, layout.end, operation))
        operation = next_member(shop, layout, operation)
    return start


@kernel
def _latest_by_links(shop: Shop, layout: Layout, operation: int, end: int) -> int:
    links, machine = shop.precedence, layout.machine[operation]
    start, steps = shop.horizon, shop.steps[layout.mode[operation]]
    operation = first_member(shop, layout, operation)
    while operation >= 0:
        for link in range(links.first_after[operation], links.first_after[operation + 1]):
            end = min(end, layout.start[links.after[link]] - links.wait_after[link])
        if is_tied(links, operation):
            start = min(start, layout.end[operation - 1] + links.max_wait[operation])
        operation = next_member(shop, layout, operation)
    return min(start, last_start(shop, machine, end, steps))


@inlined
def latest_start(shop: Shop, layout: Layout, operation: int) -> int:
    """The last start that delays none of a load's successors, and makes no wait too long."""
    last = last_member(shop, layout, operation)
    end, after, following = shop.horizon, layout.after[last], shop.job_after[operation]
    if after < shop.size:
        end = layout.start[after] - changeover(shop, layout.machine[last], last, after)
    if shop.has_rules:
        return _latest_by_links(shop, layout, operation, end)
    if following >= 0:
        end = min(end, layout.start[following])
    return end - shop.steps[layout.mode[operation]]


@kernel
def start_for_waits(shop: Shop, trial: Layout, kept: Layout, operation: int) -> int:
    """The first start of a load after which its chains do not wait too long, where they did not."""
    links, machine, end = shop.precedence, trial.machine[operation], 0
    steps = shop.steps[trial.mode[operation]]
    while operation >= 0:
        longest = links.max_wait[operation + 1]
        if (
            is_tied(links, operation + 1)
            and kept.start[operation + 1] <= kept.end[operation] + longest
        ):
            end = max(end, trial.start[operation + 1] - longest)
        operation = next_member(shop, trial, operation)
    return last_start(shop, machine, end - 1, steps) + 1
