"""Anneals the graph for tardiness, makespan and the cost of modes together.

Only an operation on a longest path to a late job can make that job earlier, so moves are drawn
from the tree of those paths (Kuhpfahl and Bierwirth 2016).
"""

from __future__ import annotations

from optimisers.kernels.graphs.graph import (
    Graph,
    may_go_between,
    relocate,
    save_best,
    setup,
    sort_order,
    update_ends,
)
from optimisers.kernels.random_state import RandomState, below, leeway
from optimisers.kernels.routes import lateness_cost
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Ints


class Sequencer(Struct):
    """An annealing run on a graph."""

    graph: Graph
    rng: RandomState
    step_cost: float  # of the makespan
    overdue_cost: float
    temperature: float
    mode_chance: int  # in 16
    far_chance: int  # in 16: that a move passes one more operation
    cost: float
    makespan: int
    accepted: int
    kept_end: Ints
    critical_count: int
    critical: Ints  # operations on the tree
    waiting_count: int
    waiting: Ints  # those of them that wait for their machine
    seen_at: Ints

    # The move on trial.
    node: int
    mode: int
    before: int


@inlined
def _cost(sequencer: Sequencer) -> float:
    graph, shop = sequencer.graph, sequencer.graph.shop
    cost, makespan, overdue = graph.run_cost, 0, 0
    for job in range(graph.jobs):
        last = graph.last_of_job[job]
        end = graph.end[last]
        cost += lateness_cost(shop, last, end)
        makespan, overdue = max(makespan, end), overdue + max(0, end - shop.deadline[last])
    sequencer.makespan = makespan
    graph.work += 2 * graph.jobs
    return cost + sequencer.step_cost * makespan + sequencer.overdue_cost * overdue


@inlined
def _waits_for_machine(graph: Graph, node: int) -> bool:
    before = graph.before[node]
    ready = max(graph.release[node], graph.end[graph.job_before[node]])
    return graph.end[before] + setup(graph, before, node) > ready


@kernel
def _keep(sequencer: Sequencer, cost: float) -> None:
    """Accept the graph as it is, and find its critical tree."""
    graph, shop = sequencer.graph, sequencer.graph.shop
    sequencer.cost = cost
    sequencer.accepted += 1
    if cost < graph.best_cost - 1e-9:
        save_best(graph, cost)
    for node in range(shop.size):
        sequencer.kept_end[node] = graph.end[node]
    critical = waiting = 0
    for job in range(graph.jobs):
        node = graph.last_of_job[job]
        end = graph.end[node]
        is_late = lateness_cost(shop, node, end) > 0 or end > shop.deadline[node]
        if not is_late and (end < sequencer.makespan or sequencer.step_cost == 0):
            continue
        while node < shop.size and sequencer.seen_at[node] != sequencer.accepted:
            if shop.pinned[node]:
                break
            sequencer.seen_at[node], sequencer.critical[critical] = sequencer.accepted, node
            sequencer.waiting[waiting] = node
            waits = _waits_for_machine(graph, node)
            critical, waiting = critical + 1, waiting + waits
            node = graph.before[node] if waits else graph.job_before[node]
    sequencer.critical_count, sequencer.waiting_count = critical, waiting
    graph.work += 6 * critical + (shop.size >> 2)
    if sequencer.accepted & 63 == 0:
        sort_order(graph)


@inlined
def _draw_mode_change(sequencer: Sequencer) -> bool:
    graph, shop, rng = sequencer.graph, sequencer.graph.shop, sequencer.rng
    node = shop.free[below(rng, shop.free_count)]
    if sequencer.critical_count and below(rng, 2):
        node = sequencer.critical[below(rng, sequencer.critical_count)]
    first, current = shop.first_mode[node], graph.mode[node]
    count = shop.first_mode[node + 1] - first
    mode = first + (current - first + 1 + below(rng, count - 1)) % count
    before = graph.before[node]
    if shop.machine[mode] != shop.machine[current]:
        ready = max(graph.release[node], graph.end[graph.job_before[node]])
        time = ready + below(rng, graph.end[node] - ready + 1)
        before = shop.size + shop.machine[mode]
        while graph.after[before] < shop.size and graph.end[graph.after[before]] <= time:
            before = graph.after[before]
            graph.work += 2
        if not may_go_between(graph, node, before, graph.after[before]):
            return False
    sequencer.node, sequencer.mode, sequencer.before = node, mode, before
    return mode != current


@inlined
def _draw_reorder(sequencer: Sequencer) -> bool:
    graph, shop, rng = sequencer.graph, sequencer.graph.shop, sequencer.rng
    if not sequencer.waiting_count:
        return False
    last = sequencer.waiting[below(rng, sequencer.waiting_count)]
    first = graph.before[last]
    while first < shop.size and below(rng, 16) < sequencer.far_chance:
        if graph.before[first] >= shop.size or not _waits_for_machine(graph, first):
            break
        first = graph.before[first]
    if first >= shop.size or shop.pinned[first]:
        return False
    if below(rng, 2):
        node, before, after = first, last, graph.after[last]
    else:
        node, before, after = last, graph.before[first], first
    sequencer.node, sequencer.mode, sequencer.before = node, graph.mode[node], before
    return may_go_between(graph, node, before, after)


@kernel
def resequence(sequencer: Sequencer, work: int) -> int:
    """Anneal for about so much work, and return how much was done."""
    graph, rng = sequencer.graph, sequencer.rng
    graph.work = 0
    _keep(sequencer, _cost(sequencer))
    while graph.work < work:
        graph.work += 60
        changes_mode = below(rng, 16) < sequencer.mode_chance
        if not (_draw_mode_change(sequencer) if changes_mode else _draw_reorder(sequencer)):
            continue
        node, run_cost = sequencer.node, graph.run_cost
        old_mode, old_before = graph.mode[node], graph.before[node]
        relocate(graph, node, sequencer.mode, sequencer.before)
        update_ends(graph, graph.first_changed)
        cost = _cost(sequencer)
        if cost <= sequencer.cost + leeway(rng, sequencer.temperature):
            _keep(sequencer, cost)
        else:
            relocate(graph, node, old_mode, old_before)
            graph.run_cost = run_cost
            for other in range(graph.shop.size):
                graph.end[other] = sequencer.kept_end[other]
            graph.work += graph.shop.size >> 2
    return graph.work
