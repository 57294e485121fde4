"""Anneals a re-plan on each thread, from the best plans so far."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optimisers.kernels.lists import mending as moves
from optimisers.kernels.lists.mending import Mender, mend, take_over
from optimisers.kernels.lists.placer import Placer, Rooms
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.random_state import RandomState
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import ints
from optimisers.memetic.candidates import Candidate
from optimisers.memetic.placers import new_placer
from optimisers.memetic.populations import menu_of
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import Strategy
from optimisers.memetic.threads import ThreadBudget
from twin.model.schedule import Schedule

_HOT, _COLD, _HOPE = 0.8, 0.06, 3.0
"""As shares of a cost between those of shifting one operation and of making it late."""
_MENU = menu_of(
    dict.fromkeys((moves.SOONER, moves.LATER), 1)
    | dict.fromkeys((moves.OVERTAKE, moves.GIVE_WAY, moves.RESTORE), 2)
    | dict.fromkeys((moves.RESTORE_JOB, moves.RUSH_JOB, moves.DELAY_JOB), 3)
)
_PER_OPERATION = ("start", "mode", "best_start", "best_mode", "key", "not_before", "wanted_mode")


def _scale(shop: Shop, strategy: Strategy) -> float:
    shifting = shop.typical_steps * float(shop.shift_cost.mean())
    return math.sqrt(shifting * (shifting + strategy.order_scale))


def new_mender(placer: Placer, strategy: Strategy, rng: RandomState) -> Mender:
    """An annealing run from the schedule that a placer holds."""
    shop = placer.shop
    mender = Mender(
        placer=placer,
        rng=rng,
        menu=_MENU,
        hope=_HOPE * _scale(shop, strategy),
        step_cost=strategy.step_cost,
        finish=placer.finish,
        harm_cost=strategy.harm_cost,
        margin=shop.interval_steps * placer.rooms.metered + shop.changeover_steps.max(),
        reach=3 * shop.typical_steps,
        order=shop.free[np.argsort(placer.start[shop.free], kind="stable")],
        least_run_cost=np.minimum.reduceat(shop.run_cost, shop.first_mode[:-1]),
        blame=np.zeros(shop.size),
        placed=ints(shop.size),
        placed_blame=np.zeros(shop.size),
        **{name: ints(shop.size) for name in _PER_OPERATION},
    )
    take_over(mender)
    return mender


def mended(
    site: Site,
    strategy: Strategy,
    rooms: Rooms,
    seeds: Sequence[Candidate],
    until: float,
    budget: ThreadBudget,
) -> Schedule:
    """The best schedule met in cooling this thread's seed."""
    shop, seed = site.shop, seeds[budget.number % len(seeds)]
    placer = new_placer(shop, rooms, strategy.haste)
    if place_all(placer, site.activity_list(seed.start, seed.mode, seed.start)) >= 0:
        return Schedule(seed.start, seed.mode)
    mender, scale = new_mender(placer, strategy, budget.rng), _scale(shop, strategy)
    for done, work in budget.batches(until):
        mender.temperature = scale * _HOT * (_COLD / _HOT) ** done
        budget.spend(mend(mender, work))
    # A move is only followed as far as it seems to matter, so the whole is placed once more.
    start = mender.best_start
    placer = new_placer(shop, rooms, strategy.haste)
    if place_all(placer, site.activity_list(start, mender.best_mode, start)) >= 0:
        return Schedule(seed.start, seed.mode)
    return Schedule(placer.start, placer.mode)
