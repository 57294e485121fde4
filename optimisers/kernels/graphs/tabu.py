"""Tabu search for the makespan, on one critical path of the graph.

Moves within a machine are those of neighbourhood N7 (Zhang, Li, Guan and Rao 2007), estimated as
by Balas and Vazacopoulos (1998). Moves to another machine are the insertions of Mastrolilli and
Gambardella (2000). A move is tabu if it restores an order of two operations, or a mode, that a
recent move undid.
"""

from __future__ import annotations

import math

from optimisers.kernels.graphs.graph import (
    Graph,
    relocate,
    save_best,
    setup,
    sort_order,
    start_of,
    update_ends,
    update_tails,
)
from optimisers.kernels.random_state import RandomState, below
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints

PAIRS = 1 << 13
"""Size of the hash table of ordered pairs. A collision only makes one more move tabu."""
LONGEST_MOVE = 40


class Tabu(Struct):
    """A tabu search on a graph."""

    graph: Graph
    rng: RandomState
    step_cost: float  # of the makespan
    mode_price: Floats  # in steps: how much a move to another machine is steered away from a mode
    tenure: int
    mode_tenure: int
    iteration: int
    pair_free_at: Ints
    mode_free_at: Ints
    path: Ints
    moved: Ints  # scratch: part of a block in its new order
    new_start: Ints  # scratch
    makespan: int
    record: float  # the makespan that would beat the best plan

    # The move to make, and how many were as good.
    score: float
    ties: int
    node: int
    mode: int
    before: int


@inlined
def _pair(first: int, second: int) -> int:
    return ((first * 40503 + second) * 2654435761 >> 15) & (PAIRS - 1)


@inlined
def _offer(tabu: Tabu, node: int, mode: int, before: int, score: float, banned: bool) -> None:
    if banned:
        score = 1e15  # all alike, so that one is drawn by lot when nothing else is left
    if score <= tabu.score:
        tabu.ties = tabu.ties + 1 if score == tabu.score else 1
        if tabu.ties == 1 or below(tabu.rng, tabu.ties) == 0:
            tabu.score, tabu.node, tabu.mode, tabu.before = score, node, mode, before


@inlined
def _job_ready(graph: Graph, node: int) -> int:
    return max(graph.release[node], graph.end[graph.job_before[node]])


@inlined
def _leads_to(graph: Graph, first: int, second: int) -> bool:
    """False only if there is surely no path from one node to the other."""
    return first == second or (
        graph.end[first] <= start_of(graph, second)
        and graph.tail[first] - graph.steps[first] >= graph.tail[second]
        and max(first, second) < graph.shop.size
    )


@kernel
def _offer_reorder(tabu: Tabu, first: int, last: int, forward: bool) -> None:
    """Offer to put the path's `first` behind its `last`, or else `last` ahead of `first`."""
    graph, path, count = tabu.graph, tabu.path, last - first + 1
    node = path[first] if forward else path[last]
    if count > LONGEST_MOVE:
        return
    if forward and _leads_to(graph, graph.job_after[node], path[last]):
        return
    if not forward and _leads_to(graph, path[first], graph.job_before[node]):
        return
    before, longest = graph.before[path[first]], 0
    for number in range(count - 1):
        tabu.moved[number + 1 - forward] = path[first + number + forward]
    tabu.moved[count - 1 if forward else 0] = node
    end = graph.end[before]
    for number in range(count):
        other = tabu.moved[number]
        start = max(_job_ready(graph, other), end + setup(graph, before, other))
        tabu.new_start[number], end, before = start, start + graph.steps[other], other
    after = graph.after[path[last]]
    tail = graph.tail[after]
    for number in range(count - 1, -1, -1):
        other = tabu.moved[number]
        tail = max(graph.tail[graph.job_after[other]], tail + setup(graph, other, after))
        tail, after = tail + graph.steps[other], other
        longest = max(longest, tabu.new_start[number] + tail)
    graph.work += 15 + 4 * count
    if longest > tabu.score:
        return
    banned = False
    if longest >= tabu.record:
        for position in range(first + forward, last + forward):
            pair = _pair(path[position], node) if forward else _pair(node, path[position])
            banned |= tabu.pair_free_at[pair] > tabu.iteration
    before = path[last] if forward else graph.before[path[first]]
    _offer(tabu, node, graph.mode[node], before, longest, banned)


@kernel
def _offer_machines(tabu: Tabu, node: int) -> None:
    """Offer each safe place on the operation's other machines."""
    graph, shop = tabu.graph, tabu.graph.shop
    earlier, later, current = graph.job_before[node], graph.job_after[node], graph.mode[node]
    ready, job_tail = _job_ready(graph, node), graph.tail[later]
    for mode in range(shop.first_mode[node], shop.first_mode[node + 1]):
        price, steps = tabu.mode_price[mode] - tabu.mode_price[current], shop.steps[mode]
        if shop.machine[mode] == shop.machine[current]:
            continue
        if ready + steps + job_tail + price > tabu.score:
            continue
        banned = tabu.mode_free_at[mode] > tabu.iteration
        graph.mode[node], before = mode, shop.size + shop.machine[mode]
        while True:
            after = graph.after[before]
            graph.work += 3
            if after >= shop.size or (graph.end[after] > ready and not shop.pinned[after]):
                if _leads_to(graph, later, before):
                    break
                start = max(ready, graph.end[before] + setup(graph, before, node))
                longest = (
                    start + steps + max(job_tail, graph.tail[after] + setup(graph, node, after))
                )
                if longest + price <= tabu.score and not _leads_to(graph, after, earlier):
                    _offer(tabu, node, mode, before, longest + price, banned)
                if after >= shop.size or graph.tail[after] <= job_tail:
                    break
            before = after
    graph.mode[node] = current


@inlined
def _find_path(tabu: Tabu) -> int:
    """Draw a critical path, which ends at the end of `path`. Returns where it begins."""
    graph, shop = tabu.graph, tabu.graph.shop
    makespan, node, ties, first = 0, 0, 0, shop.size
    for head in range(shop.size, shop.size + shop.machines):
        last = graph.before[head]
        if last < shop.size and graph.end[last] >= makespan:
            ties = ties + 1 if graph.end[last] == makespan else 1
            if below(tabu.rng, ties) == 0:
                makespan, node = graph.end[last], last
    tabu.makespan = makespan
    while node < shop.size and not shop.pinned[node]:
        first -= 1
        tabu.path[first] = node
        before = graph.before[node]
        wait = graph.end[before] + setup(graph, before, node) - _job_ready(graph, node)
        if wait > 0 or (wait == 0 and below(tabu.rng, 2)):
            node = before
        elif graph.end[graph.job_before[node]] >= graph.release[node]:
            node = graph.job_before[node]
        else:
            break
    graph.work += 10 * (shop.size - first)
    return first


@inlined
def _offer_moves(tabu: Tabu, begin: int) -> None:
    graph, shop, path = tabu.graph, tabu.graph.shop, tabu.path
    first = begin
    while first < shop.size:
        last = first
        while last + 1 < shop.size and graph.after[path[last]] == path[last + 1]:
            last += 1
        # Only a new first or last operation can shorten a block, unless changeovers differ.
        at_front = start_of(graph, path[first]) > 0 or shop.has_changeovers
        at_back = last + 1 < shop.size or shop.has_changeovers
        for inner in range(first, last + 1):
            if inner > first and (at_front or (inner == last and at_back)):
                _offer_reorder(tabu, first, inner, True)
                if inner > first + 1:
                    _offer_reorder(tabu, first, inner, False)
            if first < inner < last and at_back:
                _offer_reorder(tabu, inner, last, True)
                if inner < last - 1:
                    _offer_reorder(tabu, inner, last, False)
        first = last + 1
    for position in range(begin, shop.size):
        if shop.first_mode[path[position] + 1] - shop.first_mode[path[position]] > 1:
            _offer_machines(tabu, path[position])


@inlined
def _ban_return(tabu: Tabu) -> None:
    graph, node = tabu.graph, tabu.node
    if tabu.mode != graph.mode[node]:
        tenure = tabu.mode_tenure + below(tabu.rng, tabu.mode_tenure + 1)
        tabu.mode_free_at[graph.mode[node]] = tabu.iteration + tenure
        return
    free_at = tabu.iteration + tabu.tenure + below(tabu.rng, tabu.tenure + 1)
    other = tabu.before
    if other < graph.shop.size and graph.position[other] > graph.position[node]:
        while other != node:
            tabu.pair_free_at[_pair(node, other)] = free_at
            other = graph.before[other]
    else:
        while graph.after[other] != node:
            other = graph.after[other]
            tabu.pair_free_at[_pair(other, node)] = free_at


@kernel
def tabu_search(tabu: Tabu, work: int) -> int:
    """Search for about so much work, and return how much was done."""
    graph = tabu.graph
    update_tails(graph, graph.shop.size - 1)
    graph.work = 0
    while graph.work < work:
        graph.work += 100
        begin = _find_path(tabu)
        cost = tabu.step_cost * tabu.makespan + graph.run_cost
        if cost < graph.best_cost - 1e-9:
            save_best(graph, cost)
        tabu.record = (graph.best_cost - graph.run_cost) / tabu.step_cost - 1e-6
        tabu.iteration += 1
        tabu.score = math.inf
        _offer_moves(tabu, begin)
        if tabu.score < math.inf:
            _ban_return(tabu)
            relocate(graph, tabu.node, tabu.mode, tabu.before)
            update_ends(graph, graph.first_changed)
            update_tails(graph, graph.last_changed)
            if tabu.iteration & 63 == 0:
                sort_order(graph)
    return graph.work
