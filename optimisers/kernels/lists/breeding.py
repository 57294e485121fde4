"""Breeds children that take microseconds each: placed, justified, and improved on the graph."""

from __future__ import annotations

import math

from optimisers.kernels.dice import below
from optimisers.kernels.graphs.graph import Graph, link_queues
from optimisers.kernels.graphs.sequencing import Sequencer, resequence
from optimisers.kernels.lists.placing import Placer, Recipe, place_all
from optimisers.kernels.lists.population import Population, admit, conceive, sort_by_key
from optimisers.kernels.shop import lateness_cost
from optimisers.kernels.structs import Struct, inlined, kernel
from twin.model.arrays import Floats, Ints


class Breeder(Struct):
    """What turns a child into a schedule with a score."""

    population: Population
    placer: Placer
    recipe: Recipe
    step_cost: float  # of the makespan
    harm_cost: float
    pull: Floats  # per mode and step: no part of the objective, it favours an early load in a tie
    hold_chance: int  # in 16: that a child's operations wait for their planned starts

    promising_share: float  # of each kind of child, so many are worth more than one placing
    cutoff: Floats  # per kind: that quantile of how much worse than its parent a child is

    justifications: int  # the most for one child
    mirror: Placer  # of the shop with time running backwards
    mirror_recipe: Recipe
    turn: int  # the step at which the mirror's time is 0

    sequencer: Sequencer
    sequencing_work: int  # per child; 0 where the graph would mislead
    temperature: float


@inlined
def _placed_score(breeder: Breeder) -> float:
    placer, shop = breeder.placer, breeder.placer.shop
    score, harm = breeder.step_cost * placer.finish, placer.excess
    for operation in range(shop.size):
        mode, start, end = placer.mode[operation], placer.start[operation], placer.end[operation]
        score += shop.run_cost[mode] + breeder.pull[mode] * (start + end)
        score += shop.shift_cost[operation] * abs(start - shop.planned[operation])
        if shop.job_after[operation] < 0:
            score += lateness_cost(shop, operation, end)
            harm += max(0, end - shop.deadline[operation])
    return score + breeder.harm_cost * harm


@inlined
def _justify(breeder: Breeder) -> bool:
    """Reorder the recipe by the starts that the placer's schedule has when pushed to the right.

    No job may end later at a cost, so what has slack yields to what has none (Valls, Ballestín and
    Quintanilla 2005).
    """
    placer, mirror, population = breeder.placer, breeder.mirror, breeder.population
    shop, backwards, key = placer.shop, breeder.mirror_recipe, population.key
    for number in range(shop.free_count):
        operation = shop.free[number]
        key[operation], latest = -placer.end[operation], placer.finish
        if shop.job_after[operation] < 0:
            free_until = int(min(max(0.0, shop.due[operation]), shop.deadline[operation], latest))
            latest = max(placer.end[operation], free_until)
        backwards.not_before[operation] = max(0, breeder.turn - latest)
        backwards.mode[operation] = breeder.recipe.mode[operation] = placer.mode[operation]
    sort_by_key(population, key, backwards.order)
    if place_all(mirror, backwards) >= 0:
        return False
    for operation in range(shop.size):
        key[operation] = -mirror.end[operation]
    sort_by_key(population, key, breeder.recipe.order)
    return True


@inlined
def _is_promising(breeder: Breeder, score: float) -> bool:
    """Whether a child is among the better of its kind, and no copy. Tracks that quantile too."""
    kind, worse = breeder.population.kind, score - breeder.population.parent_score
    if worse == 0:
        return False
    promising = worse < breeder.cutoff[kind]
    cutoff = breeder.cutoff[kind] * (1 + 0.2 * (breeder.promising_share - promising))
    breeder.cutoff[kind] = min(max(cutoff, 1e-9 * breeder.harm_cost), 1e9 * breeder.harm_cost)
    return promising


@kernel
def develop(breeder: Breeder, justifications: int, screened: int) -> float:
    """Make the recipe's schedule the population's child. Returns its score; infinity if none."""
    population, placer, best = breeder.population, breeder.placer, math.inf
    placer.work = breeder.mirror.work = 0
    for left in range(justifications, -1, -1):
        score = _placed_score(breeder) if place_all(placer, breeder.recipe) < 0 else math.inf
        population.work += 5 * placer.shop.size
        if score >= best or (
            screened and left == justifications and not _is_promising(breeder, score)
        ):
            break
        best = score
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
        below(population.dice, 16) < breeder.hold_chance,
        below(population.dice, 4) == 0,
    )
    for number in range(shop.free_count):
        operation = shop.free[number]
        planned = int(shop.planned[operation] + 0.5)
        planned = planned if strictly else min(planned, population.key[operation])
        not_before[operation] = planned if held else 0
    return held


@kernel
def rear(breeder: Breeder, justifications: int, screened: int) -> None:
    """Develop the recipe, improve it on the graph, and offer it to the population."""
    population, sequencer = breeder.population, breeder.sequencer
    score = develop(breeder, justifications, screened)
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
def breed(breeder: Breeder, work: int) -> None:
    """Breed until the population has counted so much work."""
    while breeder.population.work < work:
        conceive(breeder.population, breeder.recipe)
        held = _hold(breeder, breeder.recipe.not_before)
        rear(breeder, 0 if held else breeder.justifications, 1)
