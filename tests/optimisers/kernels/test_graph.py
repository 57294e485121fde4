"""The graph's times, which follow each move, against longest paths worked out afresh."""

import math
from functools import cache

import pytest

from benchmarks.engine.cases import capped, tariff
from optimisers.kernels.graphs.graph import link_queues
from optimisers.kernels.graphs.sequencing import resequence
from optimisers.kernels.graphs.tabu import tabu_search
from optimisers.kernels.random_state import RandomState
from optimisers.memetic.graphs import new_graph, new_sequencer, new_tabu
from optimisers.memetic.site import Site
from tests.support.scenarios import problem_of
from twin.accounting import check
from twin.model.schedule import Schedule


def graph_of(document, with_changeovers, **objective):
    document = document | {"supply": {}, "objective": objective, "end": None}
    if with_changeovers:
        for number, job in enumerate(document["jobs"]):
            job["product"] = "AB"[number % 2]
        for machine in document["machines"]:
            machine["changeovers"] = [{"from": "A", "to": "B", "minutes": 9}]
    problem = problem_of(document)
    graph = new_graph(Site(problem, 9000))
    graph.order[:], graph.mode[: problem.size] = (
        range(problem.size),
        problem.operations.planned_mode,
    )
    graph.best_cost = math.inf
    link_queues(graph)
    return problem, graph


def plain_times(problem, graph):
    """Ends and tails by recursion, which would never finish on a cycle."""
    size, job = problem.size, problem.operations.job
    steps = problem.modes.steps[graph.mode[:size]]
    arcs = [(node, node + 1, 0) for node in range(size - 1) if job[node] == job[node + 1]]
    table, product = problem.machines.changeover_steps[-1], problem.operations.family
    for node, after in enumerate(graph.after[:size]):
        if after < size:
            arcs.append((node, after, table[product[node], product[after]]))

    @cache
    def end(node):
        return steps[node] + max((end(a) + lag for a, b, lag in arcs if b == node), default=0)

    @cache
    def tail(node):
        return steps[node] + max((tail(b) + lag for a, b, lag in arcs if a == node), default=0)

    return list(map(end, range(size))), list(map(tail, range(size)))


@pytest.mark.parametrize("with_changeovers", [False, True])
@pytest.mark.parametrize("make", [capped, tariff])
def test_tabu_moves_keep_ends_and_tails_true(make, with_changeovers):
    problem, graph = graph_of(make(6, 5), with_changeovers, makespan_minutes=1)
    tabu, first = new_tabu(graph, RandomState(state=3), step_cost=1), graph.end.max()
    for _ in range(150):
        tabu_search(tabu, 1)
        times = graph.end[: problem.size].tolist(), graph.tail[: problem.size].tolist()
        assert times == plain_times(problem, graph)
    assert graph.best_cost == graph.best_end.max() < first


def test_the_estimate_of_a_swap_is_the_longest_path_through_the_pair():
    _, graph = graph_of(capped(6, 5), False, makespan_minutes=1)
    tabu, swaps = new_tabu(graph, RandomState(state=3), step_cost=1), 0
    for _ in range(300):
        after = graph.after.copy()
        tabu_search(tabu, 1)
        if after[tabu.node] == tabu.before and tabu.score < 1e15:
            swaps += 1
            pair = [tabu.node, tabu.before]
            assert tabu.score == (graph.end + graph.tail - graph.steps)[pair].max()
    assert swaps > 30


@pytest.mark.parametrize("with_changeovers", [False, True])
@pytest.mark.parametrize("make", [capped, tariff])
def test_each_annealing_move_costs_what_the_checker_says(make, with_changeovers):
    weights = {"weighted_tardiness_minutes": 1, "makespan_minutes": 2}
    problem, graph = graph_of(make(6, 5), with_changeovers, **weights)
    sequencer, costs = (
        new_sequencer(graph, RandomState(state=3), step_cost=2, overdue_cost=0),
        set(),
    )
    sequencer.temperature = 60
    for _ in range(150):
        resequence(sequencer, 600)
        end, mode = graph.end[: problem.size], graph.mode[: problem.size]
        verdict = check(problem, Schedule(end - problem.modes.steps[mode], mode))
        assert end.tolist() == plain_times(problem, graph)[0]
        assert verdict.rank == (0, 0, pytest.approx(sequencer.cost))
        costs.add(sequencer.cost)
    assert len(costs) > 10
    assert graph.best_cost <= min(costs)
