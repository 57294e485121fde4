"""Mending follows a move only as far as it matters, and must still know the whole schedule."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.engine import cases
from optimisers.kernels.lists.mending import mend
from optimisers.kernels.lists.placer import ANY_MODE
from optimisers.kernels.lists.placing import place_all
from optimisers.kernels.random_state import RandomState
from optimisers.memetic.mending import new_mender
from optimisers.memetic.placers import new_placer
from optimisers.memetic.site import Site
from optimisers.memetic.strategy import strategy_for
from tests.optimisers.cases import moving_works, replanned
from tests.support.scenarios import problem_of
from twin.accounting import check
from twin.model.schedule import Schedule


@pytest.mark.parametrize("limit", ["limit_kw", "demand_limit_kw"])
@pytest.mark.parametrize("seed", range(3))
def test_the_cost_that_it_keeps_is_the_checkers_and_no_limit_is_broken(limit, seed):
    document = cases.flowing(12, 4, seed)
    for job in document["jobs"]:
        for number, operation in enumerate(job["operations"]):
            operation["planned_start"] = job["release"] + 40 * number
            operation["modes"].append({"machine": "M1", "minutes": 30, "kw": 20})
    document["jobs"][3]["operations"][0]["pinned"] = True
    document["supply"] = {limit: [[0, 130], [300, 60], [420, 130]]}
    document["objective"] = {"weighted_tardiness_minutes": 1, "shifted_minutes": 0.3}
    problem = problem_of(document)
    site, current = Site(problem, 4000), problem.current()
    placer = new_placer(site.shop, site.cautious_rooms)
    assert place_all(placer, site.activity_list(current.start, current.mode, current.start)) < 0
    mender = new_mender(site, placer, strategy_for(site, placer.finish), RandomState(state=seed))
    first_cost = mender.cost
    for temperature in np.geomspace(100, 0.1, 10):
        mender.temperature = temperature
        mend(mender, 1_000_000)
        rank = check(problem, Schedule(mender.start, mender.mode)).rank
        assert rank == pytest.approx((0, 0, mender.cost))
    assert mender.best_cost < 0.8 * first_cost


@pytest.mark.parametrize("seed", range(12))
def test_under_every_rule_it_keeps_the_rules_and_knows_the_cost(seed):
    problem = replanned(moving_works(seed, 7), seed)
    site, start = Site(problem, 40_000), problem.current().start
    placer = new_placer(site.shop, site.cautious_rooms)
    site.placed(placer, site.activity_list(start, np.full(problem.size, ANY_MODE), start))
    strategy = replace(strategy_for(site, placer.finish), step_cost=0)
    mender = new_mender(site, placer, strategy, RandomState(state=seed))
    harm, costs = check(problem, Schedule(mender.start, mender.mode)).harm, []
    for temperature in np.geomspace(300, 1, 8):
        mender.temperature = temperature
        mend(mender, 300_000)
        verdict = check(problem, Schedule(mender.start, mender.mode))
        assert not verdict.faults
        assert verdict.harm <= harm
        afresh = new_placer(site.shop, site.cautious_rooms)
        afresh.start[: problem.size], afresh.mode[:] = mender.start, mender.mode
        cost = new_mender(site, afresh, strategy, mender.rng).cost
        assert harm or mender.cost == pytest.approx(cost)
        costs.append(cost)
    assert len(set(costs)) > 2
