"""The placer against a twin that tries every step in turn."""

import random

import numpy as np
import pytest

from optimisers.kernels.lists.population import admit, conceive, sort_by_key
from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import ints
from optimisers.memetic.placers import mirrored, new_placer
from optimisers.memetic.populations import members, menu_of, new_population
from optimisers.memetic.site import Site
from tests.optimisers.cases import live_problem
from tests.support.scenarios import problem_of

HORIZON = 2000


def limited_problem(seed):
    """Runs longer and shorter than the 32 steps that the placer looks at in one go."""
    draw = random.Random(seed)

    def operation():
        profile = [kw for _ in range(3) for kw in [draw.randint(1, 30)] * draw.choice([1, 4, 33])]
        return {"modes": [{"machine": f"M{draw.randrange(4)}", "profile_kw": profile}]}

    limits = {"limit_kw": [[0, 60], [40, 15], [75, 50]], "demand_limit_kw": [[0, 30], [90, 45]]}
    return problem_of(
        {
            "start": "2026-03-02T06:07",
            "supply": {key: limits[key] for key in draw.sample(sorted(limits), 1 + seed % 2)}
            | {"demand_minutes": draw.choice([1, 15, 60]), "base_kw": 3, "drawn_kwh": 0.1},
            "machines": [
                {"id": f"M{n}", "idle_kw": 1, "unavailable": [[30 * n, 35 * n]]} for n in range(4)
            ],
            "jobs": [
                {"id": n, "release": draw.randint(0, 30), "operations": [operation(), operation()]}
                for n in range(5)
            ],
        }
    )


def plain_starts(problem, order):
    supply, blocked = problem.supply(HORIZON), problem.blocked(HORIZON)
    interval = (np.arange(HORIZON) + supply.interval_lead) // supply.interval_steps
    load_kw, busy = supply.other_kw + 4, np.zeros((4, HORIZON), bool)
    for machine in range(4):
        for span in range(*blocked.first_span[machine : machine + 2]):
            busy[machine, blocked.since[span] : blocked.until[span]] = True
    starts, job_free = {}, problem.jobs.release.copy()
    for operation in order:
        job, machine = problem.operations.job[operation], problem.modes.machine[operation]
        extra_kw = problem.profile(operation) - 1
        for start in range(job_free[job], HORIZON):
            run, trial_kw = slice(start, start + len(extra_kw)), load_kw.copy()
            trial_kw[run] += extra_kw
            energy = np.bincount(interval, trial_kw)
            energy[0] += supply.drawn_kwh * 60
            if (
                not busy[machine, run].any()
                and (trial_kw <= supply.limit_kw).all()
                and (energy / supply.interval_steps <= supply.demand_limit_kw + 1e-9).all()
            ):
                break
        starts[operation], job_free[job], load_kw = start, run.stop, trial_kw
        busy[machine, run] = True
    return [starts[operation] for operation in range(problem.size)]


@pytest.mark.parametrize("seed", range(24))
def test_each_operation_goes_to_the_first_step_that_has_room(seed):
    problem, draw = limited_problem(seed), np.random.default_rng(seed)
    site = Site(problem, HORIZON)
    placer = new_placer(site.shop, site.cautious_rooms)
    for _ in range(2):  # The second list must find the rooms as they were.
        activities = site.activity_list(draw.integers(0, 99, problem.size), np.arange(problem.size))
        assert site.placed(placer, activities)[0].tolist() == plain_starts(
            problem, activities.order
        )


@pytest.mark.parametrize("seed", range(8))
def test_the_mirror_agrees_that_a_schedule_fits(seed):
    problem = limited_problem(seed)
    site, mode = Site(problem, HORIZON), np.arange(problem.size)
    start, _ = site.placed(
        new_placer(site.shop, site.cautious_rooms), site.activity_list(mode, mode)
    )
    shop, rooms, turn = mirrored(site.shop, site.cautious_rooms)
    backwards = site.activity_list(mode, mode, turn - start - problem.modes.steps)
    backwards.order[:] = np.argsort(backwards.not_before)
    assert (site.placed(new_placer(shop, rooms), backwards)[0] == backwards.not_before).all()


def population_of(problem, places):
    site = Site(problem, HORIZON)
    return site, new_population(
        site, RandomState(state=1), places, menu_of(dict.fromkeys(range(7), 1))
    )


@pytest.mark.parametrize("spread", [1, 5, 10**9])
def test_the_bucket_sort_is_a_stable_sort(spread):
    _, population = population_of(limited_problem(0), 1)
    key, order = np.random.default_rng(spread).integers(-spread, spread, 10), ints(10)
    sort_by_key(population, key, order)
    assert order.tolist() == np.argsort(key, kind="stable").tolist()


def test_a_child_ousts_worse_neighbours_or_else_the_worst():
    _, population = population_of(limited_problem(0), 2)
    population.spacing = 20

    def offer(start, score):
        population.child_start[:] = start
        admit(population, score)
        return [int(starts[0]) for starts, _ in members(population)]

    assert offer(0, 5.0) == [0]
    assert offer(1, 6.0) == [0]
    assert offer(50, 7.0) == [0, 50]
    assert offer(2, 4.0) == [2, 50]
    assert offer(90, 8.0) == [2, 50]
    assert offer(90, 3.0) == [90, 2]


@pytest.mark.parametrize("seed", range(10))
def test_children_keep_pins_first_and_routes_in_order(seed):
    problem, draw = live_problem(seed), np.random.default_rng(seed)
    site, population = population_of(problem, 3)
    activities = site.activity_list(problem.operations.job, problem.operations.planned_mode)
    for score in range(3):
        population.child_start[:] = site.route_keys(draw.integers(0, 99, problem.size))
        population.child_mode[:] = problem.operations.planned_mode
        admit(population, float(score))
    for _ in range(100):
        conceive(population, activities)
        position = np.argsort(activities.order)
        assert sorted(activities.order) == list(range(problem.size))
        assert activities.order[: len(site.pins)].tolist() == site.pins.tolist()
        assert (np.diff(position)[np.diff(problem.operations.job) == 0] > 0).all()
