"""The genetic phase of Dai et al.: a matrix of real numbers, one for each job and stage.

A gene's whole part picks the operation's mode, counted from 1, and so its machine and speed. Its
fraction orders jobs that are ready at the same time. A stage is a place in the route.
"""

from __future__ import annotations

from optimisers.kernels.random_state import RandomState, below, uniform
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.published.kernels.counter import is_spent
from optimisers.published.kernels.decoding import append, clear, close, job_ready
from optimisers.published.kernels.operators import keep_best_two, sort_by, swap
from optimisers.published.kernels.utility import Evaluator, appraise
from twin.model.arrays import Floats, Ints


class Matrices(Struct):
    """A population. Each row of `genes` holds one segment for each stage."""

    evaluator: Evaluator
    rng: RandomState
    members: int
    stages: int
    crossover: float
    mutation: float
    first_of_stage: Ints  # per stage, and one more
    operation: Ints  # per locus
    genes: Floats  # per row and locus
    utility: Floats  # per row
    rows: Ints  # this generation's, the next one's, and two for children
    wheel: Floats  # per member: the running sum of fitness
    order: Ints  # the operations of the row last decoded, as they were placed
    mode: Ints  # per operation, of that row
    priority: Floats  # per operation


@kernel
def decode_matrix(matrices: Matrices, row: int) -> None:
    """Stage by stage, the job that is ready first goes first."""
    decoded = matrices.evaluator.decoded
    shop = decoded.routes.shop
    clear(decoded)
    for stage in range(matrices.stages):
        since, until = matrices.first_of_stage[stage], matrices.first_of_stage[stage + 1]
        for locus in range(since, until):
            operation, gene = matrices.operation[locus], matrices.genes[row * shop.size + locus]
            matrices.order[locus] = operation
            matrices.mode[operation] = shop.first_mode[operation] + int(gene) - 1
            matrices.priority[operation] = job_ready(decoded, operation) + (gene - int(gene))
        sort_by(matrices.order, since, until, matrices.priority)
        for locus in range(since, until):
            append(decoded, matrices.order[locus], matrices.mode[matrices.order[locus]])
    close(decoded)


@inlined
def _redraw(matrices: Matrices, row: int, locus: int) -> None:
    shop, operation = matrices.evaluator.decoded.routes.shop, matrices.operation[locus]
    modes = shop.first_mode[operation + 1] - shop.first_mode[operation]
    matrices.genes[row * shop.size + locus] = 1 + modes * uniform(matrices.rng)


@kernel
def _evaluate(matrices: Matrices, row: int, counter: Ints) -> None:
    decode_matrix(matrices, row)
    matrices.utility[row] = appraise(matrices.evaluator, counter)


@kernel
def populate(matrices: Matrices, counter: Ints) -> None:
    """A random generation."""
    for member in range(matrices.members):
        if is_spent(counter):
            return
        for locus in range(matrices.first_of_stage[matrices.stages]):
            _redraw(matrices, matrices.rows[member], locus)
        _evaluate(matrices, matrices.rows[member], counter)


@kernel
def _copy(matrices: Matrices, source: int, target: int) -> None:
    size = matrices.first_of_stage[matrices.stages]
    for locus in range(size):
        matrices.genes[target * size + locus] = matrices.genes[source * size + locus]
    matrices.utility[target] = matrices.utility[source]


@kernel
def spin(matrices: Matrices) -> int:
    """A member, drawn in proportion to its fitness."""
    mark = uniform(matrices.rng) * matrices.wheel[matrices.members - 1]
    low, high = 0, matrices.members - 1
    while low < high:
        middle = (low + high) >> 1
        if matrices.wheel[middle] < mark:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def vary(matrices: Matrices, one: int, other: int) -> None:
    """In each segment of two rows: perhaps a two-point crossover, then perhaps a mutation."""
    rng, genes, size = matrices.rng, matrices.genes, matrices.first_of_stage[matrices.stages]
    for stage in range(matrices.stages):
        since = matrices.first_of_stage[stage]
        length = matrices.first_of_stage[stage + 1] - since
        if uniform(rng) < matrices.crossover:
            cut, other_cut = since + below(rng, length), since + below(rng, length)
            for locus in range(min(cut, other_cut), max(cut, other_cut) + 1):
                here, there = one * size + locus, other * size + locus
                genes[here], genes[there] = genes[there], genes[here]
        for side in range(2):
            if uniform(rng) < matrices.mutation:
                _redraw(matrices, other if side else one, since + below(rng, length))


@kernel
def breed(matrices: Matrices, counter: Ints) -> None:
    """One generation: couples by roulette, then the best two of each couple and its children."""
    rows, members = matrices.rows, matrices.members
    children, total, fittest = 2 * members, 0.0, 0
    for member in range(members):
        total += 1 / max(1e-9, matrices.utility[rows[member]])  # equation 26
        matrices.wheel[member] = total
        if matrices.utility[rows[member]] < matrices.utility[rows[fittest]]:
            fittest = member
    for couple in range(members, children, 2):
        for side in range(2):
            parent = rows[fittest if couple + side == members else spin(matrices)]
            _copy(matrices, parent, rows[couple + side])
            _copy(matrices, parent, rows[children + side])
        vary(matrices, rows[children], rows[children + 1])
        for side in range(2):
            if is_spent(counter):
                return
            _evaluate(matrices, rows[children + side], counter)
        keep_best_two(rows, couple, children, matrices.utility)
    for member in range(members):
        swap(rows, member, members + member)
