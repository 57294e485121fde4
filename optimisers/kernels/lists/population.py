"""A population of schedules: how children are made from it, and which of them get in.

A child is a key for each operation, mixed from its parents' starts, and a mode. Sorting by key
gives a list to place. Members are kept apart by a distance that shrinks to nothing as the budget
runs out, so that the search narrows only when it must (Constantino and Segura 2022).
"""

from __future__ import annotations

import math

from optimisers.kernels.lists.placer import ANY_MODE, ActivityList
from optimisers.kernels.random_state import RandomState, below, from_menu, stride, uniform
from optimisers.kernels.routes import lateness_cost
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import NEVER, Floats, Ints

MIX_JOBS, BLEND, SPLICE, SHIFT_JOB, TRADE_JOBS, NUDGE, RUSH_JOB = range(7)
JOIN_LOAD, SHIFT_LOAD = range(7, 9)
KINDS = 9


class Population(Struct):
    """Member m's starts and modes are at `m * shop.size`. An empty place scores infinity."""

    shop: Shop
    rng: RandomState
    work: int
    places: int
    score: Floats
    start: Ints
    mode: Ints
    peak: Floats  # per member: see Scorer.peak. Children inherit it as their target
    spacing: float  # members differ by more than this, summed over their starts
    menu: Ints  # kinds of child, each as often as it is to be made
    distance: Floats  # scratch, per member

    kind: int  # of the last child
    parent_score: float
    key: Ints
    child_start: Ints
    child_mode: Ints
    child_peak: float
    lowest_peak: float  # no target is under this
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
    member = below(population.rng, population.places)
    while population.score[member] == math.inf:
        member = (member + 1) % population.places
    return member


@inlined
def _lag(shop: Shop, operation: int) -> int:
    """About how soon after an operation's start the next of its job can start."""
    links = shop.precedence
    return links.head_steps[shop.first_mode[operation]] + links.least_wait[operation + 1]


@inlined
def _shift_job(population: Population, since: int, distance: int) -> None:
    for operation in range(since, population.shop.job_last[since] + 1):
        population.key[operation] += distance


@inlined
def _cross(population: Population, kind: int, other: int, span: int) -> None:
    shop, rng, key = population.shop, population.rng, population.key
    share = 0.5 * uniform(rng) if kind == MIX_JOBS else 0.25 + 0.25 * uniform(rng)
    cut, early, taken = below(rng, span), below(rng, 2) == 0, False
    for operation in range(shop.size):
        other_key = population.start[other + operation]
        if kind == MIX_JOBS:
            taken = uniform(rng) < share if shop.job_before[operation] < 0 else taken
            key[operation] = other_key if taken else key[operation]
        elif kind == BLEND:
            taken = uniform(rng) < share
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
def _blame(population: Population, operation: int) -> float:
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
        operation = shop.free[below(population.rng, shop.free_count)]
        if abs(population.key[operation] - time) <= reach:
            break
    return operation


@inlined
def _pick(population: Population) -> int:
    """Mostly an operation that costs something, or one that runs at about its time."""
    shop, rng = population.shop, population.rng
    operation = shop.free[below(rng, shop.free_count)]
    for _ in range(32 if below(rng, 4) else 0):
        if _blame(population, operation) > 0:
            is_culprit = below(rng, 2) == 0
            time = population.key[operation] - shop.typical_steps
            return operation if is_culprit else _near(population, time, 2 * shop.typical_steps)
        operation = shop.free[below(rng, shop.free_count)]
    return operation


@inlined
def _mutate(population: Population, kind: int, span: int) -> None:
    shop, rng, key = population.shop, population.rng, population.key
    operation = _pick(population)
    first, last = shop.job_first[operation], shop.job_last[operation]
    # Every order of magnitude between one operation and the whole schedule is as likely.
    reach = int(shop.typical_steps * (span / shop.typical_steps) ** uniform(rng))
    if kind == NUDGE:
        key[operation] += stride(rng, 2 * shop.typical_steps) * 2
        choice = below(rng, shop.first_mode[operation + 1] - shop.first_mode[operation])
        population.child_mode[operation] = shop.first_mode[operation] + choice
    elif kind == SHIFT_JOB:
        distance = below(rng, 2 * reach + 1) - reach
        _shift_job(population, operation if below(rng, 4) == 0 else first, distance)
    elif kind == TRADE_JOBS:
        other = shop.job_first[_near(population, key[operation], 2 * reach)]
        distance = (key[other] + key[shop.job_last[other]] - key[first] - key[last]) // 2
        _shift_job(population, first, distance)
        _shift_job(population, other, -distance)
    elif shop.shift_cost[operation] and below(rng, 2):
        for each in range(first if below(rng, 2) else operation, last + 1):
            key[each] = int(shop.planned[each] + 0.5)
            if shop.change_cost:
                population.child_mode[each] = shop.planned_mode[each]
    else:
        for each in range(operation + 1, last + 1):
            key[each] = key[each - 1] + _lag(shop, each - 1)
        for each in range(operation - 1, first - 1, -1):
            key[each] = key[each + 1] - _lag(shop, each)
    for earlier in range(first, operation):
        key[earlier] = min(key[earlier], key[operation])
    if kind != NUDGE and below(rng, 2):
        for each in range(first, last + 1):
            population.child_mode[each] = ANY_MODE


@inlined
def _move_to(population: Population, operation: int, time: int) -> None:
    """Give an operation a key, with the rest of its job behind it and the start ahead of it."""
    shop, key = population.shop, population.key
    _shift_job(population, operation, time - key[operation])
    for each in range(operation - 1, shop.job_first[operation] - 1, -1):
        key[each] = min(key[each], key[each + 1] - _lag(shop, each))
    if below(population.rng, 2):
        for each in range(operation, shop.job_last[operation] + 1):
            population.child_mode[each] = ANY_MODE


@kernel
def _mutate_loads(population: Population, kind: int, span: int) -> None:
    """Move a whole load, or one member, to a new time or to that of another load."""
    shop, batches, rng, key = (
        population.shop,
        population.shop.batches,
        population.rng,
        population.key,
    )
    operation = batches.operations[below(rng, batches.count)]
    reach = int(shop.typical_steps * (span / shop.typical_steps) ** uniform(rng))
    old, mode = key[operation], population.child_mode[operation]
    new = old + below(rng, 2 * reach + 1) - reach
    if kind == JOIN_LOAD:
        wanted, nearest = new, NEVER
        for number in range(batches.count):
            other = batches.operations[number]
            is_alike = batches.kind[other] == batches.kind[operation]
            if is_alike and key[other] != old and abs(key[other] - wanted) < nearest:
                new, nearest = key[other], abs(key[other] - wanted)
    if kind == JOIN_LOAD and below(rng, 4):
        _move_to(population, operation, new)
        return
    for number in range(batches.count):
        other = batches.operations[number]
        own = population.child_mode[other]
        is_there = min(own, mode) == ANY_MODE or shop.machine[own] == shop.machine[mode]
        if is_there and key[other] == old and batches.kind[other] == batches.kind[operation]:
            _move_to(population, other, new)


@inlined
def _inherit_peak(population: Population, parent: int, other: int) -> None:
    """Mostly the parent's peak; else the other's, or one a little or a lot away."""
    rng, peak = population.rng, population.peak[parent]
    choice = below(rng, 16)
    if choice < 2:
        peak = population.peak[other]
    elif choice < 8:
        peak *= 1 + 0.3 * uniform(rng) ** 3 * (1 if choice < 6 else -1)
    population.child_peak = max(population.lowest_peak, peak)


@inlined
def _follow_links(population: Population) -> None:
    """Put keys in the order of routes and assemblies: parts go sooner, or what needs them later."""
    shop, links, key = population.shop, population.shop.precedence, population.key
    if shop.has_assemblies and below(population.rng, 2):
        for number in range(shop.free_count - 1, -1, -1):
            operation = shop.free[number]
            for link in range(links.first_after[operation], links.first_after[operation + 1]):
                key[operation] = min(key[operation], key[links.after[link]] - 1)
    for number in range(shop.free_count):
        operation = shop.free[number]
        for link in range(links.first_before[operation], links.first_before[operation + 1]):
            key[operation] = max(key[operation], key[links.before[link]] + 1)
    population.work += 3 * shop.free_count


@kernel
def conceive(population: Population, activities: ActivityList) -> None:
    """Write a new child to `activities`. There must be a member."""
    shop, rng, key = population.shop, population.rng, population.key
    parent, other = _any_member(population), _any_member(population)
    if population.score[other] < population.score[parent]:
        parent, other = other, parent
    span = shop.typical_steps
    for operation in range(shop.size):
        key[operation] = population.start[parent * shop.size + operation]
        population.child_mode[operation] = population.mode[parent * shop.size + operation]
        span = max(span, key[operation])
    kind = from_menu(rng, population.menu)
    if kind <= SPLICE and parent == other:
        kind = SHIFT_JOB
    population.kind, population.parent_score = kind, population.score[parent]
    if kind <= SPLICE:
        _cross(population, kind, other * shop.size, span)
    elif shop.has_batches and kind >= JOIN_LOAD:
        _mutate_loads(population, kind, span)
    else:
        for _ in range(1 + below(rng, 2)):
            _mutate(population, kind, span)
    if shop.charges.rows:
        _inherit_peak(population, parent, other)
    if shop.has_assemblies or shop.has_batches:
        _follow_links(population)
    for number in range(shop.free_count):
        operation = shop.free[number]
        activities.mode[operation] = population.child_mode[operation]
        if shop.job_before[operation] >= 0:
            key[operation] = max(key[operation], key[operation - 1])
        activities.key[operation] = key[operation]
    population.work += 5 * shop.size
    sort_by_key(population, key, activities.order)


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
    population.score[worst], population.peak[worst] = score, population.child_peak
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
            population.child_peak = other.peak[member]
            admit(population, other.score[member])
