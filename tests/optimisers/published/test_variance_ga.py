import itertools
import math

import numpy as np
import pytest

from optimisers.kernels.random_state import RandomState
from optimisers.methods import solve
from optimisers.published import variance_ga
from optimisers.published.context import SearchContext
from optimisers.published.kernels.levelling import cross, fitness_of, mutate
from tests.support.scenarios import job, problem_of, random_document
from twin.accounting import check
from twin.model.schedule import Schedule
from twin.search import Budget

LEVEL = {"objective": {"variance_kw2": 1}}


def leveller_for(problem, seed=1):
    context = SearchContext(problem, Budget(), None, None)
    shared, parameters = variance_ga.genome_fields(context), variance_ga.Parameters()
    return context, variance_ga.new_leveller(context, shared, parameters, RandomState(state=seed))


@pytest.mark.parametrize("seed", range(30))
def test_fitness_is_the_checkers_variance_and_harm_or_else_invalid(seed):
    document = random_document(seed, jobs=3)
    for order in document["jobs"]:
        for operation in order["operations"]:
            del operation["modes"][1:]
    problem = problem_of(document)
    context, leveller = leveller_for(problem, seed)
    leveller.harm_cost, valid = 1, 0
    leveller.genes[: problem.size] = context.original.schedule.start
    for _ in range(15):
        start = leveller.genes[: problem.size].copy()
        verdict = check(problem, Schedule(start, context.original.schedule.mode))
        expected = math.inf if verdict.faults else verdict.figures.variance_kw2 + verdict.harm
        assert fitness_of(leveller, 0) == pytest.approx(expected, abs=1e-3)
        valid += not verdict.faults
        mutate(leveller, 0, 0.2)
    assert valid


def two_routes():
    route = [("A", 2, 5), ("B", 3, 5), ("A", 1, 5)]
    jobs = [job("P", *route, release=1), job("Q", *route[:2], deadline=9)]
    return problem_of(LEVEL | {"end": 12, "machines": [{"id": "A"}, {"id": "B"}], "jobs": jobs})


def test_random_genomes_follow_the_relation_seed_and_reach_both_bounds():
    _, leveller = leveller_for(two_routes())
    assert leveller.relation.tolist() == [0, 1, 2, 0, 1]
    genomes = []
    for _ in range(1000):
        mutate(leveller, 0, 1.0)
        genomes.append(leveller.genes[:5].copy())
    assert np.min(genomes, axis=0).tolist() == [1, 3, 6, 0, 2]
    assert np.max(genomes, axis=0).tolist() == [6, 8, 11, 4, 6]
    assert np.diff(genomes).min(axis=0)[[0, 1, 3]].tolist() == [2, 3, 2]


def test_uniform_crossover_trades_genes_and_equation_4_restores_the_order():
    _, leveller = leveller_for(two_routes())
    genes, sons = leveller.genes.reshape(-1, 5), set()
    genes[0], genes[1] = [1, 3, 6, 0, 2], [6, 8, 11, 4, 6]
    for _ in range(300):
        cross(leveller, 0, 1, 2, 0.5)
        assert (np.sort(genes[2:4], axis=0) == genes[:2]).all()
        sons.add(tuple(genes[2]))
    assert len(sons) == 2**5
    genes[2] = [6, 3, 6, 0, 6]
    mutate(leveller, 2, 0.0)
    assert genes[2].tolist() == [6, 8, 11, 0, 6]


def test_it_finds_the_exhaustive_optimum_with_job_specific_idle_power():
    def order(name, machine, profile, **keys):
        mode = {"machine": machine, "profile_kw": profile} | keys
        return {"id": name, "operations": [{"modes": [mode]}]}

    jobs = [
        order("P", "A", [9, 4, 4], idle_after_kw=3),
        order("Q", "A", [7, 2]),
        order("R", "B", [8, 8, 1], idle_after_kw=0),
    ]
    machines = [{"id": "A", "idle_kw": 1}, {"id": "B", "idle_kw": 2}]
    problem = problem_of(LEVEL | {"end": 9, "machines": machines, "jobs": jobs})
    every = itertools.product(range(7), range(8), range(7))
    best = min(check(problem, Schedule(np.array(start), np.arange(3))).rank for start in every)
    found = solve(problem, Budget(evaluations=200_000), "variance-ga").schedule
    assert check(problem, found).rank == pytest.approx(best)


def test_a_pool_lends_a_like_machine_but_never_more_than_it_has():
    modes = [{"machine": name, "minutes": 4, "kw": 5} for name in "AB"]
    modes.append({"machine": "C", "minutes": 4, "kw": 6})
    jobs = [
        {"id": f"J{n}", "operations": [{"modes": modes, "planned_start": 4 * n}]} for n in range(3)
    ]
    problem = problem_of(LEVEL | {"machines": [{"id": name} for name in "ABC"], "jobs": jobs})
    _, leveller = leveller_for(problem)
    leveller.genes[:6] = [0, 2, 4, 0, 2, 3]
    assert fitness_of(leveller, 0) < math.inf
    assert problem.modes.machine[leveller.decoded.mode].tolist() == [0, 1, 0]
    assert fitness_of(leveller, 1) == math.inf


def test_the_loops_end_the_search_and_elites_are_not_evaluated_again():
    parameters = {"population": 8, "inner_loops": 3, "outer_loops": 2, "elites": 3}
    outcome = solve(two_routes(), Budget(evaluations=10**6), "variance-ga", parameters)
    assert outcome.evaluations == 2 * (8 + 3 * 5)


def test_one_evaluation_returns_the_original_schedule():
    jobs = [job("P", ("A", 3, 9)), job("Q", ("B", 3, 9))]
    for order in jobs:
        order["operations"][0]["planned_start"] = 1
    problem = problem_of(LEVEL | {"end": 6, "machines": [{"id": "A"}, {"id": "B"}], "jobs": jobs})
    assert solve(problem, Budget(evaluations=1), "variance-ga").schedule.start.tolist() == [1, 1]
    levelled = solve(problem, Budget(evaluations=2000), "variance-ga").schedule
    assert sorted(levelled.start) == [0, 3]
