"""The genetic algorithm of Escamilla et al. (their Algorithm 1)."""

from __future__ import annotations

from optimisers.kernels.random_state import uniform
from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.operators import (
    Pool,
    decode,
    keep_best_two,
    keep_jobs,
    order_crossover,
    randomise,
    shuffle,
    shuffle_mutation,
)
from optimisers.published.kernels.utility import Evaluator, appraise
from twin.model.arrays import Floats, Ints


class Population(Struct):
    pool: Pool
    evaluator: Evaluator
    members: int
    crossover: float
    mutation: float
    rows: Ints  # the members' rows in the pool, then two for children
    fitness: Floats  # per row
    starting_mode: Ints  # per operation; -1: a random one


@kernel
def populate(population: Population, counter: Ints) -> None:
    """Random orders, at the starting speeds."""
    pool, size = population.pool, population.pool.routes.shop.size
    for row in range(population.members):
        if is_spent(counter):
            return
        randomise(pool, row)
        for operation in range(size):
            if population.starting_mode[operation] >= 0:
                pool.mode[row * size + operation] = population.starting_mode[operation]
        decode(pool, row, population.evaluator.decoded)
        population.fitness[row] = appraise(population.evaluator, counter)


@kernel
def breed(population: Population, counter: Ints) -> None:
    """One generation: shuffle the members into couples, whose children may replace them."""
    pool, rows, members = population.pool, population.rows, population.members
    shuffle(pool.rng, rows, 0, members)
    for couple in range(0, members - 1, 2):
        if uniform(pool.rng) > population.crossover:
            continue
        keep_jobs(pool)
        for side in range(2):
            if is_spent(counter):
                return
            child = rows[members + side]
            order_crossover(pool, rows[couple + side], rows[couple + 1 - side], child)
            if uniform(pool.rng) < population.mutation:
                shuffle_mutation(pool, child)
            decode(pool, child, population.evaluator.decoded)
            population.fitness[child] = appraise(population.evaluator, counter)
        keep_best_two(rows, couple, members, population.fitness)
