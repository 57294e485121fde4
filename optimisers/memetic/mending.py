"""Anneals a re-plan on each thread, from the best plans so far."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optimisers.kernels.lists import proposing as moves
from optimisers.kernels.lists.mender import Mender
from optimisers.kernels.lists.mending import mend, take_over
from optimisers.kernels.lists.placer import Placer, Rooms
from optimisers.kernels.lists.placing import book_all, place_all
from optimisers.kernels.random_state import RandomState
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import ints
from optimisers.memetic.candidates import Candidate
from optimisers.memetic.placers import billed_peak, new_placer
from optimisers.memetic.populations import menu_of
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import Strategy, new_scorer
from optimisers.memetic.threads import ThreadBudget
from twin.model.arrays import NEVER
from twin.model.schedule import Schedule

_HOT, _COLD, _HOPE = 0.8, 0.01, 10.0
"""As shares of a cost between those of shifting one operation and of making it late."""
_MENU = menu_of(
    dict.fromkeys((moves.SOONER, moves.LATER), 1)
    | dict.fromkeys((moves.OVERTAKE, moves.GIVE_WAY, moves.RESTORE), 2)
    | dict.fromkeys((moves.RESTORE_JOB, moves.RUSH_JOB, moves.DELAY_JOB), 3)
)
_COSTS = ("blame", "surcharge", "placed_blame", "placed_surcharge")
_PLACES = ("start", "mode", "best_start", "best_mode", "placed")


def _scale(shop: Shop, strategy: Strategy) -> float:
    shifting = shop.typical_steps * float(shop.shift_cost.mean()) + shop.change_cost
    return math.sqrt(shifting * (shifting + strategy.order_scale))


def new_mender(site: Site, placer: Placer, strategy: Strategy, rng: RandomState) -> Mender:
    """An annealing run from the schedule that a placer holds. It raises no billed peak."""
    shop, reach = site.shop, 3 * site.shop.typical_steps
    start, is_first = placer.start[: shop.size].copy(), shop.precedence.max_wait[:-1] == NEVER
    chain = np.maximum.accumulate(np.arange(shop.size) * is_first)
    activities = site.activity_list(start[chain], placer.mode, start)
    order = activities.order[len(site.pins) :]
    book_all(placer, activities)
    placer.peak_target = billed_peak(placer)
    mender = Mender(
        placer=placer,
        scorer=new_scorer(site, strategy),
        rng=rng,
        menu=_MENU,
        hope=_HOPE * _scale(shop, strategy),
        finish=placer.finish,
        margin=shop.interval_steps * placer.rooms.metered + shop.changeover_steps.max(),
        reach=reach,
        far_reach=max(reach, 2 * shop.day_steps * site.has_shifts),
        chains=np.count_nonzero(is_first[order]),
        order=order[is_first[order]],
        least_run_cost=np.minimum.reduceat(shop.run_cost, shop.first_mode[:-1]),
        activities=activities,
        is_unsettled=ints(shop.machines),
        **{name: np.zeros(shop.size) for name in _COSTS},
        **{name: ints(shop.size) for name in _PLACES},
    )
    take_over(mender)
    return mender


def mended(
    site: Site,
    strategy: Strategy,
    rooms: Rooms,
    seeds: Sequence[Candidate],
    until: float,
    heat: float,
    budget: ThreadBudget,
) -> Schedule:
    """The best schedule met in cooling this thread's seed."""
    shop, seed = site.shop, seeds[budget.number % len(seeds)]
    placer = new_placer(shop, rooms, strategy.haste)
    placer.keep_modes = 1
    if place_all(placer, site.activity_list(seed.start, seed.mode, seed.start)) >= 0:
        return Schedule(seed.start, seed.mode)
    mender, scale = new_mender(site, placer, strategy, budget.rng), _scale(shop, strategy)
    for done, work in budget.batches(until):
        mender.temperature = scale * (heat * _HOT) ** (1 - done) * _COLD**done
        budget.spend(mend(mender, work))
    # A move is only followed as far as it seems to matter, so the whole is placed once more.
    start = mender.best_start
    placer = new_placer(shop, rooms, strategy.haste)
    placer.keep_modes = 1
    if place_all(placer, site.activity_list(start, mender.best_mode, start)) >= 0:
        return Schedule(seed.start, seed.mode)
    return Schedule(placer.start, placer.mode)
