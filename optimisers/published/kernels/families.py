"""Breeds chromosomes, and turns each into a family of schedules (Liu et al., section 4.2)."""

from __future__ import annotations

import math

import numpy as np

from optimisers.kernels.random_state import below, uniform
from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.counter import DONE, is_spent
from optimisers.published.kernels.decoding import OVERDUE_COST, Snapshots, score, take_snapshot
from optimisers.published.kernels.fronts import Front, Points, admit
from optimisers.published.kernels.left_shift import Shifter, next_schedule, release_anchors
from optimisers.published.kernels.operators import (
    Pool,
    decode,
    keep_operations,
    order_crossover,
    randomise,
    swap_mutation,
)
from twin.model.arrays import Ints


class Generation(Struct):
    pool: Pool
    shifter: Shifter
    one_to_n: int  # 0: a chromosome has only its semi-active schedule, as in NSGA-II
    members: int
    parents: int  # 0 in the first generation
    crossover: float
    mutation: float
    rows: Ints  # the parents' rows in the pool, best first, then as many for children
    family: Front  # of the child at hand
    points: Points  # every child's family; `points.family` is the child's row
    archive: Front  # the best of all schedules so far
    snapshots: Snapshots  # their schedules


@kernel
def _raise_family(generation: Generation, row: int, counter: Ints) -> None:
    decoded, family, points = generation.shifter.decoded, generation.family, generation.points
    decode(generation.pool, row, decoded)
    release_anchors(generation.shifter)
    family.used = 0
    while True:
        score(decoded)
        counter[DONE] += 1
        penalty = OVERDUE_COST * decoded.overdue_steps
        tardiness = decoded.tardiness_minutes + penalty
        # Rounded, so that the order of a sum cannot tell two equal schedules apart.
        idle_kwh = np.rint(decoded.idle_kwh * 1e9) / 1e9 + penalty
        if admit(family, tardiness, idle_kwh) >= 0:
            slot = admit(generation.archive, tardiness, idle_kwh)
            if slot >= 0:
                take_snapshot(decoded, generation.snapshots, slot)
        if not generation.one_to_n or is_spent(counter) or not next_schedule(generation.shifter):
            break
    for slot in range(family.used):
        if family.first[slot] < math.inf:
            points.first[points.count] = family.first[slot]
            points.second[points.count] = family.second[slot]
            points.family[points.count] = row
            points.count += 1


@kernel
def _tournament(generation: Generation) -> int:
    rng = generation.pool.rng
    return generation.rows[min(below(rng, generation.parents), below(rng, generation.parents))]


@kernel
def raise_children(generation: Generation, counter: Ints) -> None:
    """Fill `points` with the families of one generation of children."""
    pool, first, second = generation.pool, 0, 0
    generation.points.count = 0
    for child in range(generation.members):
        if is_spent(counter):
            return
        row = generation.rows[generation.members + child]
        if generation.parents == 0:
            randomise(pool, row)
        else:
            first, second = second, first
            if child % 2 == 0:
                first, second = _tournament(generation), _tournament(generation)
                keep_operations(pool, 0.5 if uniform(pool.rng) < generation.crossover else 1.0)
            order_crossover(pool, first, second, row)
            if uniform(pool.rng) < generation.mutation:
                swap_mutation(pool, row)
        _raise_family(generation, row, counter)
