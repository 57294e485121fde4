"""Breeds chromosomes, and turns each into a family of schedules (Liu et al., section 4.2)."""

from __future__ import annotations

import math

import numpy as np

from optimisers.kernels.dice import below, uniform
from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.fronts import Front, Points, admit
from optimisers.published.kernels.left_shift import Shifter, next_schedule, release_anchors
from optimisers.published.kernels.meter import DONE, is_spent
from optimisers.published.kernels.operators import (
    Pool,
    decode,
    keep_operations,
    order_crossover,
    randomise,
    swap_mutation,
)
from optimisers.published.kernels.timetable import OVERDUE_COST, Shelf, score, shelve
from twin.model.arrays import Ints


class Nursery(Struct):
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
    shelf: Shelf  # their timetables


@kernel
def _raise_family(nursery: Nursery, row: int, meter: Ints) -> None:
    table, family, points = nursery.shifter.table, nursery.family, nursery.points
    decode(nursery.pool, row, table)
    release_anchors(nursery.shifter)
    family.used = 0
    while True:
        score(table)
        meter[DONE] += 1
        penalty = OVERDUE_COST * table.overdue_steps
        tardiness = table.tardiness_minutes + penalty
        # Rounded, so that the order of a sum cannot tell two equal schedules apart.
        idle_kwh = np.rint(table.idle_kwh * 1e9) / 1e9 + penalty
        if admit(family, tardiness, idle_kwh) >= 0:
            slot = admit(nursery.archive, tardiness, idle_kwh)
            if slot >= 0:
                shelve(table, nursery.shelf, slot)
        if not nursery.one_to_n or is_spent(meter) or not next_schedule(nursery.shifter):
            break
    for slot in range(family.used):
        if family.first[slot] < math.inf:
            points.first[points.count] = family.first[slot]
            points.second[points.count] = family.second[slot]
            points.family[points.count] = row
            points.count += 1


@kernel
def _tournament(nursery: Nursery) -> int:
    dice = nursery.pool.dice
    return nursery.rows[min(below(dice, nursery.parents), below(dice, nursery.parents))]


@kernel
def raise_children(nursery: Nursery, meter: Ints) -> None:
    """Fill `points` with the families of one generation of children."""
    pool, first, second = nursery.pool, 0, 0
    nursery.points.count = 0
    for child in range(nursery.members):
        if is_spent(meter):
            return
        row = nursery.rows[nursery.members + child]
        if nursery.parents == 0:
            randomise(pool, row)
        else:
            first, second = second, first
            if child % 2 == 0:
                first, second = _tournament(nursery), _tournament(nursery)
                keep_operations(pool, 0.5 if uniform(pool.dice) < nursery.crossover else 1.0)
            order_crossover(pool, first, second, row)
            if uniform(pool.dice) < nursery.mutation:
                swap_mutation(pool, row)
        _raise_family(nursery, row, meter)
