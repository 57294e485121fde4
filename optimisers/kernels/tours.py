"""Iterated local search for the shortest round trip where distances differ by direction.

A flow shop with no waiting is such a problem (Wismer 1972). A move swaps two neighbouring
stretches of the trip, which is the only exchange of three arcs that reverses nothing.
"""

from __future__ import annotations

from optimisers.kernels.random_state import RandomState, below, leeway
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Ints


class Tour(Struct):
    """A trip through `size` stops, of which there are at least five."""

    rng: RandomState
    size: int
    work: int
    temperature: float
    distance: Ints  # [from, to]
    nearest: Ints  # [from, rank]: the other stops, the nearest first
    order: Ints
    position: Ints
    length: int
    kept_order: Ints
    kept_length: int
    best_order: Ints
    best_length: int
    waiting_count: int  # stops whose arc onwards is still to be looked at
    waiting: Ints
    is_waiting: Ints
    scratch: Ints


@inlined
def _next(tour: Tour, stop: int, way: int) -> int:
    return tour.order[(tour.position[stop] + way + tour.size) % tour.size]


@inlined
def _ahead(tour: Tour, stop: int, other: int) -> int:
    """How many arcs lead from one stop to another."""
    return (tour.position[other] - tour.position[stop] + tour.size) % tour.size


@kernel
def _swap_stretches(tour: Tour, first: int, second: int, third: int) -> None:
    """Swap the stretch after `first` up to `second` with the one after that up to `third`."""
    size, begin = tour.size, tour.position[first] + 1
    middle, count = _ahead(tour, first, second), _ahead(tour, first, third)
    for stop, target in ((first, second), (second, third), (third, first)):
        tour.length += tour.distance[stop * size + _next(tour, target, 1)]
        tour.length -= tour.distance[stop * size + _next(tour, stop, 1)]
        if not tour.is_waiting[stop]:
            tour.is_waiting[stop], tour.waiting[tour.waiting_count] = 1, stop
            tour.waiting_count += 1
    for number in range(count):
        tour.scratch[number] = tour.order[(begin + (middle + number) % count) % size]
    for number in range(count):
        stop, position = tour.scratch[number], (begin + number) % size
        tour.order[position], tour.position[stop] = stop, position
    tour.work += 40 + 10 * count


@inlined
def _improve_from(tour: Tour, first: int) -> None:
    """Make the first swap that shortens the trip, of those that replace this stop's arc."""
    size, distance, after_first = tour.size, tour.distance, _next(tour, first, 1)
    for rank in range(size - 1):
        after_second = tour.nearest[first * size + rank]
        gain = distance[first * size + after_first] - distance[first * size + after_second]
        if gain <= 0:
            return
        second = _next(tour, after_second, -1)
        gain += distance[second * size + after_second]
        for other_rank in range(size - 1):
            after_third = tour.nearest[second * size + other_rank]
            left = gain - distance[second * size + after_third]
            tour.work += 10
            if left <= 0:
                break
            third = _next(tour, after_third, -1)
            left += distance[third * size + after_third] - distance[third * size + after_first]
            if left > 0 and _ahead(tour, first, third) > _ahead(tour, first, second):
                _swap_stretches(tour, first, second, third)
                return


@inlined
def _kick(tour: Tour) -> None:
    """Two random swaps, which no single one undoes."""
    longest = min(30, (tour.size - 1) // 2)
    first = tour.order[below(tour.rng, tour.size)]
    for _ in range(2):
        second = _next(tour, first, 1 + below(tour.rng, longest))
        _swap_stretches(tour, first, second, _next(tour, second, 1 + below(tour.rng, longest)))
        first = _next(tour, first, 1 + below(tour.rng, longest))


@kernel
def shorten(tour: Tour, work: int) -> int:
    """Search for about so much work, and return how much was done."""
    tour.work = 0
    while tour.work < work:
        _kick(tour)
        while tour.waiting_count:
            tour.waiting_count -= 1
            stop = tour.waiting[tour.waiting_count]
            tour.is_waiting[stop] = 0
            _improve_from(tour, stop)
        is_kept = tour.length <= tour.kept_length + leeway(tour.rng, tour.temperature)
        is_best = tour.length < tour.best_length
        tour.length = tour.kept_length = tour.length if is_kept else tour.kept_length
        tour.best_length = min(tour.best_length, tour.length)
        for position in range(tour.size):
            stop = tour.order[position] if is_kept else tour.kept_order[position]
            tour.order[position] = tour.kept_order[position] = stop
            tour.position[stop] = position
            if is_best:
                tour.best_order[position] = stop
        tour.work += 50 + 2 * tour.size
    return tour.work
