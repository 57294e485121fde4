"""The genetic algorithm of Escamilla et al. (their Algorithm 1)."""

from __future__ import annotations

from optimisers.kernels.dice import uniform
from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.meter import is_spent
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
from optimisers.published.kernels.utility import Judge, appraise
from twin.model.arrays import Floats, Ints


class Population(Struct):
    pool: Pool
    judge: Judge
    members: int
    crossover: float
    mutation: float
    rows: Ints  # the members' rows in the pool, then two for children
    fitness: Floats  # per row
    starting_mode: Ints  # per operation; -1: a random one


@kernel
def populate(population: Population, meter: Ints) -> None:
    """Random orders, at the starting speeds."""
    pool, size = population.pool, population.pool.routes.shop.size
    for row in range(population.members):
        if is_spent(meter):
            return
        randomise(pool, row)
        for operation in range(size):
            if population.starting_mode[operation] >= 0:
                pool.mode[row * size + operation] = population.starting_mode[operation]
        decode(pool, row, population.judge.table)
        population.fitness[row] = appraise(population.judge, meter)


@kernel
def breed(population: Population, meter: Ints) -> None:
    """One generation: shuffle the members into couples, whose children may replace them."""
    pool, rows, members = population.pool, population.rows, population.members
    shuffle(pool.dice, rows, 0, members)
    for couple in range(0, members - 1, 2):
        if uniform(pool.dice) > population.crossover:
            continue
        keep_jobs(pool)
        for side in range(2):
            if is_spent(meter):
                return
            child = rows[members + side]
            order_crossover(pool, rows[couple + side], rows[couple + 1 - side], child)
            if uniform(pool.dice) < population.mutation:
                shuffle_mutation(pool, child)
            decode(pool, child, population.judge.table)
            population.fitness[child] = appraise(population.judge, meter)
        keep_best_two(rows, couple, members, population.fitness)
