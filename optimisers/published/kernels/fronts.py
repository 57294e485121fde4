"""Non-dominated sets, sorting and crowding for two objectives, both to be minimised."""

from __future__ import annotations

import math

from optimisers.kernels.random_state import RandomState, below
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints


class Front(Struct):
    """Points of which none dominates or equals another. A vacant slot holds infinities."""

    slots: int
    used: int  # no later slot holds a point
    first: Floats
    second: Floats


class Points(Struct):
    """Points to be ranked. Those of one family come from one chromosome."""

    count: int
    first: Floats
    second: Floats
    family: Ints
    level: Ints  # 0: not dominated
    distance: Floats
    order: Ints
    level_last: Ints  # per level, while sorting


@kernel
def admit(front: Front, first: float, second: float) -> int:
    """The slot that a point takes, or -1. In a full front it displaces its nearest neighbour."""
    slot = -1
    for other in range(front.used):
        if front.first[other] <= first and front.second[other] <= second:
            return -1
        if first <= front.first[other] and second <= front.second[other]:
            front.first[other] = front.second[other] = math.inf
            slot = other if slot < 0 else slot
    if slot < 0 and front.used < front.slots:
        slot = front.used
        front.used += 1
    elif slot < 0:
        slot = 0
        for other in range(front.used):
            if abs(front.first[other] - first) < abs(front.first[slot] - first):
                slot = other
    front.first[slot], front.second[slot] = first, second
    return slot


@kernel
def sort_levels(points: Points) -> None:
    """Give each point its level. `order` must sort them by the first objective, then the second."""
    levels = 0
    for index in range(points.count):
        point, level = points.order[index], 0
        while level < levels:
            last = points.level_last[level]
            same = points.first[last] == points.first[point]
            if points.second[last] > points.second[point] or (
                same and points.second[last] == points.second[point]
            ):
                break
            level += 1
        points.level[point], points.level_last[level] = level, point
        levels = max(levels, level + 1)


@inlined
def _family_at(points: Points, index: int) -> int:
    return points.family[points.order[index]]


@kernel
def _nearest(points: Points, index: int, beyond: int, family: int, other_family: int) -> int:
    """The first index from `index` towards `beyond` that is of neither family, or -1."""
    step = 1 if beyond > index else -1
    while index != beyond:
        if _family_at(points, index) != family and _family_at(points, index) != other_family:
            return index
        index += step
    return -1


@kernel
def _spread(points: Points, left: int, right: int, since: int, until: int) -> float:
    """The crowding distance between two neighbours, as shares of the level's extent."""
    low, high = points.order[since], points.order[until - 1]
    one, other = points.order[left], points.order[right]
    first = abs(points.first[other] - points.first[one])
    second = abs(points.second[other] - points.second[one])
    return first / max(1e-12, abs(points.first[high] - points.first[low])) + second / max(
        1e-12, abs(points.second[high] - points.second[low])
    )


@kernel
def _crowd_level(points: Points, since: int, until: int, rng: RandomState) -> None:
    for index in range(since, until):
        family, distance = _family_at(points, index), 0.0
        for side in range(2):  # the paper's two groups: the left neighbour first, or the right
            near_end, far_end = (until, since - 1) if side else (since - 1, until)
            near = _nearest(points, index, near_end, family, family)
            if near >= 0:
                far = _nearest(points, index, far_end, family, _family_at(points, near))
                if far >= 0:
                    distance = max(distance, _spread(points, near, far, since, until))
        points.distance[points.order[index]] = distance
    kept, other_end, beyond = since, until - 1, since - 1
    if below(rng, 2):
        kept, other_end, beyond = until - 1, since, until
    points.distance[points.order[kept]] = math.inf
    family = _family_at(points, kept)
    other = _nearest(points, other_end, beyond, family, family)
    if other >= 0:
        points.distance[points.order[other]] = math.inf


@kernel
def crowd(points: Points, rng: RandomState) -> None:
    """Give each point its crowding distance. `order` must sort them by level, then objective.

    Neighbours, and the two boundary points, are of different families (Liu et al., 4.2.2.2).
    With one point to a family this is the distance of NSGA-II.
    """
    since = 0
    for until in range(1, points.count + 1):
        level = points.level[points.order[since]]
        if until == points.count or points.level[points.order[until]] != level:
            _crowd_level(points, since, until, rng)
            since = until
