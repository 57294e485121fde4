"""The genetic algorithm that levels a schedule's load. A gene is an operation's start step."""

from __future__ import annotations

import math

from optimisers.kernels.random_state import RandomState, below, uniform
from optimisers.kernels.shop import changeover, next_open
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.published.kernels.counter import DONE, is_spent
from optimisers.published.kernels.decoding import (
    DecodedSchedule,
    Snapshots,
    set_start,
    take_snapshot,
)
from optimisers.published.kernels.operators import sort_by
from twin.model.arrays import Floats, Ints


class Leveller(Struct):
    decoded: DecodedSchedule
    snapshots: Snapshots  # each new best in turn
    rng: RandomState
    members: int
    tournament: int
    elites: int
    crossover: float
    mutation: float
    harm_cost: float  # per kW·step above a limit, and per step past a deadline

    # Per operation.
    relation: Ints  # the paper's relation seed: its place in its job, from 0
    steps: Ints
    earliest: Ints
    latest: Ints  # leaves room for the rest of its job before the deadline
    first_like: Ints  # one entry more
    like_mode: Ints  # its modes on like machines, the original one first
    best_genes: Ints

    genes: Ints  # per row and operation; two generations of rows
    fitness: Floats  # per row
    rows: Ints  # this generation's, then the next one's
    best: float
    improvements: int

    order: Ints
    start_key: Floats
    machine_kw: Floats  # per machine: what it idles at by now
    jump_kw: Floats  # per step: how much the load rises at its start


@inlined
def _first_start(leveller: Leveller, at: int, operation: int) -> int:
    """The right side of equation 4, for the genome that begins at `at`."""
    if leveller.relation[operation] == 0:
        return leveller.earliest[operation]
    finish = leveller.genes[at + operation - 1] + leveller.steps[operation - 1]
    return max(leveller.earliest[operation], finish)


@kernel
def mutate(leveller: Leveller, row: int, chance: float) -> None:
    """Redraw each gene with some chance (equation 1), and put the jobs in order (equation 4)."""
    size = leveller.decoded.routes.shop.size
    for operation in range(size):
        first, gene = _first_start(leveller, row * size, operation), row * size + operation
        if uniform(leveller.rng) < chance:
            choices = leveller.latest[operation] - first + 1
            leveller.genes[gene] = first + below(leveller.rng, choices)
        else:
            leveller.genes[gene] = max(first, leveller.genes[gene])


@inlined
def _is_free(decoded: DecodedSchedule, operation: int, mode: int, start: int) -> bool:
    shop = decoded.routes.shop
    machine = shop.machine[mode]
    previous = decoded.last[machine]
    if shop.pinned[operation] > 0 and (previous >= shop.size or shop.pinned[previous] > 0):
        return True
    setup = changeover(shop, machine, previous, operation)
    return start - setup >= decoded.end[previous] and (
        shop.pinned[operation] > 0
        or next_open(shop, machine, start, setup, shop.steps[mode]) == start
    )


@kernel
def _assign_machines(leveller: Leveller, row: int) -> bool:
    """In order of time, give each operation a free machine of its pool (equation 7)."""
    decoded, shop = leveller.decoded, leveller.decoded.routes.shop
    for operation in range(shop.size):
        leveller.start_key[operation] = leveller.genes[row * shop.size + operation]
    sort_by(leveller.order, 0, shop.size, leveller.start_key)
    for machine in range(shop.machines):
        decoded.last[machine] = shop.size + machine
    for index in range(shop.size):
        operation = leveller.order[index]
        start, like = leveller.genes[row * shop.size + operation], leveller.first_like[operation]
        while not _is_free(decoded, operation, leveller.like_mode[like], start):
            like += 1
            if like == leveller.first_like[operation + 1]:
                return False
        decoded.mode[operation] = leveller.like_mode[like]
        set_start(decoded, operation, start)
        decoded.last[shop.machine[decoded.mode[operation]]] = operation
    return True


@kernel
def _draw_load(leveller: Leveller) -> int:
    """Note where the machines' load changes (equation 8). Returns the steps that it covers."""
    decoded, shop, jump_kw = leveller.decoded, leveller.decoded.routes.shop, leveller.jump_kw
    steps = shop.cover
    for machine in range(shop.machines):
        is_off = decoded.routes.opens_off[machine] or (
            decoded.last[machine] >= shop.size and not shop.on_after_last[machine]
        )
        leveller.machine_kw[machine] = shop.off_kw[machine] if is_off else shop.lead_kw[machine]
        jump_kw[0] += leveller.machine_kw[machine]
    for index in range(shop.size):
        operation = leveller.order[index]
        mode, step = decoded.mode[operation], decoded.start[operation]
        machine = shop.machine[mode]
        kw = leveller.machine_kw[machine]
        for segment in range(shop.first_segment[mode], shop.first_segment[mode + 1]):
            jump_kw[step] += shop.segment_kw[segment] - kw
            kw = shop.segment_kw[segment]
            step += shop.segment_steps[segment]
        goes_off = operation == decoded.last[machine] and not shop.on_after_last[machine]
        idle_kw = shop.off_kw[machine] if goes_off else shop.idle_after_kw[mode]
        jump_kw[step] += idle_kw - kw
        leveller.machine_kw[machine], steps = idle_kw, max(steps, step)
    return steps


@kernel
def fitness_of(leveller: Leveller, row: int) -> float:
    """The load's variance (equation 9), plus a charge for harm. An invalid genome's is inf."""
    if not _assign_machines(leveller, row):
        return math.inf
    shop, steps = leveller.decoded.routes.shop, _draw_load(leveller)
    decoded, routes = leveller.decoded, leveller.decoded.routes
    machines_kw = total = squares = harm = 0.0
    for job in range(routes.jobs):
        harm += max(0, decoded.end[routes.first_operation[job + 1] - 1] - routes.deadline[job])
    step, interval, energy = 0, 0, shop.drawn
    while step < steps:
        until = min(steps, (interval + 1) * shop.interval_steps - shop.interval_lead)
        while step < until:
            machines_kw += leveller.jump_kw[step]
            leveller.jump_kw[step] = 0.0
            kw = max(0.0, machines_kw + shop.other_kw[step])
            total += kw
            squares += kw * kw
            energy += kw
            harm += max(0.0, kw - shop.limit_kw[step])
            step += 1
        harm += max(0.0, energy - shop.interval_limit[interval])
        interval, energy = interval + 1, 0.0
    leveller.jump_kw[steps] = 0.0
    return squares / steps - (total / steps) * (total / steps) + leveller.harm_cost * harm


@kernel
def _evaluate(leveller: Leveller, row: int, counter: Ints) -> None:
    size = leveller.decoded.routes.shop.size
    fitness = leveller.fitness[row] = fitness_of(leveller, row)
    counter[DONE] += 1
    if fitness < leveller.best - 1e-9:
        take_snapshot(
            leveller.decoded, leveller.snapshots, leveller.improvements % leveller.snapshots.slots
        )
        leveller.best = fitness
        leveller.improvements += 1
        for operation in range(size):
            leveller.best_genes[operation] = leveller.genes[row * size + operation]


@kernel
def _tournament(leveller: Leveller) -> int:
    winner = leveller.rows[below(leveller.rng, leveller.members)]
    for _ in range(leveller.tournament - 1):
        rival = leveller.rows[below(leveller.rng, leveller.members)]
        if leveller.fitness[rival] < leveller.fitness[winner]:
            winner = rival
    return winner


@kernel
def cross(leveller: Leveller, first: int, second: int, couple: int, share: float) -> None:
    """Uniform crossover into the two rows at `couple`: the parents trade `share` of their genes."""
    size, genes = leveller.decoded.routes.shop.size, leveller.genes
    son, daughter = leveller.rows[couple] * size, leveller.rows[couple + 1] * size
    for operation in range(size):
        one, other = genes[first * size + operation], genes[second * size + operation]
        if one != other and uniform(leveller.rng) < share:
            one, other = other, one
        genes[son + operation], genes[daughter + operation] = one, other


@kernel
def _breed(leveller: Leveller, counter: Ints) -> None:
    """One turn of the inner loop. The elites keep their rows; children take the other places."""
    rows, members, elites = leveller.rows, leveller.members, leveller.elites
    sort_by(rows, 0, members, leveller.fitness)
    for couple in range(members, 2 * members - elites, 2):
        share = 0.5 if uniform(leveller.rng) < leveller.crossover else 0.0
        cross(leveller, _tournament(leveller), _tournament(leveller), couple, share)
        for child in range(couple, min(couple + 2, 2 * members - elites)):
            if is_spent(counter):
                return
            mutate(leveller, rows[child], leveller.mutation)
            _evaluate(leveller, rows[child], counter)
    for member in range(elites, members):
        child = members + member - elites
        rows[member], rows[child] = rows[child], rows[member]


@kernel
def outer_loop(leveller: Leveller, generations: int, counter: Ints) -> None:
    """Evolve a random population that also holds the best genome so far."""
    size = leveller.decoded.routes.shop.size
    for member in range(leveller.members):
        if is_spent(counter):
            return
        row = leveller.rows[member]
        if member == 0:
            for operation in range(size):
                leveller.genes[row * size + operation] = leveller.best_genes[operation]
        else:
            mutate(leveller, row, 1.0)
        _evaluate(leveller, row, counter)
    for _ in range(generations):
        if is_spent(counter):
            return
        _breed(leveller, counter)
