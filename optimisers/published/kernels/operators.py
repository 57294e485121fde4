"""Chromosomes that are permutations with repetition, and the operators that methods share."""

from __future__ import annotations

from optimisers.kernels.random_state import RandomState, below, uniform
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.published.kernels.decoding import DecodedSchedule, Routes, append, clear, close
from twin.model.arrays import Floats, Ints


class Pool(Struct):
    """Chromosomes, row after row. A job's k-th gene stands for its k-th operation.

    Escamilla et al. put each speed beside its job gene. Their operators never part the two
    without redrawing the speed, so keeping modes by operation comes to the same.
    """

    routes: Routes
    rng: RandomState
    job: Ints  # per row and position
    mode: Ints  # per row and operation
    operation: Ints  # per position, of the row that was last read
    kept: Ints  # per operation: a child takes it from its first parent
    upcoming: Ints  # per job, while a row is being read


@kernel
def read_row(pool: Pool, row: int) -> None:
    """Fill `pool.operation` with the operation that each gene of a row stands for."""
    routes, size = pool.routes, pool.routes.shop.size
    for job in range(routes.jobs):
        pool.upcoming[job] = routes.first_operation[job]
    for position in range(size):
        job = pool.job[row * size + position]
        pool.operation[position] = pool.upcoming[job]
        pool.upcoming[job] += 1


@kernel
def decode(pool: Pool, row: int, decoded: DecodedSchedule) -> None:
    """Build a row's semi-active schedule."""
    size = pool.routes.shop.size
    read_row(pool, row)
    clear(decoded)
    for position in range(size):
        operation = pool.operation[position]
        append(decoded, operation, pool.mode[row * size + operation])
    close(decoded)


@inlined
def swap(items: Ints, first: int, second: int) -> None:
    items[first], items[second] = items[second], items[first]


@kernel
def shuffle(rng: RandomState, items: Ints, since: int, until: int) -> None:
    for index in range(since + 1, until):
        swap(items, index, since + below(rng, index - since + 1))


@kernel
def sort_by(items: Ints, since: int, until: int, key: Floats) -> None:
    """Shell's sort of some items by `key[item]`. numba's own sorts take seconds to compile."""
    gap = 1
    while 9 * gap < until - since:
        gap = 3 * gap + 1
    while gap:
        for index in range(since + gap, until):
            item, place = items[index], index
            while place - gap >= since and key[items[place - gap]] > key[item]:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item
        gap //= 3


@inlined
def _redraw_mode(pool: Pool, row: int, operation: int) -> None:
    shop = pool.routes.shop
    first, count = shop.first_mode[operation], shop.first_mode[operation + 1]
    pool.mode[row * shop.size + operation] = first + below(pool.rng, count - first)


@kernel
def randomise(pool: Pool, row: int) -> None:
    """A random order, with random modes."""
    size = pool.routes.shop.size
    for operation in range(size):
        pool.job[row * size + operation] = pool.routes.job[operation]
        _redraw_mode(pool, row, operation)
    shuffle(pool.rng, pool.job, row * size, (row + 1) * size)


@kernel
def keep_jobs(pool: Pool) -> None:
    """Choose whole jobs for a job-based order crossover."""
    routes = pool.routes
    for job in range(routes.jobs):
        kept = below(pool.rng, 2)
        for operation in range(routes.first_operation[job], routes.first_operation[job + 1]):
            pool.kept[operation] = kept


@kernel
def keep_operations(pool: Pool, share: float) -> None:
    """Choose single operations for an operation-based order crossover."""
    for operation in range(pool.routes.shop.size):
        pool.kept[operation] = 1 if uniform(pool.rng) < share else 0


@kernel
def order_crossover(pool: Pool, first: int, second: int, child: int) -> None:
    """Kept genes stay where the first parent has them; the rest follow the second's order."""
    job, size = pool.routes.job, pool.routes.shop.size
    read_row(pool, first)
    for position in range(size):
        operation = pool.operation[position]
        kept = pool.kept[operation]
        pool.job[child * size + position] = job[operation] if kept else -1
        parent = first if kept else second
        pool.mode[child * size + operation] = pool.mode[parent * size + operation]
    read_row(pool, second)
    vacant = child * size
    for position in range(size):
        if not pool.kept[pool.operation[position]]:
            while pool.job[vacant] >= 0:
                vacant += 1
            pool.job[vacant] = job[pool.operation[position]]


@kernel
def shuffle_mutation(pool: Pool, row: int) -> None:
    """Shuffle the genes between two random positions, and redraw their modes."""
    size = pool.routes.shop.size
    one, other = below(pool.rng, size), below(pool.rng, size)
    since, until = min(one, other), max(one, other) + 1
    shuffle(pool.rng, pool.job, row * size + since, row * size + until)
    read_row(pool, row)
    for position in range(since, until):
        _redraw_mode(pool, row, pool.operation[position])


@kernel
def swap_mutation(pool: Pool, row: int) -> None:
    """Swap two genes, and redraw the mode of one operation."""
    size = pool.routes.shop.size
    swap(pool.job, row * size + below(pool.rng, size), row * size + below(pool.rng, size))
    _redraw_mode(pool, row, below(pool.rng, size))


@kernel
def keep_best_two(rows: Ints, couple: int, children: int, cost: Floats) -> None:
    """Of the rows at `couple` and `children`, two each, leave the best two at `couple`.

    Escamilla et al. call this tournament replacement, and Dai et al. 2/4 selection.
    """
    for child in range(children, children + 2):
        worse = couple if cost[rows[couple]] > cost[rows[couple + 1]] else couple + 1
        if cost[rows[child]] <= cost[rows[worse]]:
            swap(rows, child, worse)
