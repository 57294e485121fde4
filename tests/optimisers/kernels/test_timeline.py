"""The timeline's costs, whole and move by move, against the plain checker."""

import math

import numpy as np
import pytest

from optimisers.kernels.random_state import RandomState
from optimisers.kernels.timelines.load import cost_of, harm_of
from optimisers.kernels.timelines.shifting import SWITCH, shift
from optimisers.memetic.candidates import judge, kept_schedule, new_timeline
from optimisers.memetic.placers import new_placer
from optimisers.memetic.populations import menu_of
from optimisers.memetic.retiming import new_shifter
from optimisers.memetic.site import Site
from tests.optimisers.cases import live_problem, live_works, moving_works
from twin.accounting import check
from twin.model.arrays import TARDINESS


def laid_out(seed):
    problem, draw = (
        (live_problem, live_works, moving_works)[seed % 3](seed),
        np.random.default_rng(seed),
    )
    site, first_mode = (
        Site(problem, (6000, 20_000, 40_000)[seed % 3]),
        problem.operations.first_mode,
    )
    start = draw.integers(0, 70, problem.size)
    activities = site.activity_list(start, draw.integers(first_mode[:-1], first_mode[1:]), start)
    line = new_timeline(site.shop)
    judge(line, *site.placed(new_placer(site.shop, site.unlimited_rooms), activities))
    return problem, line


def assert_agrees_with_the_checker(problem, line):
    verdict = check(problem, kept_schedule(line))
    surcharge = line.shop.forced_off_cost * line.kept.forced.sum()
    surcharge -= problem.weights[TARDINESS] * problem.open_work.away_tardiness_minutes
    assert verdict.faults == []
    assert cost_of(line.shop, line.kept_totals) - surcharge == pytest.approx(
        verdict.figures.objective, abs=1e-5
    )
    assert harm_of(line.kept_totals) == pytest.approx(verdict.harm, rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("seed", range(100))
def test_a_schedule_costs_what_the_checker_says(seed):
    assert_agrees_with_the_checker(*laid_out(seed))


@pytest.mark.parametrize("kind", range(SWITCH + 1))
def test_each_move_changes_the_cost_by_what_it_predicts(kind):
    changed = 0
    for seed in range(12):
        problem, line = laid_out(seed)
        shifter = new_shifter(line, RandomState(state=seed), menu_of({kind: 1}))
        shifter.pull_chance = 8
        for move in range(30):
            before = kept_schedule(line)
            shifter.temperature = math.inf if move % 2 else 0  # Else nothing would be undone.
            shift(shifter, 1)
            after = kept_schedule(line)
            if (before.start != after.start).any() or before.turn_offs != after.turn_offs:
                changed += 1
                assert_agrees_with_the_checker(problem, line)
        assert_agrees_with_the_checker(problem, line)
    assert changed > 5


@pytest.mark.parametrize("seed", range(30))
def test_nothing_drifts_in_a_long_run(seed):
    problem, line = laid_out(seed)
    shifter = new_shifter(
        line, RandomState(state=seed), menu_of(dict.fromkeys(range(SWITCH + 1), 1))
    )
    shifter.temperature, shifter.pull_chance = 3, 4
    shift(shifter, 3_000_000)
    assert_agrees_with_the_checker(problem, line)
