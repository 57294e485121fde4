"""A population of schedules: how children are made from it, and which of them get in.

A child is a key for each operation, mixed from its parents' starts, and a mode. Sorting by key
gives a list to place. Members are kept apart by a distance that shrinks to nothing as the budget
runs out, so that the search narrows only when it must (Constantino and Segura 2022).
"""

from __future__ import annotations

import math

from optimisers.kernels.dice import Dice, below, from_menu, stride, uniform
from optimisers.kernels.lists.placing import ANY_MODE, Recipe
from optimisers.kernels.shop import Shop, lateness_cost
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import NEVER, Floats, Ints

MIX_JOBS, BLEND, SPLICE, SHIFT_JOB, TRADE_JOBS, NUDGE, RUSH_JOB = range(7)


class Population(Struct):
    """Member m's starts and modes are at `m * shop.size`. An empty place scores infinity."""

    shop: Shop
    dice: Dice
    work: int
    places: int
    score: Floats
    start: Ints
    mode: Ints
    spacing: float  # members differ by more than this, summed over their starts
    menu: Ints  # kinds of child, each as often as it is to be made
    distance: Floats  # scratch, per member

    kind: int  # of the last child
    parent_score: float
    key: Ints
    child_start: Ints
    child_mode: Ints
    pins_first: Ints  # an order that opens with the pins, by start
    bucket: Ints  # scratch, for sorting


@kernel
def sort_by_key(population: Population, key: Ints, order: Ints) -> None:
    """Write the free operations to `order` by `key`, after the pins. A stable bucket sort."""
    shop, bucket = population.shop, population.bucket
    lowest, highest = NEVER, -NEVER
    for number in range(shop.free_count):
        operation = shop.free[number]
        lowest, highest = min(lowest, key[operation]), max(highest, key[operation])
        bucket[number] = 0
    scale, pins = shop.free_count / (highest - lowest + 1), shop.size - shop.free_count
    for number in range(shop.free_count):
        bucket[int((key[shop.free[number]] - lowest) * scale)] += 1
    position = pins
    for number in range(shop.free_count):
        bucket[number], position = position, position + bucket[number]
    for number in range(shop.free_count):
        operation = shop.free[number]
        own = int((key[operation] - lowest) * scale)
        order[bucket[own]] = operation
        bucket[own] += 1
    for position in range(pins + 1, shop.size):
        operation, free = order[position], position
        while free > pins and key[order[free - 1]] > key[operation]:
            order[free] = order[free - 1]
            free -= 1
        order[free] = operation
    population.work += 10 * shop.size


@inlined
def _any_member(population: Population) -> int:
    member = below(population.dice, population.places)
    while population.score[member] == math.inf:
        member = (member + 1) % population.places
    return member


@inlined
def _shift_job(population: Population, since: int, distance: int) -> None:
    for operation in range(since, population.shop.job_last[since] + 1):
        population.key[operation] += distance


@inlined
def _cross(population: Population, kind: int, other: int, span: int) -> None:
    shop, dice, key = population.shop, population.dice, population.key
    share = 0.5 * uniform(dice) if kind == MIX_JOBS else 0.25 + 0.25 * uniform(dice)
    cut, early, taken = below(dice, span), below(dice, 2) == 0, False
    for operation in range(shop.size):
        other_key = population.start[other + operation]
        if kind == MIX_JOBS:
            taken = uniform(dice) < share if shop.job_before[operation] < 0 else taken
            key[operation] = other_key if taken else key[operation]
        elif kind == BLEND:
            taken = uniform(dice) < share
            key[operation] += int(share * (other_key - key[operation]))
        elif early:
            taken = other_key < cut
            key[operation] = other_key if taken else max(cut, key[operation])
        else:
            taken = key[operation] >= cut
            key[operation] = max(cut, other_key) if taken else key[operation]
        if taken:
            population.child_mode[operation] = population.mode[other + operation]


@inlined
def _trouble(population: Population, operation: int) -> float:
    """What the child pays, so far, for this operation's part in lateness and in change."""
    shop, key, last = population.shop, population.key, population.shop.job_last[operation]
    end = key[last] + shop.steps[shop.first_mode[last]]
    if end > shop.deadline[last]:
        return math.inf
    shifted = shop.shift_cost[operation] * abs(key[operation] - shop.planned[operation])
    return shifted + lateness_cost(shop, last, end) / (last + 1 - shop.job_first[operation])


@inlined
def _near(population: Population, time: int, reach: int) -> int:
    """A free operation; if a few draws find one, within `reach` of a time."""
    shop, operation = population.shop, 0
    for _ in range(64):
        operation = shop.free[below(population.dice, shop.free_count)]
        if abs(population.key[operation] - time) <= reach:
            break
    return operation


@inlined
def _pick(population: Population) -> int:
    """Mostly an operation that costs something, or one that runs at about its time."""
    shop, dice = population.shop, population.dice
    operation = shop.free[below(dice, shop.free_count)]
    for _ in range(32 if below(dice, 4) else 0):
        if _trouble(population, operation) > 0:
            is_culprit = below(dice, 2) == 0
            time = population.key[operation] - shop.typical_steps
            return operation if is_culprit else _near(population, time, 2 * shop.typical_steps)
        operation = shop.free[below(dice, shop.free_count)]
    return operation


@inlined
def _mutate(population: Population, kind: int, span: int) -> None:
    shop, dice, key = population.shop, population.dice, population.key
    operation = _pick(population)
    first, last = shop.job_first[operation], shop.job_last[operation]
    # Every order of magnitude between one operation and the whole schedule is as likely.
    reach = int(shop.typical_steps * (span / shop.typical_steps) ** uniform(dice))
    if kind == NUDGE:
        key[operation] += stride(dice, 2 * shop.typical_steps) * 2
        choice = below(dice, shop.first_mode[operation + 1] - shop.first_mode[operation])
        population.child_mode[operation] = shop.first_mode[operation] + choice
    elif kind == SHIFT_JOB:
        distance = below(dice, 2 * reach + 1) - reach
        _shift_job(population, operation if below(dice, 4) == 0 else first, distance)
    elif kind == TRADE_JOBS:
        other = shop.job_first[_near(population, key[operation], 2 * reach)]
        distance = (key[other] + key[shop.job_last[other]] - key[first] - key[last]) // 2
        _shift_job(population, first, distance)
        _shift_job(population, other, -distance)
    elif shop.shift_cost[operation] and below(dice, 2):
        for each in range(first if below(dice, 2) else operation, last + 1):
            key[each] = int(shop.planned[each] + 0.5)
    else:
        for each in range(operation + 1, last + 1):
            key[each] = key[each - 1] + shop.steps[shop.first_mode[each - 1]]
        for each in range(operation - 1, first - 1, -1):
            key[each] = key[each + 1] - shop.steps[shop.first_mode[each]]
    for earlier in range(first, operation):
        key[earlier] = min(key[earlier], key[operation])
    if kind != NUDGE and below(dice, 2):
        for each in range(first, last + 1):
            population.child_mode[each] = ANY_MODE


@kernel
def conceive(population: Population, recipe: Recipe) -> None:
    """Write a new child to `recipe`. There must be a member."""
    shop, dice, key = population.shop, population.dice, population.key
    parent, other = _any_member(population), _any_member(population)
    if population.score[other] < population.score[parent]:
        parent, other = other, parent
    span = shop.typical_steps
    for operation in range(shop.size):
        key[operation] = population.start[parent * shop.size + operation]
        population.child_mode[operation] = population.mode[parent * shop.size + operation]
        span = max(span, key[operation])
    kind = from_menu(dice, population.menu)
    if kind <= SPLICE and parent == other:
        kind = SHIFT_JOB
    population.kind, population.parent_score = kind, population.score[parent]
    if kind <= SPLICE:
        _cross(population, kind, other * shop.size, span)
    else:
        for _ in range(1 + below(dice, 2)):
            _mutate(population, kind, span)
    for number in range(shop.free_count):
        operation = shop.free[number]
        recipe.mode[operation] = population.child_mode[operation]
        if shop.job_before[operation] >= 0:
            key[operation] = max(key[operation], key[operation - 1])
    population.work += 5 * shop.size
    sort_by_key(population, key, recipe.order)


@kernel
def admit(population: Population, score: float) -> bool:
    """Offer the child a place. It ousts all that are near it."""
    size, worst = population.shop.size, 0
    for member in range(population.places):
        if population.score[member] > population.score[worst]:
            worst = member
    if score > population.score[worst]:
        return False
    for member in range(population.places):
        distance = 0
        for operation in range(size):
            distance += abs(
                population.start[member * size + operation] - population.child_start[operation]
            )
        population.work += 10 + (size >> 2)
        population.distance[member] = distance
        if distance <= population.spacing and population.score[member] < score:
            return False
    for member in range(population.places):
        if population.distance[member] <= population.spacing:
            population.score[member], worst = math.inf, member
    population.score[worst] = score
    for operation in range(size):
        population.start[worst * size + operation] = population.child_start[operation]
        population.mode[worst * size + operation] = population.child_mode[operation]
    return True


@kernel
def absorb(population: Population, other: Population) -> None:
    """Offer each member of another population a place."""
    size = population.shop.size
    for member in range(other.places):
        if other.score[member] < math.inf:
            for operation in range(size):
                population.child_start[operation] = other.start[member * size + operation]
                population.child_mode[operation] = other.mode[member * size + operation]
            admit(population, other.score[member])
