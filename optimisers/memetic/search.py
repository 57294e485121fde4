"""The memetic search: seeds, then a stage that orders the work and a stage that times it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from itertools import islice

import numpy as np

from optimisers.kernels.graphs.tabu import tabu_search
from optimisers.kernels.lists import breeding, population
from optimisers.kernels.lists.placing import ANY_MODE, Recipe, Rooms
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines import pushing, shifting
from optimisers.memetic.ordering import Ordering, effort_for
from optimisers.memetic.pace import Crew
from optimisers.memetic.parameters import Parameters
from optimisers.memetic.placers import new_placer
from optimisers.memetic.retiming import Retiming, without_idle_waits
from optimisers.memetic.seeds import from_current, ruled
from optimisers.memetic.site import NoRoomError, Site, placed, with_room
from optimisers.memetic.strategy import strategy_for
from optimisers.memetic.timing import JUDGING_WORK, Candidate, judge, new_timeline, to_schedule
from optimisers.outcome import Outcome, Progress, Stop
from twin.model.problem import MOST_STEPS, Problem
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
_CALLS_WORK = 100_000
"""What Python spends on judging a schedule, whatever its size."""
_HURRY = 1e6
"""A haste at which the mode that ends soonest always wins."""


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
        sample = [] if known is None else run.ranked()[:20] + run.met[-20:]
        front = [to_schedule(run.line, candidate) for candidate in sample]
        return Outcome(to_schedule(run.line, run.best), front, crew.evaluations)


class _Run:
    """One search, on a horizon that its first plans fit well within."""

    def __init__(self, site: Site, crew: Crew, known: Sequence[Schedule]) -> None:
        self.site, self.crew, shop = site, crew, site.shop
        self.line, self.rooms = new_timeline(shop), site.cautious_rooms
        self.met = list(from_current(site, self.line))
        self.met += [judge(self.line, schedule.start, schedule.mode) for schedule in known]
        self.stage: Ordering | Retiming | None = None
        if not shop.size:
            self.met.append(judge(self.line, ints(0), ints(0)))
            return
        rule = 0 if shop.late_cost.any() else 2
        recipe = ruled(site, rule, ints(shop.size, ANY_MODE), crew.lead.random)
        ruled_plan = self._place(recipe, self.rooms, _HURRY)
        self.strategy = strategy_for(site, self._finish(ruled_plan))
        self.limits_bind = site.limited and not self._gains_little(recipe, ruled_plan)
        if (
            site.hopeful_rooms
            and self._place(recipe, site.hopeful_rooms, _HURRY).rank < ruled_plan.rank
        ):
            self.rooms = site.hopeful_rooms
        if self.strategy.modes_cost:
            self._place(recipe, self.rooms, self.strategy.haste)
        crew.lead.spend(len(self.met) * (_CALLS_WORK + shop.size * JUDGING_WORK))

    def _place(self, recipe: Recipe, rooms: Rooms, haste: float) -> Candidate:
        shop = self.site.shop
        candidate = judge(self.line, *placed(new_placer(shop, rooms, haste), recipe))
        if self._finish(candidate) > 0.8 * shop.horizon and 2 * shop.horizon < MOST_STEPS:
            raise NoRoomError(int(candidate.start.argmax()), shop.horizon)
        self.met.append(candidate)
        return candidate

    def _finish(self, candidate: Candidate) -> int:
        return int((candidate.start + self.site.shop.steps[candidate.mode]).max())

    def _gains_little(self, recipe: Recipe, limited: Candidate) -> bool:
        """Whether the recipe's work would start hardly sooner if there were no limits."""
        start, _ = placed(new_placer(self.site.shop, self.site.unlimited_rooms, _HURRY), recipe)
        return bool(
            limited.start.sum() - start.sum() <= 0.1 * self.site.shop.steps[limited.mode].sum()
        )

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
            ranks += self.stage.ranks()
        elif self.stage is not None:
            ranks += [candidate.rank for candidate in self._judged(self.stage, 1)]
        return min(ranks)[1]

    def improve(self, places: int | None) -> None:
        """Spend the budget."""
        lead, size = self.crew.lead, self.site.shop.size
        until = self.crew.total - 3 * size * JUDGING_WORK
        if not size or not self._may_go_on(until):
            return
        strategy, share = self.strategy, self.strategy.ordering_share
        if self.best.rank[0] > 0:
            share = min(max(share, 0.4), 0.7 if self.site.limited else 1)
        if share and self.site.shop.free_count:
            ordered = lead.now + share * (until - lead.now)
            on_graph = strategy.order_scale > 0 and not strategy.steady and not self.limits_bind
            if on_graph and self.site.limited:
                self._order(True, (lead.now + ordered) / 2, until, places)
            self._order(on_graph and not self.site.limited, ordered, until, places)
        if self._may_go_on(until):
            self._retime(until, places)

    def _may_go_on(self, until: float) -> bool:
        harm, cost = self.best.rank
        is_perfect = harm == 0 and cost <= 0 and self.site.shop.rate.min() >= 0
        return not is_perfect and self.crew.lead.is_before(until)

    def _order(self, on_graph: bool, until: float, latest: float, places: int | None) -> None:
        site, strategy, lead, shop = self.site, self.strategy, self.crew.lead, self.site.shop
        if not self._may_go_on(until):
            return
        effort = effort_for(
            site, strategy, on_graph, max(1, until - lead.now), len(self.crew.paces)
        )
        effort = effort._replace(places=places or effort.places)
        self.stage = Ordering(site, strategy, self.rooms, self.crew, effort)
        enough = np.minimum.reduceat(shop.run_cost, shop.first_mode[:-1]).sum() + 1e-9
        if not strategy.ordering_share:  # It is only here to find a plan that does no harm.
            enough += strategy.harm_cost / 2
        elif not strategy.steady:  # What is left to gain is little beside what timing can gain.
            enough += 0.01 * shop.size * strategy.timing_scale
        self.stage.run(self.ranked()[: effort.places], until, enough)
        affordable = (latest - lead.now) / 20 / (_CALLS_WORK + shop.size * JUDGING_WORK)
        self.met += self._judged(self.stage, int(np.clip(affordable, 1, 50)))

    def _judged(self, stage: Ordering, count: int) -> list[Candidate]:
        return [judge(self.line, *schedule) for schedule in islice(stage.schedules(), count)]

    def _retime(self, until: float, places: int | None) -> None:
        work, before = max(1, until - self.crew.lead.now), self.best
        tidying = 5 * self.site.shop.size * JUDGING_WORK
        tidying = tidying if tidying < work / 4 else 0
        self.stage = Retiming(self.site, self.strategy, self.crew, work, places)
        self.stage.run(self.ranked(), until - tidying)
        self.met += self.stage.found
        if tidying and self.best is not before:
            self.met.insert(0, without_idle_waits(self.line, self.best))
