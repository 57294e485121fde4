from collections import Counter

import numpy as np
import pytest

from optimisers.kernels.random_state import RandomState
from optimisers.published.kernels import operators
from tests.optimisers.published.plain import operations_of, pool_with, random_row, routes_of
from tests.support.scenarios import problem_of, random_document


def rows_of(pool):
    size = pool.routes.shop.size
    return pool.job.reshape(-1, size), pool.mode.reshape(-1, size)


def couple(seed):
    problem = problem_of(random_document(seed, jobs=8))
    (first, first_modes), (second, second_modes) = (random_row(problem, n) for n in (seed, 99))
    routes = routes_of(problem)
    return problem, pool_with(routes, first, second, modes=[first_modes, second_modes], seed=seed)


@pytest.mark.parametrize("whole_jobs", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_order_crossover_matches_its_plain_twin(seed, whole_jobs):
    problem, pool = couple(seed)
    if whole_jobs:
        operators.keep_jobs(pool)
        assert len(set(zip(problem.operations.job, pool.kept, strict=True))) == 8
    else:
        operators.keep_operations(pool, 0.5)
    operators.order_crossover(pool, 0, 1, 2)
    jobs, modes = rows_of(pool)
    rest = (each for each in operations_of(problem, jobs[1]) if not pool.kept[each])
    child = [each if pool.kept[each] else next(rest) for each in operations_of(problem, jobs[0])]
    assert jobs[2].tolist() == problem.operations.job[child].tolist()
    assert modes[2].tolist() == np.where(pool.kept, modes[0], modes[1]).tolist()


@pytest.mark.parametrize(
    ("mutate", "most_moved"),
    [(operators.swap_mutation, 2), (operators.shuffle_mutation, 99), (operators.randomise, 99)],
)
def test_mutations_change_order_and_modes_but_keep_a_valid_row(mutate, most_moved):
    problem, pool = couple(3)
    (jobs, modes), first_mode = rows_of(pool), problem.operations.first_mode
    neighbour, moved, redrawn = jobs[0].copy(), 0, 0
    for _ in range(100):
        old_jobs, old_modes = jobs[1].copy(), modes[1].copy()
        mutate(pool, 1)
        assert sorted(jobs[1]) == problem.operations.job.tolist()
        assert ((first_mode[:-1] <= modes[1]) & (modes[1] < first_mode[1:])).all()
        moved = max(moved, (jobs[1] != old_jobs).sum())
        redrawn += (modes[1] != old_modes).sum()
    assert 2 <= moved <= most_moved
    assert redrawn > 0
    assert (jobs[0] == neighbour).all()


def test_a_shuffle_is_even_and_stays_in_its_range():
    rng, seen = RandomState(state=5), Counter()
    for _ in range(3000):
        items = np.arange(5)
        operators.shuffle(rng, items, 1, 4)
        seen[tuple(items)] += 1
    assert {(order[0], order[4]) for order in seen} == {(0, 4)}
    assert len(seen) == 6
    assert min(seen.values()) > 430


@pytest.mark.parametrize("count", [1, 2, 9, 10, 300])
def test_sort_by_matches_sorted(count):
    key, items = np.random.default_rng(count).random(count + 2), np.arange(count + 2)
    operators.sort_by(items, 1, count + 1, key)
    assert items.tolist() == [0, *sorted(range(1, count + 1), key=key.__getitem__), count + 1]


@pytest.mark.parametrize("seed", range(20))
def test_the_best_two_of_four_stay(seed):
    cost, rows = np.random.default_rng(seed).random(4), np.array([2, 0, 3, 1])
    operators.keep_best_two(rows, 0, 2, cost)
    assert sorted(rows) == [0, 1, 2, 3]
    assert set(rows[:2]) == set(np.argsort(cost)[:2])
