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
    Breeder,
    breed,
    child_from_graph,
    child_to_graph,
    develop,
    rear,
)
from optimisers.kernels.lists.placing import ANY_MODE, Recipe, Rooms, place_all
from optimisers.kernels.lists.population import admit, conceive
from optimisers.kernels.structs import ints
from optimisers.memetic.graphs import new_graph, new_sequencer, new_tabu
from optimisers.memetic.herd import members, menu_of, mingle, new_population, spread_of
from optimisers.memetic.pace import Crew, Pace
from optimisers.memetic.placers import mirrored, new_placer
from optimisers.memetic.seeds import RULES, balanced_modes, ruled
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import Strategy
from optimisers.memetic.timing import Candidate
from twin.model.arrays import Ints

_ROUNDS, _SHORTEST_ROUND = 60, 2_000_000
_FOUNDING_SHARE = 0.4
_SPACING = 0.3
"""At first, members must differ by this share of what the founders do."""
_RECIPE_WORK = 80_000
"""What Python spends on a child that it handles itself."""
_MUTATIONS = {kinds.SHIFT_JOB: 2, kinds.TRADE_JOBS: 1, kinds.NUDGE: 1, kinds.RUSH_JOB: 1}
_MENU = menu_of({kinds.MIX_JOBS: 4, kinds.BLEND: 1, kinds.SPLICE: 2} | _MUTATIONS)
_STEADY_MENU = menu_of(
    {kinds.MIX_JOBS: 1, kinds.SPLICE: 1} | _MUTATIONS | {kinds.NUDGE: 5, kinds.RUSH_JOB: 2}
)
_TABU_MENU = menu_of({kinds.MIX_JOBS: 2, kinds.BLEND: 7, kinds.SHIFT_JOB: 1})


class Effort(NamedTuple):
    """How a budget is divided between the number of children and the care of each."""

    places: int
    justifications: int
    tabu_work: int = 0
    sequencing_work: int = 0


def effort_for(site: Site, strategy: Strategy, on_graph: bool, work: float, threads: int) -> Effort:
    """For `work` on each thread. The population grows with the root of the number of children."""
    size = site.shop.size
    placing_work = size * (130 if site.limited else 50)
    justifications = int(min(1 if on_graph else 3, work / placing_work / 40))
    # Tabu search leaves speeds alone, and in a small shop no rule sets them well beforehand.
    if on_graph and strategy.makespan_only and not (strategy.modes_cost and size < 400):
        depth = 0.07 if strategy.flexible and not strategy.modes_cost else 0.4
        tabu_work = int(min(work / 3, depth * size * math.sqrt(work))) + 1
        places = 0.6 * math.sqrt(work * threads / tabu_work)
        return Effort(int(np.clip(places, 2, 200)), justifications, tabu_work=tabu_work)
    sequencing_work = int(on_graph * min(work / 20, 400 * size))
    children = work * threads / (placing_work * (1 + 2 * min(justifications, 2)) + sequencing_work)
    places = math.sqrt(children * 100 / size) / 3
    return Effort(int(np.clip(places, 2, 200)), justifications, sequencing_work=sequencing_work)


class Ordering:
    """The population of the first stage. Each thread breeds a copy, and they mingle each round."""

    def __init__(
        self, site: Site, strategy: Strategy, rooms: Rooms, crew: Crew, effort: Effort
    ) -> None:
        self.site, self.strategy, self.rooms = site, strategy, rooms
        self.crew, self.effort = crew, effort
        self.mirror = mirrored(site.shop, rooms) if effort.justifications else (site.shop, rooms, 0)
        self.hands = [_Hand(self, pace) for pace in crew.paces]
        self.population = self.hands[0].population

    def run(self, seeds: Sequence[Candidate], until: float, enough: float) -> None:
        """Breed until a time, or until a member's score is down to `enough`."""
        crew, lead = self.crew, self.crew.lead
        populations = [hand.population for hand in self.hands]
        founded = lead.now + _FOUNDING_SHARE * (until - lead.now)
        crew.each(partial(_Hand.found, seeds=seeds, until=founded), self.hands)
        mingle(populations)
        spacing, began = _SPACING * spread_of(self.population), lead.now
        length = max((until - began) / _ROUNDS, _SHORTEST_ROUND)
        while lead.is_before(until) and enough < self.population.score.min() < math.inf:
            for population in populations:
                population.spacing = spacing * max(0, until - lead.now) / (until - began)
            ends = min(until, lead.now + length)
            crew.each(partial(_Hand.breed, until=ends, latest=until), self.hands)
            mingle(populations)

    def schedules(self) -> Iterator[tuple[Ints, Ints]]:
        """The members' starts and modes, the best first. Only the first thread may ask."""
        placer = new_placer(self.site.shop, self.rooms)
        for start, mode in members(self.population):
            if not self.effort.tabu_work and not self.effort.sequencing_work:
                yield start, mode
            # The graph sees no limit, and may delay a pin.
            elif place_all(placer, self.site.recipe(start, mode)) < 0:
                yield placer.start, mode


class _Hand:
    """One thread's part."""

    def __init__(self, stage: Ordering, pace: Pace) -> None:
        site, strategy, shop, effort = stage.site, stage.strategy, stage.site.shop, stage.effort
        self.stage, self.pace = stage, pace
        menu = _TABU_MENU if effort.tabu_work else _STEADY_MENU if strategy.steady else _MENU
        self.population = new_population(site, pace.dice, effort.places, menu)
        self.graph = new_graph(site)
        self.tabu = new_tabu(self.graph, pace.dice, strategy.step_cost)
        mirror_shop, mirror_rooms, turn = stage.mirror
        kwh = site.problem.modes.kwh + 1e-9
        self.breeder = Breeder(
            population=self.population,
            placer=new_placer(shop, stage.rooms, strategy.haste),
            recipe=site.recipe(shop.job_first, ints(shop.size)),
            step_cost=strategy.step_cost,
            harm_cost=strategy.harm_cost,
            pull=0.25 * strategy.step_cost * kwh / kwh.mean() / shop.size,
            hold_chance=14 if strategy.steady else 0,
            promising_share=0.2,
            cutoff=np.full(kinds.RUSH_JOB + 1, 10 * strategy.scale),
            justifications=effort.justifications,
            mirror=new_placer(mirror_shop, mirror_rooms),
            mirror_recipe=_backwards_recipe(site, turn),
            turn=turn,
            sequencer=new_sequencer(self.graph, pace.dice, strategy.step_cost, strategy.harm_cost),
            sequencing_work=effort.sequencing_work,
            temperature=strategy.order_scale * (0.15 if shop.late_cost.any() else 0.0075),
        )

    def found(self, seeds: Sequence[Candidate], until: float) -> None:
        """Fill this thread's share of the places: from seeds, and mostly from the best rule."""
        stage, pace, site = self.stage, self.pace, self.stage.site
        threads, strategy = len(stage.hands), stage.strategy
        for seed in seeds[pace.number :: threads]:
            self._rear(site.recipe(seed.start, seed.mode, seed.start), until)
            if not pace.is_before(until):
                return
        mode = ints(site.shop.size, ANY_MODE)
        has_time = until - pace.now > 2e7 + 5e3 * len(mode)
        if strategy.flexible and strategy.makespan_only and has_time:
            mode = balanced_modes(site, strategy.step_cost, pace.random)
            self._count(20 * _RECIPE_WORK + 1500 * len(mode))
        scores: list[float] = []
        while len(scores) < RULES and pace.is_before(until):
            self.breeder.recipe = ruled(site, len(scores), mode, pace.random)
            scores.append(develop(self.breeder, min(1, stage.effort.justifications), 0))
            self._count(_RECIPE_WORK)
        for number in range(pace.number, max(stage.effort.places, threads), threads):
            if not scores or (number >= threads and not pace.is_before(until)):
                return
            rule = int(np.argmin(scores)) if number % 4 < 3 else int(pace.random.integers(RULES))
            self._rear(ruled(site, rule, mode, pace.random, noise=min(1, number / 16)), until)

    def breed(self, until: float, latest: float) -> None:
        """Breed until a time. A long child that is begun by then may take until `latest`."""
        tabu_work, recipe = self.stage.effort.tabu_work, self.breeder.recipe
        if not tabu_work:
            for _, work in self.pace.batches(until, 4):
                breed(self.breeder, work)
                self._count(0)
            return
        recipe.not_before[self.stage.site.shop.free] = 0
        while True:
            conceive(self.population, recipe)
            self._rear(recipe, latest)
            if not self.pace.is_before(until - tabu_work / 2):
                return

    def _rear(self, recipe: Recipe, latest: float) -> None:
        effort, pace, shop = self.stage.effort, self.pace, self.stage.site.shop
        self.breeder.recipe = recipe
        if not effort.tabu_work:
            rear(self.breeder, effort.justifications, 0)
        elif develop(self.breeder, effort.justifications, 0) < math.inf:
            child_to_graph(self.population, self.graph)
            # Leaning towards short modes, by a different amount each time, frees room for later.
            lean = 0.8 * pace.random.random() * shop.steps
            self.tabu.mode_price = shop.run_cost / self.tabu.step_cost + lean
            self.tabu.iteration += 1000  # forgets the last child's bans
            pace.spend(tabu_search(self.tabu, 1))
            for _, work in pace.batches(min(latest, pace.now + effort.tabu_work), 2):
                pace.spend(tabu_search(self.tabu, work))
            admit(self.population, child_from_graph(self.population, self.graph))
        self._count(_RECIPE_WORK)

    def _count(self, python_work: int) -> None:
        self.pace.spend(self.population.work + python_work)
        self.population.work = 0


def _backwards_recipe(site: Site, turn: int) -> Recipe:
    """A recipe whose pins are where the mirror sees them."""
    operations, pins = site.problem.operations, site.pins[::-1]
    recipe = site.recipe(operations.job, ints(site.shop.size))
    recipe.order[: len(pins)] = pins
    ends = operations.pinned_start[pins] + site.shop.steps[operations.planned_mode[pins]]
    recipe.not_before[pins] = np.maximum(0, turn - ends)
    return recipe
