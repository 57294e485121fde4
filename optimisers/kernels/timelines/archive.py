"""Keeps the schedules tried on a timeline that no other beats on both of two figures."""

from __future__ import annotations

import math

from optimisers.kernels.routes import lateness_cost
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.load import cost_of
from optimisers.kernels.timelines.timeline import Timeline
from twin.model.arrays import MAKESPAN, PEAK, SHIFTED, TARDINESS, Floats, Ints

SEPARABLE = (TARDINESS, MAKESPAN, PEAK, SHIFTED)
"""The figures whose part of the cost can be read off. One of the two must be among them."""
_ROUNDING = 1e-6


class Archive(Struct):
    """Per place. An empty place has infinite figures. With no places, nothing is kept."""

    places: int
    figure: int  # which the first is
    first_weight: float
    second_weight: float
    first: Floats
    second: Floats
    is_new: Ints  # it was met here, so its schedule is kept
    start: Ints  # per place and node, as are the next two
    mode: Ints
    policy: Ints


@inlined
def _first_cost(archive: Archive, line: Timeline) -> float:
    shop, trial, cost = line.shop, line.trial, 0.0
    if archive.figure == MAKESPAN:
        return shop.makespan_cost * line.load.totals.makespan
    if archive.figure == PEAK:
        return shop.peak_cost * line.load.totals.peak_kw
    operation = 0
    while operation < shop.size:
        if archive.figure == TARDINESS:
            operation = shop.job_last[operation]
            cost += lateness_cost(shop, operation, trial.end[operation])
        else:
            cost += shop.shift_cost[operation] * abs(
                trial.start[operation] - shop.planned[operation]
            )
        operation += 1
        line.load.work += 2
    return cost


@kernel
def offer(archive: Archive, line: Timeline) -> None:
    """Keep an assessed trial unless one is as good, and drop those that it beats."""
    cost = _first_cost(archive, line)
    first = cost / archive.first_weight
    second = (cost_of(line.shop, line.load.totals) - cost) / archive.second_weight
    for place in range(archive.places):
        if (
            archive.first[place] <= first + _ROUNDING
            and archive.second[place] <= second + _ROUNDING
        ):
            line.load.work += place
            return
    free, nodes = -1, line.shop.size + line.shop.machines
    for place in range(archive.places):
        if (
            first <= archive.first[place] + _ROUNDING
            and second <= archive.second[place] + _ROUNDING
        ):
            archive.first[place] = archive.second[place] = math.inf
            archive.is_new[place] = 0
            free = place if free < 0 else free
    if free >= 0:
        archive.first[free], archive.second[free], archive.is_new[free] = first, second, 1
        for node in range(nodes):
            archive.start[free * nodes + node] = line.trial.start[node]
            archive.mode[free * nodes + node] = line.trial.mode[node]
            archive.policy[free * nodes + node] = line.trial.policy[node]
    line.load.work += 2 * archive.places + nodes
