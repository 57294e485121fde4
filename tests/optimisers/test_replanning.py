"""Re-plans of a works, and keeping to an earlier plan."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.engine import cases, mornings
from optimisers.memetic.windows import Window
from optimisers.methods import solve
from tests.optimisers.cases import moving_works, replanned
from tests.support.scenarios import job, problem_of
from twin.accounting import check, to_plan
from twin.model.schedule import Schedule
from twin.search import Budget

WORKS = cases.works(24, 2)


@cache
def first_plan():
    problem = problem_of(WORKS)
    return to_plan(problem, solve(problem, Budget(evaluations=15_000)).schedule)


@pytest.mark.parametrize("minutes", [0, mornings.DAY_MINUTES])
def test_a_new_order_or_a_day_to_plan_changes_little_and_costs_little(minutes):
    plan = first_plan()
    today = mornings.after_a_day(WORKS, plan) if minutes else mornings.with_new_order(WORKS, 0)
    today["supply"] = today["supply"] | {"month_peak_kw": plan.figures.peak_demand_kw}
    problem, budget = mornings.keeping_to(today, plan, minutes), Budget(evaluations=8000)
    kept, fresh = (
        solve(each, budget).schedule for each in (problem, replace(problem, previous=None))
    )
    assert mornings.kept_share(problem, kept) >= 0.9 > 0.5 > mornings.kept_share(problem, fresh)
    assert check(problem, kept).rank < (0, 0, 1.05 * check(problem, fresh).figures.objective)


@pytest.mark.parametrize(("due", "starts"), [(500, [60, 90, 120]), (30, [60, 90, 0])])
def test_an_earlier_plan_is_left_only_for_a_gain(due, starts):
    jobs = [job("A", ("M", 30, 1)), job("B", ("M", 30, 1)), job("C", ("M", 30, 1), due=due)]
    objective = {"weighted_tardiness_minutes": 1}
    problem = problem_of({"machines": [{"id": "M"}], "jobs": jobs, "objective": objective})
    problem = replace(problem, previous=Schedule(np.array([60, 90, 120]), np.arange(3)))
    assert solve(problem, Budget(evaluations=1000)).schedule.start.tolist() == starts


@pytest.mark.parametrize("seed", range(6))
def test_an_earlier_plan_that_breaks_every_rule_gives_a_sound_one(seed):
    problem, draw = moving_works(seed), np.random.default_rng(seed)
    operations, is_pinned = problem.operations, problem.operations.pinned_start >= 0
    start = np.where(is_pinned, operations.pinned_start, draw.integers(-99, 999, problem.size))
    mode = np.where(is_pinned | (start % 5 > 0), operations.planned_mode, -1)
    problem, shown = replace(problem, previous=Schedule(start, mode)), []
    budget = Budget(evaluations=seed * 300, threads=1 + seed % 2)
    found = solve(problem, budget, progress=lambda _, cost: shown.append(cost)).schedule
    assert check(problem, found).rank[::2] == (0, pytest.approx(shown[-1]))


def test_a_breakdown_sends_the_work_to_the_spare_machine_at_its_planned_times():
    jobs = [job(n, ("lathe", 50, 5), ("bench", 10, 1)) for n in range(40)]
    for number, order in enumerate(jobs):
        order["operations"][0]["planned_start"] = 60 * number
        order["operations"][1]["planned_start"] = 60 * number + 50
    lathes = [{"id": "1", "unavailable": [[100, 1500]]}, {"id": "2"}]
    machines = [*(each | {"group": "lathe"} for each in lathes), {"id": "bench"}]
    problem = problem_of({"machines": machines, "jobs": jobs})
    found = solve(problem, Budget(evaluations=0)).schedule
    assert check(problem, found).figures.shifted_minutes == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_window_of_a_works_in_motion_has_its_jobs_own_operations(seed):
    whole = replanned(moving_works(seed, 9), seed)
    window = Window.of(whole, np.arange(len(whole.work)) % 3 > 0)
    part = solve(window.problem, Budget(evaluations=0)).schedule
    assert [*map(window.problem.name, range(len(part.start)))] == [
        *map(whole.name, window.operations)
    ]
    machine = whole.modes.machine[part.mode + window.mode_offset]
    assert (machine == window.problem.modes.machine[part.mode]).all()
