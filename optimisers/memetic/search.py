"""The memetic search: seeds, then a stage that orders the work and a stage that times it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from itertools import islice

import numpy as np

from optimisers.kernels.graphs.tabu import tabu_search
from optimisers.kernels.lists import breeding, population
from optimisers.kernels.lists.placing import ANY_MODE, place_all
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines import pushing, shifting
from optimisers.memetic.herd import members
from optimisers.memetic.ordering import Ordering
from optimisers.memetic.pace import Crew
from optimisers.memetic.parameters import Parameters
from optimisers.memetic.placers import new_placer
from optimisers.memetic.retiming import Retiming, without_idle_waits
from optimisers.memetic.seeds import from_current, ruled
from optimisers.memetic.site import NoRoomError, Site, placed, with_room
from optimisers.memetic.strategy import K, strategy_for
from optimisers.memetic.timing import JUDGING_WORK, Candidate, judge, new_timeline, to_schedule
from optimisers.outcome import Outcome, Progress, Stop
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

KERNELS = (
    tabu_search,
    population.admit,
    population.absorb,
    population.conceive,
    breeding.develop,
    breeding.child_to_graph,
    breeding.child_from_graph,
    breeding.rear,
    breeding.breed,
    pushing.start_early,
    shifting.shift,
)
"""Those that Python calls."""


def search(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    progress: Progress | None = None,
    stop: Stop | None = None,
    known: Sequence[Schedule] | None = None,
) -> Outcome:
    """The best schedule found within `budget`.

    With `known`, it starts from those schedules too, and `front` is a sample of what it met.
    """
    with closing(Crew(budget, progress, stop)) as crew:
        latest = max((int(schedule.start.max(initial=0)) for schedule in known or ()), default=0)
        run = with_room(problem, lambda site: _Run(site, crew, known or ()), latest)
        crew.objective = run.objective
        run.improve(parameters.population)
        if progress:
            progress(1.0, run.best.cost)
        sample = [] if known is None else run.ranked()[:12] + run.met[-12:]
        front = [to_schedule(run.line, candidate) for candidate in sample]
        return Outcome(to_schedule(run.line, run.best), front, crew.evaluations)


class _Run:
    """One search, on a horizon that its first plans fit well within."""

    def __init__(self, site: Site, crew: Crew, known: Sequence[Schedule]) -> None:
        self.site, self.crew, shop = site, crew, site.shop
        self.line, self.rooms = new_timeline(shop), site.cautious_rooms
        self.placer = new_placer(shop, self.rooms)
        self.met = list(from_current(site, self.placer, self.line))
        self.met += [judge(self.line, schedule.start, schedule.mode) for schedule in known]
        self.stage: Ordering | Retiming | None = None
        if not shop.size:
            self.met.append(judge(self.line, ints(0), ints(0)))
            return
        rule = 0 if shop.late_cost.any() else 2
        recipe = ruled(site, rule, ints(shop.size, ANY_MODE), crew.lead.random)
        self.met.append(judge(self.line, *placed(self.placer, recipe)))
        finish = self.placer.finish
        if site.hopeful_rooms is not None:
            hopeful = judge(self.line, *placed(new_placer(shop, site.hopeful_rooms), recipe))
            self.rooms = site.hopeful_rooms if hopeful.rank < self.met[-1].rank else self.rooms
            self.met.append(hopeful)
        if finish > 0.8 * shop.horizon and shop.horizon < 1e7:
            raise NoRoomError(int(self.placer.end[: shop.size].argmax()), shop.horizon)
        self.strategy = strategy_for(site, finish)
        crew.lead.spend(len(self.met) * (50_000 + shop.size * JUDGING_WORK))

    @property
    def best(self) -> Candidate:
        """Of equals, the one met first: that is the current schedule, if it is among them."""
        return min(self.met, key=lambda candidate: candidate.rank)

    def ranked(self) -> list[Candidate]:
        """The candidates of different rank, the best first."""
        distinct = {candidate.rank: candidate for candidate in reversed(self.met)}
        return [distinct[rank] for rank in sorted(distinct)]

    def objective(self) -> float:
        """The objective of the best plan so far. Only the first thread may ask."""
        ranks = [self.best.rank]
        if isinstance(self.stage, Retiming):
            ranks += [candidate.rank for candidate in self.stage.found]
            ranks += [
                (round(h.shifter.best_harm, 6), h.shifter.best_cost) for h in self.stage.hands
            ]
        elif self.stage is not None:
            ranks += [candidate.rank for candidate in self._judged(self.stage, 1)]
        return min(ranks)[1]

    def improve(self, places: int | None) -> None:
        """Spend the budget."""
        site, crew, lead, shop = self.site, self.crew, self.crew.lead, self.site.shop
        until = crew.total - 3 * shop.size * JUDGING_WORK
        if not shop.size or self._is_perfect() or not lead.is_before(until):
            return
        strategy, share = self.strategy, self._ordering_share()
        if share > 0:
            work = share * (until - lead.now)
            ends = lead.now + work
            self.stage = Ordering(site, strategy, self.rooms, crew, work, places)
            self.stage.run(self.ranked()[: self.stage.places], ends, self._enough())
            spare = (until - lead.now) / (50_000 + shop.size * JUDGING_WORK) / 20
            self.met += self._judged(self.stage, int(min(max(spare, 1), 50)))
        if not self._is_perfect() and lead.is_before(until):
            tidying = shop.size * 8 * JUDGING_WORK
            tidying = tidying if tidying < (until - lead.now) / 4 else 0
            self.stage = Retiming(site, strategy, crew, until - lead.now, places)
            self.stage.run(self.ranked(), until - tidying)
            before = self.best
            self.met += self.stage.found
            if tidying and self.best is not before:
                self.met.insert(0, without_idle_waits(self.line, self.best))

    def _ordering_share(self) -> float:
        strategy, is_harmful = self.strategy, self.best.rank[0] > 0
        if not self.site.shop.free_count:
            return 0.0
        if "share" in K:
            return K["share"]
        if not strategy.needs_timeline:
            return 0.7 if is_harmful and self.site.limited else 0.97 if self.site.limited else 1.0
        share = 0.85 * (strategy.order_scale / strategy.scale) ** 0.7
        return max(share, 0.4 * is_harmful)

    def _enough(self) -> float:
        """A score at which the first stage has nothing more to give."""
        shop = self.site.shop
        if self.strategy.order_scale == 0:
            return (
                float(np.maximum.reduceat(shop.run_cost, shop.first_mode[:-1]).sum())
                + 500 * self.strategy.scale
            )
        return float(np.minimum.reduceat(shop.run_cost, shop.first_mode[:-1]).sum()) + 1e-9

    def _is_perfect(self) -> bool:
        return self.best.rank[0] == 0 and self.best.cost < 1e-9 and self.site.shop.rate.min() >= 0

    def _judged(self, stage: Ordering, count: int) -> list[Candidate]:
        """The best members as candidates. The graph can bend a rule around a pin, so place them."""
        candidates = []
        for start, mode in islice(members(stage.population), count):
            if stage.tabu_work or stage.sequencing_work:
                if place_all(self.placer, self.site.recipe(start, mode)) >= 0:
                    continue
                start = self.placer.start
            candidates.append(judge(self.line, start, mode))
        return candidates
