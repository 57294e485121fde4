"""Breeds children that take microseconds each: placed, justified, and improved on the graph."""

from __future__ import annotations

import math

from optimisers.kernels.graphs.graph import Graph, link_queues
from optimisers.kernels.graphs.sequencing import Sequencer, resequence
from optimisers.kernels.lists.placer import ActivityList, Placer
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.lists.population import Population, admit, conceive, sort_by_key
from optimisers.kernels.lists.scoring import Scorer, score_of
from optimisers.kernels.random_state import below
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints

DEVELOP, REAR, BREED = range(3)
"""Tasks: make the list the child; do that and offer it a place; or do so with new lists."""


class Breeder(Struct):
    """What turns a child into a schedule with a score."""

    population: Population
    placer: Placer
    activities: ActivityList
    scorer: Scorer
    best_score: float  # of all that were placed, without the pull, which can oust the best member
    best_start: Ints
    best_mode: Ints
    hold_chance: int  # in 16: that a child's operations wait for their planned starts
    swerve_chance: int  # and that they take another mode rather than wait

    promising_share: float  # of each kind of child, so many are worth more than one placing
    cutoff: Floats  # per kind: that quantile of how much worse than its parent a child is

    mirror: Placer  # of the shop with time running backwards
    mirror_activities: ActivityList
    turn: int  # the step at which the mirror's time is 0

    sequencer: Sequencer
    sequencing_work: int  # per child; 0 where the graph would mislead
    temperature: float


@inlined
def _justify(breeder: Breeder) -> bool:
    """Reorder the list by the starts that the placer's schedule has when pushed to the right.

    No job may end later at a cost, so what has slack yields to what has none (Valls, Ballestín and
    Quintanilla 2005).
    """
    placer, mirror, population = breeder.placer, breeder.mirror, breeder.population
    shop, backwards, key = placer.shop, breeder.mirror_activities, population.key
    for number in range(shop.free_count):
        operation = shop.free[number]
        key[operation], latest = -placer.end[operation], placer.finish
        if shop.job_after[operation] < 0:
            free_until = int(min(max(0.0, shop.due[operation]), shop.deadline[operation], latest))
            latest = max(placer.end[operation], free_until)
        backwards.not_before[operation] = max(0, breeder.turn - latest)
        backwards.mode[operation] = breeder.activities.mode[operation] = placer.mode[operation]
    sort_by_key(population, key, backwards.order)
    if place_all(mirror, backwards) >= 0:
        return False
    for operation in range(shop.size):
        key[operation] = -mirror.end[operation]
    sort_by_key(population, key, breeder.activities.order)
    return True


@inlined
def _is_promising(breeder: Breeder, score: float) -> bool:
    """Whether a child is among the better of its kind, and no copy. Tracks that quantile too."""
    kind, worse = breeder.population.kind, score - breeder.population.parent_score
    if worse == 0:
        return False
    promising = worse < breeder.cutoff[kind]
    cutoff = breeder.cutoff[kind] * (1 + 0.2 * (breeder.promising_share - promising))
    scale = breeder.scorer.harm_cost
    breeder.cutoff[kind] = min(max(cutoff, 1e-9 * scale), 1e9 * scale)
    return promising


@inlined
def _keep_if_best(breeder: Breeder, score: float) -> None:
    if score < breeder.best_score:
        breeder.best_score = score
        for operation in range(breeder.placer.shop.size):
            breeder.best_start[operation] = breeder.placer.start[operation]
            breeder.best_mode[operation] = breeder.placer.mode[operation]


@kernel
def _develop(breeder: Breeder, justifications: int, screened: bool) -> float:
    """Make the list's schedule the population's child. Returns its score; infinity if none."""
    population, placer, best = breeder.population, breeder.placer, math.inf
    placer.work = breeder.mirror.work = 0
    for left in range(justifications, -1, -1):
        fits = place_all(placer, breeder.activities) < 0
        score = score_of(breeder.scorer, placer) if fits else math.inf
        population.work += 5 * placer.shop.size
        _keep_if_best(breeder, score - breeder.scorer.pulled)
        if score >= best or (
            screened and left == justifications and not _is_promising(breeder, score)
        ):
            break
        best, population.child_peak = score, breeder.scorer.peak
        for operation in range(placer.shop.size):
            population.child_start[operation] = placer.start[operation]
            population.child_mode[operation] = placer.mode[operation]
        if left == 0 or not _justify(breeder):
            break
    population.work += placer.work + breeder.mirror.work
    return best


@kernel
def child_to_graph(population: Population, graph: Graph) -> None:
    """Load the child into a graph."""
    for operation in range(graph.shop.size):
        graph.order[operation] = population.pins_first[operation]
        graph.mode[operation] = population.child_mode[operation]
    sort_by_key(population, population.child_start, graph.order)
    link_queues(graph)
    graph.best_cost = math.inf
    population.work += 8 * graph.shop.size


@kernel
def child_from_graph(population: Population, graph: Graph) -> float:
    """Make the best schedule that the graph has had the child. Returns its score."""
    for operation in range(graph.shop.size):
        mode = population.child_mode[operation] = graph.best_mode[operation]
        population.child_start[operation] = graph.best_end[operation] - graph.shop.steps[mode]
    return graph.best_cost


@inlined
def _hold(breeder: Breeder, not_before: Ints) -> bool:
    """Perhaps let operations wait for their planned starts, or for their keys where sooner."""
    population, shop = breeder.population, breeder.population.shop
    held, strictly = (
        below(population.rng, 16) < breeder.hold_chance,
        below(population.rng, 4) == 0,
    )
    for number in range(shop.free_count):
        operation = shop.free[number]
        planned = int(shop.planned[operation] + 0.5)
        planned = planned if strictly else min(planned, population.key[operation])
        not_before[operation] = planned if held else 0
    return held


@kernel
def _rear(breeder: Breeder, score: float) -> None:
    """Improve the child on the graph, and offer it to the population."""
    population, sequencer = breeder.population, breeder.sequencer
    if score == math.inf:
        return
    if breeder.sequencing_work:
        child_to_graph(population, sequencer.graph)
        for stage in range(3, -1, -1):
            sequencer.temperature = breeder.temperature * (stage + 0.1) / 3
            population.work += resequence(sequencer, breeder.sequencing_work >> 2)
        score = child_from_graph(population, sequencer.graph)
    admit(population, score)


@kernel
def breed(breeder: Breeder, task: int, justifications: int, work: int) -> float:
    """Do a task, and BREED until the population has counted `work`. Returns the last score.

    The tasks share one entry because each entry compiles all of the placing again.
    """
    population = breeder.population
    while True:
        held = False
        if task == BREED:
            conceive(population, breeder.activities)
            breeder.placer.peak_target = population.child_peak
            breeder.placer.may_swerve = below(population.rng, 16) < breeder.swerve_chance
            held = _hold(breeder, breeder.activities.not_before)
        score = _develop(breeder, 0 if held else justifications, task == BREED)
        if task != DEVELOP:
            _rear(breeder, score)
        if task != BREED or population.work >= work:
            return score
