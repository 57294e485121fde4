"""The memetic search."""

from __future__ import annotations

import time

import numpy as np

from optimisers.kernels.dice import Dice
from optimisers.kernels.load import cost_of, harm_of
from optimisers.kernels.placing import ANY_MODE, place_all
from optimisers.kernels.shifting import Shifter, shift
from optimisers.kernels.structs import ints, prepare
from optimisers.kernels.timeline import lay_out, review_turn_offs
from optimisers.memetic.pace import WORK_PER_EVALUATION, Pace
from optimisers.memetic.parameters import Parameters
from optimisers.memetic.site import Site, placed, with_room
from optimisers.memetic.timing import judge, new_timeline, to_schedule
from optimisers.outcome import Outcome, Progress, Stop
from optimisers.repair import delayed
from twin.model.problem import Problem
from twin.search import Budget

KERNELS = (place_all, lay_out, review_turn_offs, cost_of, harm_of, shift)


def search(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """The best schedule found within `budget`."""
    for each in KERNELS:
        prepare(each)
    pace = Pace(budget, time.perf_counter_ns(), stop or (lambda: False))

    def attempt(site: Site) -> Outcome:
        shop, operations = site.shop, problem.operations
        line, placer = new_timeline(shop), site.new_placer()
        keys = np.minimum(shop.due, shop.deadline)[shop.job_last]
        seeds = [judge(line, *placed(placer, site.recipe(keys, ints(shop.size, ANY_MODE))))]
        if not np.isnan(operations.planned_minute).all():
            start = np.rint(shop.planned).astype(np.int64)
            seeds += delayed(site, placer, line, start, operations.planned_mode)
        best = min(seeds, key=lambda seed: seed.rank)
        best = judge(line, best.start, best.mode, best.policy)
        nodes = shop.size + shop.machines
        ring = 1 << nodes.bit_length()
        shifter = Shifter(
            line=line,
            dice=Dice(state=budget.seed % 2**62),
            menu=np.arange(64) % 7,
            pull_chance=8,
            most_pushes=100,
            waiting=ints(ring),
            ring_mask=ring - 1,
            is_waiting=ints(nodes),
            best_harm=best.harm,
            best_cost=best.cost,
            best_start=line.kept.start.copy(),
            best_mode=line.kept.mode.copy(),
            best_policy=line.kept.policy.copy(),
            unsaved=ints(nodes),
            is_unsaved=ints(nodes),
        )
        hot = 0.05 * abs(best.cost) / max(1, shop.size) + 1e-6
        shifter.least_penalty, shifter.penalty, shifter.most_penalty = (
            hot / 100,
            hot * 10,
            hot * 1e6,
        )
        for done, work in pace.batches(pace.total if shop.size else 0):
            shifter.temperature = hot * 0.01**done
            pace.spend(shift(shifter, work))
            if progress:
                progress(done, shifter.best_cost)
        found = judge(line, shifter.best_start, shifter.best_mode, shifter.best_policy)
        return Outcome(to_schedule(line, found), evaluations=pace.work // WORK_PER_EVALUATION)

    return with_room(problem, attempt)
