"""The disjunctive graph: each machine's queue, with every operation as early as it can be.

It knows nothing of power, which makes it much faster than a timeline. A topological order is kept
through each move, so that times are only worked out again from the first place that it changes.
"""

from __future__ import annotations

from optimisers.kernels.shop import Shop, changeover, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Ints


class Graph(Struct):
    """Per node. Each queue is a ring through its machine's head; one last node stands for none."""

    shop: Shop
    work: int
    plain: int  # no changeovers and no unavailable spans
    job_before: Ints
    job_after: Ints
    release: Ints  # a pin's is its start
    jobs: int
    last_of_job: Ints

    mode: Ints
    steps: Ints
    before: Ints
    after: Ints
    end: Ints
    tail: Ints  # the longest path from its start to the finish
    run_cost: float

    order: Ints
    position: Ints
    first_changed: int  # the positions that the last move touched
    last_changed: int
    marked: Ints  # scratch
    held: Ints  # scratch

    best_cost: float
    best_end: Ints
    best_mode: Ints


@inlined
def setup(graph: Graph, before: int, after: int) -> int:
    """The changeover between two neighbours, of which the second may be a head."""
    shop = graph.shop
    if not shop.has_changeovers or after >= shop.size:
        return 0
    return changeover(shop, shop.machine[graph.mode[after]], before, after)


@kernel
def update_ends(graph: Graph, first: int) -> None:
    """Work out the ends from a position of the order on."""
    shop, end = graph.shop, graph.end
    if graph.plain:
        for position in range(first, shop.size):
            node = graph.order[position]
            ready = max(graph.release[node], end[graph.job_before[node]])
            end[node] = max(ready, end[graph.before[node]]) + graph.steps[node]
        graph.work += 3 * (shop.size - first) // 2
        return
    for position in range(first, shop.size):
        node = graph.order[position]
        before, steps = graph.before[node], graph.steps[node]
        changing = setup(graph, before, node)
        start = max(graph.release[node], end[graph.job_before[node]], end[before] + changing)
        if not shop.pinned[node]:
            start = next_open(shop, shop.machine[graph.mode[node]], start, changing, steps)
        end[node] = start + steps
    graph.work += 6 * (shop.size - first)


@inlined
def update_tails(graph: Graph, last: int) -> None:
    """Work out the tails from a position of the order back."""
    tail = graph.tail
    for position in range(last, -1, -1):
        node = graph.order[position]
        after = graph.after[node]
        queued = tail[after] + setup(graph, node, after)
        tail[node] = max(tail[graph.job_after[node]], queued) + graph.steps[node]
    graph.work += 3 * last // 2


@inlined
def _link(graph: Graph, node: int, before: int) -> None:
    graph.after[graph.before[node]] = graph.after[node]
    graph.before[graph.after[node]] = graph.before[node]
    after = graph.after[before]
    graph.before[node], graph.after[node] = before, after
    graph.after[before] = graph.before[after] = node


@inlined
def _carry(graph: Graph, node: int, past: int, way: int, on_job: Ints, on_queue: Ints) -> None:
    """Carry `node` past another in the order, with all between them that must stay beyond it."""
    order, marked, held = graph.order, graph.marked, graph.held
    first, last = graph.position[node], graph.position[past]
    marked[node], held[0], count, free = 1, node, 1, first
    for position in range(first + way, last + way, way):
        other = order[position]
        mark = marked[on_job[other]] | marked[on_queue[other]]
        marked[other], held[count], order[free] = mark, other, other
        graph.position[other] = free
        count += mark
        free += way * (1 - mark)
    for number in range(count):
        other = held[number]
        marked[other], order[free], graph.position[other] = 0, other, free
        free += way
    graph.first_changed, graph.last_changed = min(first, last), max(first, last)
    graph.work += 3 * abs(last - first)


@kernel
def relocate(graph: Graph, node: int, mode: int, before: int) -> None:
    """Put an operation in a mode, behind `before`. The caller makes sure that no cycle results."""
    shop = graph.shop
    graph.run_cost += shop.run_cost[mode] - shop.run_cost[graph.mode[node]]
    graph.mode[node], graph.steps[node] = mode, shop.steps[mode]
    _link(graph, node, before)
    position, after = graph.position[node], graph.after[node]
    graph.first_changed = graph.last_changed = position
    if before < shop.size and graph.position[before] > position:
        _carry(graph, node, before, 1, graph.job_before, graph.before)
    elif after < shop.size and graph.position[after] < position:
        _carry(graph, node, after, -1, graph.job_after, graph.after)


@inlined
def start_of(graph: Graph, node: int) -> int:
    """When an operation starts."""
    return graph.end[node] - graph.steps[node]


@inlined
def may_go_between(graph: Graph, node: int, before: int, after: int) -> bool:
    """Whether times alone show that putting `node` there makes no cycle and passes no pin."""
    shop, earlier, later = graph.shop, graph.job_before[node], graph.job_after[node]
    has_both = before < shop.size and later < shop.size
    if has_both and (before == later or start_of(graph, before) >= graph.end[later]):
        return False
    if after >= shop.size:
        return True
    has_begun = earlier < shop.size and graph.end[after] <= start_of(graph, earlier)
    return not (shop.pinned[after] or after == earlier or has_begun)


@kernel
def sort_order(graph: Graph) -> None:
    """Sort the order by start again, which keeps neighbours near and so moves cheap."""
    order = graph.order
    for position in range(1, graph.shop.size):
        node = order[position]
        start, free = start_of(graph, node), position
        while free > 0 and start_of(graph, order[free - 1]) > start:
            order[free] = order[free - 1]
            free -= 1
        order[free] = node
        graph.work += 6 + 2 * (position - free)
    for position in range(graph.shop.size):
        graph.position[order[position]] = position


@inlined
def save_best(graph: Graph, cost: float) -> None:
    """Remember the graph as the best so far."""
    graph.best_cost = cost
    for node in range(graph.shop.size):
        graph.best_end[node], graph.best_mode[node] = graph.end[node], graph.mode[node]
    graph.work += graph.shop.size


@kernel
def link_queues(graph: Graph) -> None:
    """Build the graph from the `order` and `mode` that were written to it."""
    shop = graph.shop
    for head in range(shop.size, shop.size + shop.machines):
        graph.before[head] = graph.after[head] = head
    graph.run_cost = 0.0
    for position in range(shop.size):
        node = graph.order[position]
        mode = graph.mode[node]
        graph.position[node], graph.steps[node] = position, shop.steps[mode]
        graph.before[node] = graph.after[node] = node
        _link(graph, node, graph.before[shop.size + shop.machine[mode]])
        graph.run_cost += shop.run_cost[mode]
    update_ends(graph, 0)
