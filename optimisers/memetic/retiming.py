"""The second stage: breeds timed schedules on the exact objective, annealing each child."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optimisers.kernels.lists import population as kinds
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.lists.population import admit, conceive
from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import blank, ints
from optimisers.kernels.timelines import shifting as moves
from optimisers.kernels.timelines.archive import Archive
from optimisers.kernels.timelines.pushing import Pusher, start_early
from optimisers.kernels.timelines.shifting import Shifter, shift
from optimisers.kernels.timelines.timeline import Timeline, lay_out
from optimisers.memetic.candidates import JUDGING_WORK, Candidate, judge, new_timeline
from optimisers.memetic.placers import new_placer
from optimisers.memetic.populations import members, menu_of, mingle, new_population, spread_of
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import Strategy
from optimisers.memetic.threads import ThreadBudget, Threads
from twin.model.arrays import Ints

_HOT, _COLD, _REHEAT = 0.13, 0.005, 0.5
"""The first and last temperatures, as shares of the scale; and a child's, as one of the first."""
_CROSSOVERS = menu_of({kinds.MIX_JOBS: 1, kinds.SPLICE: 2})
_MOVES = {
    moves.SHIFT: 2,
    moves.ALIGN: 1,
    moves.RELOCATE: 2,
    moves.REORDER: 2,
    moves.EXCHANGE: 1,
    moves.MOVE_JOB: 0.3,
}


def new_pusher(line: Timeline, most_pushes: int) -> Pusher:
    """A pusher with nothing waiting."""
    ring = 1 << line.shop.size.bit_length()
    return Pusher(
        line=line,
        most_pushes=most_pushes,
        waiting=ints(ring),
        ring_mask=ring - 1,
        is_waiting=ints(ring),
    )


def new_shifter(line: Timeline, rng: RandomState, menu: Ints) -> Shifter:
    """An annealing run that has no best schedule yet."""
    per_node = ("best_start", "best_mode", "best_policy", "unsaved", "is_unsaved")
    return Shifter(
        line=line,
        pusher=new_pusher(line, 30),
        rng=rng,
        menu=menu,
        archive=blank(Archive),
        best_harm=math.inf,
        **{name: ints(line.shop.size + line.shop.machines) for name in per_node},
    )


def without_idle_waits(line: Timeline, candidate: Candidate) -> Candidate:
    """Annealing leaves whatever costs nothing at random times. This starts it as soon as it can."""
    judge(line, candidate.start, candidate.mode, candidate.policy)
    pusher = new_pusher(line, 100)
    for _ in range(2):
        start_early(pusher, np.argsort(line.kept.start[: line.shop.size], kind="stable"))
    return judge(line, line.kept.start, line.kept.mode, line.kept.policy)


class Retiming:
    """The population of the second stage."""

    def __init__(
        self, site: Site, strategy: Strategy, threads: Threads, work: float, places: int | None
    ) -> None:
        """`work` is about how much each thread will do."""
        self.site, self.strategy, self.threads = site, strategy, threads
        thread_count, size = len(threads.budgets), max(4, site.shop.free_count)
        # One anneal gains from more time up to about here; past it, breeding several gains more.
        thorough = 1500 * size**3 + 200_000 * size
        self.rounds = int(np.clip(work / thorough, 1, 100 if site.shop.free_count else 1))
        self.places = places or max(thread_count, round(0.3 * thread_count * self.rounds))
        scale = strategy.timing_scale or strategy.order_scale / 5 or 1.0
        # Heat that there is no time to work off only spoils the seed.
        self.hot = _HOT * scale * min(1.0, work / size / 2e6) ** 0.5
        self.cold = min(_COLD * scale, self.hot / 5)
        self.workers = [_Worker(self, budget) for budget in threads.budgets]
        self.found: list[Candidate] = []

    def run(self, seeds: Sequence[Candidate], until: float) -> None:
        """Anneal the seeds, the best first, and then children of the results."""
        threads, lead, thread_count = self.threads, self.threads.lead, len(self.workers)
        populations, spacing = [worker.population for worker in self.workers], 0.0
        founding = min(self.rounds, math.ceil(self.places / thread_count))
        for number in range(self.rounds):
            if not lead.is_before(until):
                break
            ends = lead.now + (until - lead.now) / (self.rounds - number)

            def turn(worker: _Worker, number: int = number, ends: float = ends) -> Candidate:
                if number >= founding:
                    return worker.anneal(worker.child(), ends, self.hot * _REHEAT)
                place = number * thread_count + worker.budget.number if self.rounds > 2 else 0
                return worker.anneal(seeds[place % len(seeds)], ends, self.hot)

            self.found += threads.each(turn, self.workers)
            mingle(populations)
            if number < founding:
                spacing = 0.3 * spread_of(populations[0])
            for population in populations:
                population.spacing = spacing * (1 - (number + 1) / self.rounds)

    def ranks(self) -> list[tuple[float, float]]:
        """Of what has been found, and of the best that each running anneal has met."""
        runs = (worker.shifter for worker in self.workers)
        running = [(round(run.best_harm, 6), run.best_cost) for run in runs]
        return running + [candidate.rank for candidate in self.found]


class _Worker:
    """One thread's part."""

    def __init__(self, stage: Retiming, budget: ThreadBudget) -> None:
        site, strategy, shop = stage.site, stage.strategy, stage.site.shop
        self.stage, self.budget, self.line = stage, budget, new_timeline(shop)
        self.population = new_population(site, budget.rng, stage.places, _CROSSOVERS)
        # Elsewhere, turning off whenever it breaks even cannot be bettered.
        may_switch = shop.shaped or site.limited or shop.offs_interact.any() or shop.rate.min() < 0
        switches = {moves.SWITCH: 0.5} if may_switch and shop.may_turn_off.any() else {}
        self.shifter = run = new_shifter(self.line, budget.rng, menu_of(_MOVES | switches))
        run.pull_chance = 4 if strategy.order_scale else 0
        run.least_penalty, run.most_penalty = 300 * stage.cold, 1000 * strategy.harm_cost

    def child(self) -> Candidate:
        """A mix of two members that keeps their timing as far as the rules allow."""
        site, population = self.stage.site, self.population
        activities = site.activity_list(site.shop.job_first, ints(site.shop.size))
        placer = new_placer(site.shop, site.unlimited_rooms)
        conceive(population, activities)
        activities.not_before[site.shop.free] = population.key[site.shop.free]
        if place_all(placer, activities) >= 0:
            return judge(self.line, *next(members(population)))
        return judge(self.line, placer.start, placer.mode)

    def anneal(self, parent: Candidate, until: float, hot: float) -> Candidate:
        """The best schedule met in cooling `parent`. It is offered to the population."""
        stage, run, line = self.stage, self.shifter, self.line
        parent = judge(line, parent.start, parent.mode, parent.policy)
        run.best_harm, run.best_cost = parent.harm, parent.cost
        run.best_start[:], run.best_mode[:] = line.kept.start, line.kept.mode
        run.best_policy[:] = line.kept.policy
        run.penalty = stage.strategy.scale
        for done, work in self.budget.batches(until):
            run.temperature = hot * (stage.cold / hot) ** done * min(1.0, (1 - done) * 10)
            if stage.strategy.has_peak:
                self._charge_for_crests()
            self.budget.spend(shift(run, work))
        found = judge(line, run.best_start, run.best_mode, run.best_policy)
        self.population.child_start[:], self.population.child_mode[:] = found.start, found.mode
        admit(self.population, found.cost + stage.strategy.harm_cost * found.harm)
        self.budget.spend(200_000 + 2 * JUDGING_WORK * line.shop.size)
        return found

    def _charge_for_crests(self) -> None:
        """Set the levels of Load.crest_kw and Load.crest_energy just under today's peaks."""
        line, shop, load = self.line, self.line.shop, self.line.load
        totals, share, weight = line.kept_totals, 0.95, 0.1
        load.crest_kw, load.crest_energy[:] = share * totals.peak_kw, share * totals.peaks
        load.crest_kw_cost = weight * shop.peak_cost / shop.typical_steps**0.5
        charged = totals.peaks > shop.charges.floor
        load.crest_energy_cost[:] = weight * shop.charges.cost * charged
        lay_out(line, np.argsort(line.kept.start[: shop.size], kind="stable"))
        self.budget.spend(JUDGING_WORK * shop.size)
