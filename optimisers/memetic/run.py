"""One run of the search: seeds, then a stage that orders the work and a stage that times it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np

from optimisers.kernels.lists.placer import ANY_MODE, ActivityList, Rooms
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines.archive import Archive
from optimisers.memetic.candidates import JUDGING_WORK, Candidate, judge, new_timeline
from optimisers.memetic.cheap_hours import waiting_for_cheap_hours
from optimisers.memetic.mending import mended
from optimisers.memetic.no_wait import is_no_wait_flow_shop, job_positions
from optimisers.memetic.ordering import Ordering, effort_for
from optimisers.memetic.placers import new_placer
from optimisers.memetic.retiming import Retiming, without_idle_waits
from optimisers.memetic.seeds import from_current, planned, ruled
from optimisers.memetic.site import NoRoomError, Site, with_room
from optimisers.memetic.strategy import strategy_for
from optimisers.memetic.threads import Threads
from optimisers.memetic.windows import Window, widening_windows
from twin.model.problem import MOST_STEPS
from twin.model.schedule import Schedule

_CALLS_WORK = 100_000
"""What Python spends on judging a schedule, whatever its size."""
_REPLAN_SHARES = (0.3, 0.5, 0.65)
"""When the first mending, the windows and the ordering end."""
_REHEAT = 0.3
"""The last mending begins at this share of the first one's temperature."""
_TRIAL_SHARE, _NEAR = 0.3, 0.15
"""The share of retiming for plans that wait for cheap hours, and how near the best they must be."""
_CARRIED = 10
"""How many plans pass from one window to the next."""
_HURRY = 1e6
"""A haste at which the mode that ends soonest always wins."""


class Run:
    """One search, on a horizon that its first plans fit well within."""

    def __init__(
        self, site: Site, threads: Threads, known: Sequence[Schedule], change_cost: float = 0.0
    ) -> None:
        self.site, self.threads, shop = site, threads, site.shop
        shop.change_cost = change_cost
        self.line, self.rooms = new_timeline(shop), site.cautious_rooms
        self.met = list(from_current(site, self.line))
        repaired = min((each.rank for each in self.met), default=(math.inf, 0))
        self.met += [judge(self.line, schedule.start, schedule.mode) for schedule in known]
        self.stage: Ordering | Retiming | None = None
        self.waiting: list[Candidate] = []
        """The first plans that wait for cheap hours."""
        self.archives: list[Archive] = []
        """One for each thread, where the search is for a trade-off."""
        if not shop.size:
            self.met.append(judge(self.line, ints(0), ints(0)))
            return
        rule = 0 if shop.late_cost.any() else 2
        activities = ruled(site, rule, ints(shop.size, ANY_MODE), threads.lead.random)
        ruled_plan = self._place(activities, self.rooms, _HURRY)
        self.strategy = strategy_for(site, ruled_plan.finish)
        self.is_replan = self.strategy.steady or (
            shop.shift_cost.any() and repaired < ruled_plan.rank
        )
        if not threads.lead.is_before(math.inf):
            return
        self.limits_bind = site.limited and not self._gains_little(activities, ruled_plan)
        if (
            site.hopeful_rooms
            and self._place(activities, site.hopeful_rooms, _HURRY).rank < ruled_plan.rank
        ):
            self.rooms = site.hopeful_rooms
        if self.strategy.modes_cost:
            self._place(activities, self.rooms, self.strategy.haste)
        placer = new_placer(shop, self.rooms, self.strategy.haste)
        self.waiting = list(waiting_for_cheap_hours(site, placer, self.line))
        self.met += self.waiting
        threads.lead.spend(len(self.met) * (_CALLS_WORK + shop.size * JUDGING_WORK))

    def _place(self, activities: ActivityList, rooms: Rooms, haste: float) -> Candidate:
        shop = self.site.shop
        candidate = judge(self.line, *self.site.placed(new_placer(shop, rooms, haste), activities))
        if candidate.finish > 0.8 * shop.horizon and 2 * shop.horizon < MOST_STEPS:
            raise NoRoomError(int(candidate.start.argmax()), shop.horizon)
        self.met.append(candidate)
        return candidate

    def _gains_little(self, activities: ActivityList, limited: Candidate) -> bool:
        """Whether the list's work would start hardly sooner if there were no limits."""
        placer = new_placer(self.site.shop, self.site.unlimited_rooms, _HURRY)
        start, _ = self.site.placed(placer, activities)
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

    def improve(self, places: int | None, ends: float = 1.0) -> None:
        """Spend the budget until the share `ends` of it is gone."""
        lead, size = self.threads.lead, self.site.shop.size
        until = ends * self.threads.total - 3 * size * JUDGING_WORK
        if not size or not self._may_go_on(until):
            return
        share = self.strategy.ordering_share
        if self.best.rank[0] > 0:
            share = min(max(share, 0.4), 0.7 if self.site.limited else 1)
        if share and self.site.shop.free_count:
            order = self._replan if self.is_replan else self._order_afresh
            order(lead.now + share * (until - lead.now), until, places)
        self._try_waiting(lead.now + _TRIAL_SHARE * (until - lead.now))
        if self._may_go_on(until):
            self.retime(until, places)
        self.stage = None

    def _try_waiting(self, until: float) -> None:
        """Annealing does not change how long a plan waits, so each near rival gets a brief one."""
        best, lead = self.best, self.threads.lead
        bar = best.rank[0], best.cost + _NEAR * abs(best.cost)
        rivals = [each for each in self.waiting if each is not best and each.rank < bar]
        for number, seed in enumerate([best, *rivals] if rivals else ()):
            ends = lead.now + (until - lead.now) / (1 + len(rivals) - number)
            if self._may_go_on(ends):
                self.retime(ends, None, seeds=[seed])

    def _may_go_on(self, until: float) -> bool:
        harm, cost = self.best.rank
        is_perfect = harm == 0 and cost <= 0 and self.site.shop.rate.min() >= 0
        return not is_perfect and self.threads.lead.is_before(until)

    def _replan(self, until: float, latest: float, places: int | None) -> None:
        """Breeding finds which jobs should give way, and mending finds the least change for it."""
        began = self.threads.lead.now
        shares = _REPLAN_SHARES
        mended_at, windowed_at, ordered_at = (began + each * (until - began) for each in shares)
        self._mend(mended_at)
        self._search_windows(windowed_at, places)
        if self.strategy.steady:
            self._order(False, ordered_at, latest, places)
        else:
            self._order_afresh(ordered_at, latest, places)
        self._mend(until, _REHEAT)

    def _order_afresh(self, until: float, latest: float, places: int | None) -> None:
        site, strategy, lead = self.site, self.strategy, self.threads.lead
        if strategy.makespan_only and is_no_wait_flow_shop(site):
            self._tour((lead.now + until) / 2)
        # The graph knows only routes and machines.
        on_graph = strategy.order_scale > 0 and not self.limits_bind and not site.problem.rules
        if on_graph and site.limited:
            self._order(True, (lead.now + until) / 2, latest, places)
        self._order(on_graph and not site.limited, until, latest, places)

    def _mend(self, until: float, heat: float = 1.0) -> None:
        site, threads = self.site, self.threads
        if not self._may_go_on(until):
            return
        anneal = partial(mended, site, self.strategy, self.rooms, self.ranked(), until, heat)
        for plan in threads.each(anneal, threads.budgets):
            self.met.append(judge(self.line, plan.start, plan.mode))
            threads.lead.spend(_CALLS_WORK + site.shop.size * JUDGING_WORK)

    def _search_windows(self, until: float, places: int | None) -> None:
        """Order the disturbed jobs alone, and more of them as far as there is time."""
        site, lead = self.site, self.threads.lead
        work = (until - lead.now) * len(self.threads.budgets)
        windows = widening_windows(site, self.best.start, work)
        (start, mode), placer = planned(site), new_placer(site.shop, self.rooms)
        while windows and self._may_go_on(until):
            ends = lead.now + (until - lead.now) / len(windows)
            window = Window.of(site.problem, windows.pop(0))
            if not window.can_move:
                continue
            parts = [window.part_of(each.start, each.mode) for each in self.ranked()[:_CARRIED]]
            attempt = partial(
                Run, threads=self.threads, known=parts, change_cost=site.shop.change_cost
            )
            run = with_room(window.problem, attempt, self.best.finish)
            run._order(False, ends, until, places)
            for part in run.ranked()[:_CARRIED]:
                whole = window.within(start, mode, Schedule(part.start, part.mode))
                if place_all(placer, site.activity_list(whole.start, whole.mode, whole.start)) < 0:
                    self.met.append(judge(self.line, placer.start, placer.mode))
                lead.spend(_CALLS_WORK + site.shop.size * JUDGING_WORK)

    def _tour(self, until: float) -> None:
        site = self.site
        keys = job_positions(site, self.threads, until)[site.problem.operations.job]
        placer = new_placer(site.shop, self.rooms)
        if place_all(placer, site.activity_list(keys, np.arange(site.shop.size))) < 0:
            self.met.append(judge(self.line, placer.start, placer.mode))

    def _order(self, on_graph: bool, until: float, latest: float, places: int | None) -> None:
        site, strategy, lead, shop = self.site, self.strategy, self.threads.lead, self.site.shop
        if not self._may_go_on(until):
            return
        effort = effort_for(
            site, strategy, on_graph, max(1, until - lead.now), len(self.threads.budgets)
        )
        effort = effort._replace(places=places or effort.places)
        self.stage = Ordering(site, strategy, self.rooms, self.threads, effort)
        enough = np.minimum.reduceat(shop.run_cost, shop.first_mode[:-1]).sum() + 1e-9
        if not strategy.ordering_share:  # It is only here to find a plan that does no harm.
            enough += strategy.harm_cost / 2
        elif not strategy.steady:  # What is left to gain is little beside what timing can gain.
            enough += 0.01 * shop.size * strategy.timing_scale
        self.stage.run(self.ranked()[: effort.places], until, enough)
        affordable = (latest - lead.now) / 20 / (_CALLS_WORK + shop.size * JUDGING_WORK)
        self.met += self._judged(self.stage, int(np.clip(affordable, 1, 50)))
        self.met += [judge(self.line, *schedule) for schedule in self.stage.best_placed()]

    def _judged(self, stage: Ordering, count: int) -> list[Candidate]:
        return [judge(self.line, *schedule) for schedule in islice(stage.schedules(), count)]

    def retime(
        self, until: float, places: int | None, heat: float = 1.0, seeds: Sequence[Candidate] = ()
    ) -> None:
        """Anneal `seeds` or else the best plans so far, from `heat` times the usual temperature."""
        work, before = max(1, until - self.threads.lead.now), self.best
        tidying = 5 * self.site.shop.size * JUDGING_WORK
        tidying = tidying if tidying < work / 4 else 0
        self.stage = Retiming(self.site, self.strategy, self.threads, work, places)
        self.stage.hot = max(heat * self.stage.hot, 2 * self.stage.cold)
        for worker, archive in zip(self.stage.workers, self.archives, strict=False):
            worker.shifter.archive = archive
        self.stage.run(seeds or self.ranked(), until - tidying)
        self.met += self.stage.found
        if tidying and self.best is not before:
            self.met.insert(0, without_idle_waits(self.line, self.best))
