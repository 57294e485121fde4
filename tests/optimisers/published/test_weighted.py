"""`gsa` and `speed-ga`, which minimise the same kind of utility."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from optimisers.kernels.random_state import RandomState
from optimisers.methods import solve
from optimisers.published import gsa, speed_ga, weighted
from optimisers.published.kernels.blocks import anneal, list_moves
from optimisers.published.kernels.flow_shop import breed, decode_matrix, populate, spin, vary
from optimisers.published.kernels.operators import decode
from optimisers.published.kernels.utility import appraise
from tests.optimisers.published.plain import Chart, counter, decode_jobs, routes_of, schedule_of
from tests.support.scenarios import job, problem_of, random_document
from twin.accounting import check
from twin.search import Budget


def shop_of(routes, **keys):
    """Each operation is a list of (machine, minutes, kW)."""

    def operation(modes):
        return {"modes": [{"machine": m, "minutes": t, "kw": kw} for m, t, kw in modes]}

    names = sorted({mode[0] for route in routes for modes in route for mode in modes})
    jobs = [{"id": f"J{n}", "operations": [*map(operation, each)]} for n, each in enumerate(routes)]
    return problem_of({"machines": [{"id": name} for name in names], "jobs": jobs} | keys)


def flow_shop(jobs=3, **keys):
    draw = np.random.default_rng(jobs)

    def modes(stage):
        return [(name, int(draw.integers(2, 9)), int(draw.integers(1, 9))) for name in stage]

    return shop_of([[modes(stage) for stage in ("ABC", "DE", "FG")] for _ in range(jobs)], **keys)


def speed_shop(**keys):
    def speeds(machine, minutes):
        return [(machine, 2 * minutes, 5), (machine, 4 * minutes, 2), (machine, minutes, 12)]

    routes = [[("A", 3), ("B", 2)], [("B", 4), ("A", 1)], [("A", 2), ("B", 2)]]
    return shop_of([[speeds(*step) for step in route] for route in routes], **keys)


def evaluator_for(problem, weight=1.0):
    routes = routes_of(problem)
    return weighted.new_evaluator(problem, routes, gsa.utility_for(problem, routes, weight))


def matrices_for(problem, **parameters):
    return gsa.new_matrices(
        evaluator_for(problem), RandomState(state=7), gsa.Parameters(**parameters)
    )


def test_the_papers_matrix_25():
    problem = flow_shop()
    matrices = matrices_for(problem)
    matrix = [[1.1316, 2.3234, 2.1123], [3.4342, 1.1453, 2.4357], [3.9015, 2.6456, 1.2137]]
    matrices.genes[:9] = np.ravel(matrix, "F")
    decode_matrix(matrices, 0)
    decoded = matrices.evaluator.decoded
    chosen = decoded.mode - problem.operations.first_mode[:-1] + 1
    assert chosen[matrices.operation].tolist() == [1, 3, 3, 2, 1, 2, 2, 2, 1]
    assert (decoded.start[3], decoded.start[6]) == (0, decoded.end[3])


@pytest.mark.parametrize("seed", range(20))
def test_matrix_decoding_matches_its_plain_twin(seed):
    problem = problem_of(random_document(seed, jobs=12))
    matrices, job_of = matrices_for(problem), problem.operations.job
    populate(matrices, counter(1))
    gene = np.empty(problem.size)
    gene[matrices.operation] = matrices.genes[: problem.size]
    modes, order = problem.operations.first_mode[:-1] + gene.astype(int) - 1, []
    stage_of = np.arange(problem.size) - problem.jobs.first_operation[job_of]
    for stage in range(3):
        chart, own = Chart(problem, order, modes), np.flatnonzero(stage_of == stage)
        ready = {n: chart.end(n - 1) if stage else problem.jobs.release[job_of[n]] for n in own}
        order += sorted(own, key=lambda n, ready=ready: (ready[n], gene[n] % 1))
    assert matrices.evaluator.decoded.start.tolist() == Chart(problem, order, modes).starts()


def test_roulette_draws_in_proportion_to_fitness():
    matrices = matrices_for(flow_shop(), population=4)
    matrices.wheel[:] = np.cumsum([1, 2, 0, 5])
    drawn = Counter(spin(matrices) for _ in range(8000))
    assert [round(drawn[member] / 1000) for member in range(4)] == [1, 2, 0, 5]


def test_crossover_trades_one_stretch_in_every_segment():
    matrices = matrices_for(flow_shop(8), crossover=1, mutation=0)
    one, other = matrices.genes[:24], matrices.genes[24:48]
    for _ in range(20):
        one[:], other[:] = 1.25, 1.75
        vary(matrices, 0, 1)
        assert (one + other == 3).all()
        for segment in one.reshape(3, 8):
            assert sum(traded for traded, _ in itertools.groupby(segment == 1.75)) == 1


def test_breeding_never_loses_the_fittest_and_improves_the_rest():
    matrices, history = matrices_for(flow_shop(8), population=20), []
    populate(matrices, counter())
    for _ in range(30):
        history.append(matrices.utility[matrices.rows[:20]])
        breed(matrices, counter())
    assert (np.diff(np.min(history, axis=1)) <= 0).all()
    assert history[-1].mean() < history[0].min()


def test_moves_go_to_either_end_of_a_critical_block_and_annealing_takes_them():
    jobs = [
        job("P", ("A", 4, 1), ("B", 1, 1)),
        job("Q", ("A", 3, 1)),
        job("R", ("A", 1, 1), ("C", 9, 1)),
    ]
    problem = problem_of({"machines": [{"id": name} for name in "ABC"], "jobs": jobs})
    annealer = gsa.new_annealer(evaluator_for(problem), RandomState(state=1))
    annealer.pool.job[:], annealer.pool.mode[:] = [0, 1, 2, 0, 2], range(5)
    decode(annealer.pool, 0, annealer.evaluator.decoded)
    list_moves(annealer)
    moves = np.column_stack((annealer.move_from, annealer.move_to))[: annealer.moves]
    assert sorted(moves.tolist()) == [[0, 2], [1, 0], [1, 2], [2, 0]]
    anneal(annealer, 1e-9, 30, counter())
    assert annealer.pool.job[0] == 2
    assert (
        check(problem, weighted.evaluated_best(annealer.evaluator)[0][1]()).figures.makespan_minutes
        == 10
    )


def test_cooling_follows_the_hill_function_down_to_the_end_temperature():
    cooling = list(gsa.temperatures(speed_shop(), gsa.Parameters()))
    spread = 3 * 14
    assert cooling[:3] == pytest.approx([spread, spread / 2, spread / 5 + spread / math.e**2])
    assert cooling == sorted(cooling, reverse=True)
    assert 0.1 <= cooling[-1] < 0.12


def test_the_kernels_utility_is_equations_2_to_4():
    problem = speed_shop()
    routes, parameters = routes_of(problem), {"makespan_weight": 0.3, "max_makespan_minutes": 50}
    fitness = speed_ga.fitness_for(problem, routes, speed_ga.Parameters(**parameters))
    evaluator = weighted.new_evaluator(problem, routes, fitness)
    figures = check(
        problem, schedule_of(decode_jobs(problem, [0, 1, 2] * 2, decoded=evaluator.decoded))
    ).figures
    expected = 0.3 * figures.makespan_minutes / 50 + 0.7 * figures.energy_kwh / (14 * 12 / 60)
    assert appraise(evaluator, counter()) == pytest.approx(expected)


def test_max_makespan_is_the_longest_that_a_run_for_energy_alone_meets():
    problem = shop_of([[[("A", 6, 1), ("A", 2, 9)], [("B", 4, 1)]], [[("B", 3, 1)], [("A", 5, 1)]]])
    longest = speed_ga.max_makespan_minutes(problem, routes_of(problem), speed_ga.Parameters())
    assert longest == 6 + 4 + 3 + 5


@pytest.mark.parametrize(("weight", "choices"), [(0, {1}), (1, {2}), (0.5, {0, 1, 2})])
def test_starting_speeds_depend_on_lambda(weight, choices):
    problem, seen = speed_shop(), set()
    for seed in range(4):
        budget = Budget(evaluations=1, seed=seed)
        found = solve(problem, budget, "speed-ga", {"makespan_weight": weight}).schedule
        seen |= set((found.mode - problem.operations.first_mode[:-1]).tolist())
    assert seen == choices


@pytest.mark.parametrize(("method", "shop"), [("gsa", flow_shop), ("speed-ga", speed_shop)])
def test_the_weight_trades_makespan_for_energy_and_defaults_to_the_objectives(method, shop):
    def figures(objective, parameters=None):
        problem = shop(objective=objective)
        found = solve(problem, Budget(evaluations=10_000), method, parameters).schedule
        return check(problem, found).figures

    quick, thrifty = figures({"makespan_minutes": 1}), figures({"energy_kwh": 1})
    modes, first_mode = shop().modes, shop().operations.first_mode
    assert thrifty.energy_kwh == pytest.approx(
        np.minimum.reduceat(modes.kwh, first_mode[:-1]).sum()
    )
    assert quick.makespan_minutes < thrifty.makespan_minutes
    overruled = figures({"energy_kwh": 1}, {"makespan_weight": 1})
    assert overruled.makespan_minutes == quick.makespan_minutes


def test_gsa_says_when_a_shop_is_not_a_flow_shop():
    for problem, said in ((flow_shop(), False), (speed_shop(), True)):
        notes = solve(problem, Budget(evaluations=50), "gsa").notes
        assert any("not a flow shop" in note for note in notes) == said
