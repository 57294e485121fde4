"""The annealing phase of Dai et al.: moves to either end of a block of the critical path."""

from __future__ import annotations

from optimisers.kernels.random_state import below, leeway
from optimisers.kernels.shop import changeover
from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.operators import Pool, decode, swap
from optimisers.published.kernels.utility import Evaluator, appraise
from twin.model.arrays import Ints


class Annealer(Struct):
    """Works on the one row of its pool, because a matrix cannot order the later stages."""

    pool: Pool
    evaluator: Evaluator
    moves: int
    move_from: Ints  # positions in the row
    move_to: Ints
    position: Ints  # per operation


@kernel
def _add_block(annealer: Annealer, first: int, last: int) -> None:
    decoded, position = annealer.evaluator.decoded, annealer.position
    operation = first
    while operation != last:
        move, following = annealer.moves, decoded.after[operation]
        annealer.move_from[move], annealer.move_to[move] = position[operation], position[last]
        annealer.move_from[move + 1] = position[following]
        annealer.move_to[move + 1] = position[first]
        annealer.moves, operation = move + 2, following


@kernel
def list_moves(annealer: Annealer) -> None:
    """Follow one critical path of the row just decoded back from its last finish."""
    decoded, shop = annealer.evaluator.decoded, annealer.evaluator.decoded.routes.shop
    operation = 0
    for position in range(shop.size):
        annealer.position[annealer.pool.operation[position]] = position
        if decoded.end[position] > decoded.end[operation]:
            operation = position
    annealer.moves, last = 0, operation
    while operation >= 0:
        previous, in_job = decoded.before[operation], shop.job_before[operation]
        setup = changeover(shop, shop.machine[decoded.mode[operation]], previous, operation)
        if previous < shop.size and decoded.end[previous] + setup == decoded.start[operation]:
            operation = previous
        else:
            _add_block(annealer, operation, last)
            operation = last = in_job


@kernel
def _move_gene(pool: Pool, source: int, target: int) -> None:
    step = 1 if target > source else -1
    while source != target:
        swap(pool.job, source, source + step)
        source += step


@kernel
def anneal(annealer: Annealer, temperature: float, length: int, counter: Ints) -> None:
    """One Markov chain of `length` moves. The temperature is in units of the utility."""
    pool, evaluator = annealer.pool, annealer.evaluator
    decode(pool, 0, evaluator.decoded)
    utility = appraise(evaluator, counter)
    list_moves(annealer)
    for _ in range(length):
        if is_spent(counter) or annealer.moves == 0:
            return
        move = below(pool.rng, annealer.moves)
        _move_gene(pool, annealer.move_from[move], annealer.move_to[move])
        decode(pool, 0, evaluator.decoded)
        trial = appraise(evaluator, counter)
        if trial <= utility + leeway(pool.rng, temperature):
            utility = trial
            list_moves(annealer)
        else:
            _move_gene(pool, annealer.move_to[move], annealer.move_from[move])
