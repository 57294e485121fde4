"""The first stage: breeds orders and modes, for the terms that gain from ending sooner."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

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
from optimisers.kernels.lists.placing import ANY_MODE, Recipe, Rooms
from optimisers.kernels.lists.population import admit, conceive
from optimisers.kernels.structs import ints
from optimisers.memetic.graphs import new_graph, new_sequencer, new_tabu
from optimisers.memetic.herd import menu_of, mingle, new_population, spread_of
from optimisers.memetic.pace import Crew, Pace
from optimisers.memetic.placers import mirrored, new_placer
from optimisers.memetic.seeds import RULES, balanced_modes, ruled
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import K, Strategy
from optimisers.memetic.timing import Candidate

_ROUNDS = 60


class Ordering:
    """The population of the first stage. Each thread breeds a copy, and they mingle each round."""

    def __init__(
        self,
        site: Site,
        strategy: Strategy,
        rooms: Rooms,
        crew: Crew,
        work: float,
        places: int | None,
    ) -> None:
        """`work` is about how much each thread will do."""
        size, threads = site.shop.size, len(crew.paces)
        self.site, self.strategy, self.rooms, self.crew = site, strategy, rooms, crew
        on_graph = not site.limited and not strategy.steady and strategy.order_scale > 0
        self.tabu_work = self.sequencing_work = 0
        placing_work = size * (130 if site.limited else 50)
        self.justifications = int(
            min(K.get("j", 3 if site.limited else 1), work / placing_work / 40)
        )
        child_work = placing_work * (1 + 2 * min(self.justifications, 2))
        if (
            on_graph
            and strategy.makespan_only
            and not K.get("notabu", strategy.modes_cost and size < 300)
        ):
            self.tabu_work = int(
                min(
                    work / 3,
                    K.get("tw", 1)
                    * 0.4
                    * size
                    * math.sqrt(work)
                    / (6 if strategy.flexible and not strategy.modes_cost else 1),
                )
            )
            children = work * threads / max(1, self.tabu_work)
            fitting = children**0.5 * 0.6
        else:
            self.sequencing_work = int(on_graph * min(work / 20, K.get("L", 400) * size))
            children = work * threads / (child_work + self.sequencing_work)
            fitting = children**0.5 * (100 / size) ** 0.5 / (8 if site.limited else 3)
        self.places = places or K.get("P") or int(min(max(fitting * K.get("pf", 1), 2), 200))
        self.mirror = mirrored(site.shop, rooms) if self.justifications else (site.shop, rooms, 0)
        self.hands = [_Hand(self, pace) for pace in crew.paces]
        self.population = self.hands[0].population

    def run(self, seeds: Sequence[Candidate], until: float, enough: float = -math.inf) -> None:
        """Breed until a time, or until a member scores `enough`."""
        crew, lead = self.crew, self.crew.lead
        populations, began = [hand.population for hand in self.hands], lead.now
        crew.each(
            partial(_Hand.found, seeds=seeds, until=began + 0.4 * (until - began)), self.hands
        )
        mingle(populations)
        spacing, began = spread_of(self.population) * K.get("D", 0.3), lead.now
        length = max((until - began) / _ROUNDS, 2e6)
        while lead.is_before(until) and enough < self.population.score.min() < math.inf:
            done = (lead.now - began) / (until - began)
            for population in populations:
                population.spacing = spacing * max(0, 1 - done) ** K.get("pw", 1)
            crew.each(
                partial(_Hand.breed, until=min(until, lead.now + length), latest=until), self.hands
            )
            mingle(populations)


class _Hand:
    """One thread's part."""

    def __init__(self, stage: Ordering, pace: Pace) -> None:
        site, strategy, shop = stage.site, stage.strategy, stage.site.shop
        self.stage, self.pace = stage, pace
        shares = {
            kinds.MIX_JOBS: 4,
            kinds.BLEND: 1,
            kinds.SPLICE: 1,
            kinds.SHIFT_JOB: 2,
            kinds.TRADE_JOBS: 1,
            kinds.NUDGE: 1,
            kinds.RUSH_JOB: 1,
        }
        if stage.tabu_work:
            shares = {kinds.MIX_JOBS: 2, kinds.BLEND: 7, kinds.SHIFT_JOB: 1}
        if "menu" in K:
            shares = dict(enumerate(K["menu"]))
        self.population = new_population(site, pace.dice, stage.places, menu_of(shares))
        self.graph = new_graph(site)
        mirror_shop, mirror_rooms, turn = stage.mirror
        operations, kwh = site.problem.operations, site.problem.modes.kwh + 1e-9
        backwards = site.recipe(operations.job, ints(shop.size))
        pins = site.pins[::-1]
        backwards.order[: len(pins)] = pins
        ends = operations.pinned_start[pins] + shop.steps[operations.planned_mode[pins]]
        backwards.not_before[pins] = np.maximum(0, turn - ends)
        harm_cost = 1e3 * strategy.scale
        self.breeder = Breeder(
            population=self.population,
            placer=new_placer(shop, stage.rooms, strategy.haste),
            recipe=site.recipe(operations.job, ints(shop.size)),
            step_cost=strategy.step_cost,
            harm_cost=harm_cost,
            pull=kwh / kwh.mean() / shop.size / 2 * strategy.step_cost * K.get("pull", 0.3),
            hold_chance=K.get("hold", 14) if strategy.steady else 0,
            justifications=stage.justifications,
            mirror=new_placer(mirror_shop, mirror_rooms),
            mirror_recipe=backwards,
            turn=turn,
            sequencer=new_sequencer(self.graph, pace.dice, strategy.step_cost, harm_cost),
            sequencing_work=stage.sequencing_work,
            temperature=K.get("hot", 0.15)
            * (strategy.order_scale if shop.late_cost.any() else strategy.order_scale / 20),
        )
        self.tabu = new_tabu(self.graph, pace.dice, strategy.step_cost)

    def found(self, seeds: Sequence[Candidate], until: float) -> None:
        """Fill this thread's share of the places: from seeds, each rule, then the best rule."""
        stage, pace, site = self.stage, self.pace, self.stage.site
        threads, strategy = len(stage.hands), stage.strategy
        for seed in seeds[pace.number :: threads]:
            self._rear(site.recipe(seed.start, seed.mode, seed.start), until)
            if not pace.is_before(until):
                return
        mode = ints(site.shop.size, ANY_MODE)
        if (
            strategy.flexible
            and strategy.makespan_only
            and until - pace.now > 2e7 + 2e4 * len(mode)
        ):
            mode = balanced_modes(site, strategy.step_cost, pace.random)
        scores: list[float] = []
        while len(scores) < RULES and pace.is_before(until):
            self.breeder.recipe = ruled(site, len(scores), mode, pace.random)
            scores.append(develop(self.breeder, min(1, stage.justifications)))
            self._count(100_000)
        for number in range(pace.number, max(stage.places, threads), threads):
            if not scores or (number >= threads and not pace.is_before(until)):
                return
            rule = int(np.argmin(scores)) if number % 4 < 3 else int(pace.random.integers(RULES))
            noise = K.get("noise", 1) * min(1, number / 16)
            self._rear(ruled(site, rule, mode, pace.random, noise), until)

    def breed(self, until: float, latest: float) -> None:
        """Breed until a time. A long child that is begun by then may take until `latest`."""
        if not self.stage.tabu_work:
            for _, work in self.pace.batches(until, 4):
                breed(self.breeder, work)
                self._count()
            return
        begun = False
        while not begun or self.pace.is_before(until - self.stage.tabu_work / 2):
            conceive(self.population, self.breeder.recipe)
            self.breeder.recipe.not_before[self.stage.site.shop.free] = 0
            self._rear(self.breeder.recipe, latest)
            begun = True

    def _rear(self, recipe: Recipe, latest: float) -> None:
        stage, pace, shop = self.stage, self.pace, self.stage.site.shop
        self.breeder.recipe = recipe
        if not stage.tabu_work:
            rear(self.breeder, stage.justifications)
        elif develop(self.breeder, stage.justifications) < math.inf:
            child_to_graph(self.population, self.graph)
            # Leaning towards short modes, by a different amount each time, frees room for later.
            price = shop.run_cost / stage.strategy.step_cost
            self.tabu.mode_price = price + shop.steps * K.get("a", 0.8) * pace.random.random()
            self.tabu.iteration += 1000
            pace.spend(tabu_search(self.tabu, 1))
            for _, work in pace.batches(min(latest, pace.now + stage.tabu_work), 2):
                pace.spend(tabu_search(self.tabu, work))
            admit(self.population, child_from_graph(self.population, self.graph))
        self._count(60_000)

    def _count(self, python_work: int = 0) -> None:
        self.pace.spend(self.population.work + python_work)
        self.population.work = 0
