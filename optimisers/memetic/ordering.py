"""The first stage: breeds orders and modes, for the terms that gain from ending sooner."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from optimisers.kernels.graphs.tabu import tabu_search
from optimisers.kernels.lists import population as kinds
from optimisers.kernels.lists.breeding import (
    BREED,
    DEVELOP,
    REAR,
    Breeder,
    breed,
    child_from_graph,
    child_to_graph,
)
from optimisers.kernels.lists.placer import ANY_MODE, ActivityList, Rooms
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.lists.population import admit, conceive
from optimisers.kernels.structs import ints
from optimisers.memetic.candidates import Candidate
from optimisers.memetic.graphs import new_graph, new_sequencer, new_tabu
from optimisers.memetic.placers import has_mirror, lowest_peak, mirrored, new_placer
from optimisers.memetic.populations import members, menu_of, mingle, new_population, spread_of
from optimisers.memetic.seeds import JOHNSON, balanced_modes, ruled
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import Strategy, new_scorer
from optimisers.memetic.threads import ThreadBudget, Threads
from twin.model.arrays import Ints

_ROUNDS, _SHORTEST_ROUND = 60, 2_000_000
_FOUNDING_SHARE = 0.4
_SPACING = 0.3
"""At first, members must differ by this share of what the founders do."""
_SWERVE_CHANCE = 4
"""In 16. It is not for the makespan, where taking the first free machine narrows the search."""
_LIST_WORK = 80_000
"""What Python spends on a child that it handles itself."""
_MUTATIONS = {kinds.SHIFT_JOB: 2, kinds.TRADE_JOBS: 1, kinds.NUDGE: 1, kinds.RUSH_JOB: 1}
_MENU = {kinds.MIX_JOBS: 4, kinds.BLEND: 1, kinds.SPLICE: 2} | _MUTATIONS
_STEADY_MENU = (
    {kinds.MIX_JOBS: 1, kinds.SPLICE: 1} | _MUTATIONS | {kinds.NUDGE: 5, kinds.RUSH_JOB: 2}
)
_TABU_MENU = {kinds.MIX_JOBS: 2, kinds.BLEND: 7, kinds.SHIFT_JOB: 1}
_LOAD_MENU = {kinds.JOIN_LOAD: 2, kinds.SHIFT_LOAD: 1}


class Effort(NamedTuple):
    """How a budget is divided between the number of children and the care of each."""

    places: int
    justifications: int
    tabu_work: int = 0
    sequencing_work: int = 0


def effort_for(
    site: Site, strategy: Strategy, on_graph: bool, work: float, thread_count: int
) -> Effort:
    """For `work` on each thread. The population grows with the root of the number of children."""
    size = site.shop.size
    placing_work = size * (300 if site.problem.rules else 130 if site.limited else 50)
    justifications = int(min(1 if on_graph else 3, work / placing_work / 40)) * has_mirror(
        site.shop
    )
    # Tabu search leaves speeds alone, and in a small shop no rule sets them well beforehand.
    if on_graph and strategy.makespan_only and not (strategy.modes_cost and size < 400):
        depth = 0.07 if strategy.flexible and not strategy.modes_cost else 0.4
        tabu_work = int(min(work / 3, depth * size * math.sqrt(work))) + 1
        places = 0.6 * math.sqrt(work * thread_count / tabu_work)
        return Effort(int(np.clip(places, 2, 200)), justifications, tabu_work=tabu_work)
    sequencing_work = int(
        on_graph * min(work / 20, np.clip(150 * math.sqrt(work / 1e9), 150, 400) * size)
    )
    children = (
        work * thread_count / (placing_work * (1 + 2 * min(justifications, 2)) + sequencing_work)
    )
    places = math.sqrt(children * 100 / size) / 3
    return Effort(int(np.clip(places, 2, 200)), justifications, sequencing_work=sequencing_work)


class Ordering:
    """The population of the first stage. Each thread breeds a copy, and they mingle each round."""

    def __init__(
        self, site: Site, strategy: Strategy, rooms: Rooms, threads: Threads, effort: Effort
    ) -> None:
        self.site, self.strategy, self.rooms = site, strategy, rooms
        self.threads, self.effort = threads, effort
        self.mirror = mirrored(site.shop, rooms) if effort.justifications else (site.shop, rooms, 0)
        self.workers = [_Worker(self, budget) for budget in threads.budgets]
        self.population = self.workers[0].population

    def run(self, seeds: Sequence[Candidate], until: float, enough: float) -> None:
        """Breed until a time, or until a member's score is down to `enough`."""
        threads, lead = self.threads, self.threads.lead
        populations = [worker.population for worker in self.workers]
        founded = lead.now + _FOUNDING_SHARE * (until - lead.now)
        threads.each(partial(_Worker.found, seeds=seeds, until=founded), self.workers)
        mingle(populations)
        spacing, began = _SPACING * spread_of(self.population), lead.now
        length = max((until - began) / _ROUNDS, _SHORTEST_ROUND)
        while lead.is_before(until) and enough < self.population.score.min() < math.inf:
            for population in populations:
                population.spacing = spacing * max(0, until - lead.now) / (until - began)
            ends = min(until, lead.now + length)
            threads.each(partial(_Worker.breed, until=ends, latest=until), self.workers)
            mingle(populations)

    def best_placed(self) -> list[tuple[Ints, Ints]]:
        """The starts and modes of the best list that each thread has placed, member or not."""
        breeders = (worker.breeder for worker in self.workers)
        return [
            (each.best_start, each.best_mode) for each in breeders if each.best_score < math.inf
        ]

    def schedules(self) -> Iterator[tuple[Ints, Ints]]:
        """The members' starts and modes, the best first. Only the first thread may ask."""
        placer = new_placer(self.site.shop, self.rooms)
        for start, mode in members(self.population):
            if not self.effort.tabu_work and not self.effort.sequencing_work:
                yield start, mode
            # The graph sees no limit, and may delay a pin.
            elif place_all(placer, self.site.activity_list(start, mode)) < 0:
                yield placer.start, mode


class _Worker:
    """One thread's part."""

    def __init__(self, stage: Ordering, budget: ThreadBudget) -> None:
        site, strategy, shop, effort = stage.site, stage.strategy, stage.site.shop, stage.effort
        self.stage, self.budget = stage, budget
        menu = _TABU_MENU if effort.tabu_work else _STEADY_MENU if strategy.steady else _MENU
        menu = menu | _LOAD_MENU if shop.batches.count else menu
        self.population = new_population(site, budget.rng, effort.places, menu_of(menu))
        self.population.lowest_peak = lowest_peak(shop, stage.rooms)
        self.graph = new_graph(site)
        self.tabu = new_tabu(self.graph, budget.rng, strategy.step_cost)
        mirror_shop, mirror_rooms, turn = stage.mirror
        self.breeder = Breeder(
            population=self.population,
            placer=new_placer(shop, stage.rooms, strategy.haste),
            activities=site.activity_list(shop.job_first, ints(shop.size)),
            scorer=new_scorer(site, strategy),
            best_score=math.inf,
            best_start=ints(shop.size),
            best_mode=ints(shop.size),
            hold_chance=14 if strategy.steady else 8 * shop.shift_cost.any(),
            swerve_chance=_SWERVE_CHANCE * (strategy.flexible and not strategy.makespan_only),
            promising_share=0.2,
            cutoff=np.full(kinds.KINDS, 10 * strategy.scale),
            mirror=new_placer(mirror_shop, mirror_rooms),
            mirror_activities=_backwards_list(site, turn),
            turn=turn,
            sequencer=new_sequencer(self.graph, budget.rng, strategy.step_cost, strategy.harm_cost),
            sequencing_work=effort.sequencing_work,
            temperature=strategy.order_scale * (0.15 if shop.late_cost.any() else 0.0075),
        )

    def found(self, seeds: Sequence[Candidate], until: float) -> None:
        """Fill this thread's share of the places: from seeds, and mostly from the best rule."""
        stage, budget, site = self.stage, self.budget, self.stage.site
        thread_count, strategy = len(stage.workers), stage.strategy
        for seed in seeds[budget.number :: thread_count]:
            self._rear(site.activity_list(seed.start, seed.mode, seed.start), until)
            if not budget.is_before(until):
                return
        mode = ints(site.shop.size, ANY_MODE)
        has_time = until - budget.now > 2e7 + 5e3 * len(mode)
        if strategy.flexible and strategy.makespan_only and has_time:
            mode = balanced_modes(site, strategy.step_cost, budget.random)
            self._count(20 * _LIST_WORK + 1500 * len(mode))
        scores: list[float] = []
        rules = JOHNSON + strategy.makespan_only
        while len(scores) < rules and budget.is_before(until):
            self.breeder.activities = ruled(site, len(scores), mode, budget.random)
            scores.append(breed(self.breeder, DEVELOP, min(1, stage.effort.justifications), 0))
            self._count(_LIST_WORK)
        for number in range(budget.number, max(stage.effort.places, thread_count), thread_count):
            if not scores or (number >= thread_count and not budget.is_before(until)):
                return
            rule = int(np.argmin(scores)) if number % 4 < 3 else int(budget.random.integers(rules))
            self._rear(ruled(site, rule, mode, budget.random, noise=min(1, number / 16)), until)

    def breed(self, until: float, latest: float) -> None:
        """Breed until a time. A long child that is begun by then may take until `latest`."""
        tabu_work, activities = self.stage.effort.tabu_work, self.breeder.activities
        if not tabu_work:
            for _, work in self.budget.batches(until, 4):
                breed(self.breeder, BREED, self.stage.effort.justifications, work)
                self._count(0)
            return
        activities.not_before[self.stage.site.shop.free] = 0
        while True:
            conceive(self.population, activities)
            self._rear(activities, latest)
            if not self.budget.is_before(until - tabu_work / 2):
                return

    def _rear(self, activities: ActivityList, latest: float) -> None:
        effort, budget, shop = self.stage.effort, self.budget, self.stage.site.shop
        self.breeder.activities = activities
        if not effort.tabu_work:
            breed(self.breeder, REAR, effort.justifications, 0)
        elif breed(self.breeder, DEVELOP, effort.justifications, 0) < math.inf:
            child_to_graph(self.population, self.graph)
            # Leaning towards short modes, by a different amount each time, frees room for later.
            lean = 0.8 * budget.random.random() * shop.steps
            self.tabu.mode_price = shop.run_cost / self.tabu.step_cost + lean
            self.tabu.iteration += 1000  # forgets the last child's bans
            budget.spend(tabu_search(self.tabu, 1))
            for _, work in budget.batches(min(latest, budget.now + effort.tabu_work), 2):
                budget.spend(tabu_search(self.tabu, work))
            admit(self.population, child_from_graph(self.population, self.graph))
        self._count(_LIST_WORK)

    def _count(self, python_work: int) -> None:
        self.budget.spend(self.population.work + python_work)
        self.population.work = 0


def _backwards_list(site: Site, turn: int) -> ActivityList:
    """A list whose pins are where the mirror sees them."""
    operations, pins = site.problem.operations, site.pins[::-1]
    activities = site.activity_list(operations.job, ints(site.shop.size))
    activities.order[: len(pins)] = pins
    ends = operations.pinned_start[pins] + site.shop.steps[operations.planned_mode[pins]]
    activities.not_before[pins] = np.maximum(0, turn - ends)
    return activities
