import random

import numpy as np
import pytest

from tests.support.scenarios import job, problem_of, random_document
from tests.twin.model.naive import account
from twin.accounting import check, to_plan, to_schedule
from twin.errors import InputError
from twin.model.schedule import Off, Schedule


def judged(document, starts, *offs):
    problem = problem_of(document)
    first_modes = problem.operations.first_mode[:-1]
    return to_plan(problem, Schedule(np.array(starts, dtype=np.int64), first_modes, offs))


def random_schedule(problem, draw):
    start, mode = np.zeros((2, problem.size), np.int64)
    following, job_free = problem.jobs.first_operation[:-1].copy(), problem.jobs.release.copy()
    free, offs = [0] * len(problem.machines.off_kw), []
    for index in draw.sample(list(problem.operations.job), problem.size):
        operation = following[index]
        following[index] += 1
        mode[operation] = draw.randrange(*problem.operations.first_mode[operation : operation + 2])
        machine = int(problem.modes.machine[mode[operation]])
        at = start[operation] = max(job_free[index], free[machine] + draw.choice([5, 8, 20]))
        if problem.machines.may_turn_off[machine] and at - free[machine] > 15:
            offs.append(Off(machine, int(free[machine]) + 1, int(at) - 5))
        job_free[index] = free[machine] = at + problem.modes.steps[mode[operation]]
    return Schedule(start, mode, tuple(offs))


def test_figures_and_breaches_match_a_minute_by_minute_account():
    outcomes = set()
    for seed in range(150):
        document = random_document(seed)
        problem = problem_of(document)
        schedule = random_schedule(problem, random.Random(seed))
        plan = to_plan(problem, schedule)
        figures, broken = account(document, plan.model_dump(mode="json"))
        assert plan.figures.model_dump(exclude={"objective"}) == pytest.approx(figures, abs=1e-6)
        weighted = sum(weight * figures[key] for key, weight in document["objective"].items())
        assert plan.figures.objective == pytest.approx(weighted, abs=1e-6)
        assert any(each.kind != "rule" for each in plan.violations) == broken
        assert (check(problem, schedule).harm > 0) == broken
        assert to_plan(problem, to_schedule(problem, plan)) == plan
        outcomes.add(broken)
    assert outcomes == {True, False}


RULE = {"kwh": 0.5, "minutes": 2, "min_gap_minutes": 5}
TWO_JOBS = [job("A", ("M", 10, 6), product="x"), job("B", ("M", 10, 6), product="y", release=3)]
CHANGEOVER = [{"from": "x", "to": "y", "minutes": 4}]


@pytest.mark.parametrize(
    ("machine", "starts", "offs", "words"),
    [
        ({}, [0, 9], [], "overlaps"),
        ({}, [20, 2], [], "before its release"),
        ({"changeovers": CHANGEOVER}, [0, 13], [], "changeover"),
        ({"changeovers": CHANGEOVER, "unavailable": [[10, 12]]}, [0, 15], [], "unavailable"),
        ({"changeovers": CHANGEOVER, "now": {"last_product": "x"}}, [20, 3], [], "changeover"),
        ({}, [0, 30], [(10, 30)], "may not be turned off"),
        ({"turn_off": RULE}, [0, 30], [(9, 30)], "during an operation"),
        ({"turn_off": RULE, "changeovers": CHANGEOVER}, [0, 30], [(10, 27)], "or a changeover"),
        ({"turn_off": RULE}, [0, 30], [(10, 14)], "too briefly"),
        ({"turn_off": RULE | {"min_on_minutes": 15}}, [8, 40], [(0, 8), (18, 40)], "too soon"),
        ({"turn_off": RULE | {"max_per_day": 1}}, [8, 40], [(0, 8), (18, 40)], "too often"),
        ({"turn_off": RULE, "now": {"state": "off"}}, [8, 40], [], "is off now"),
        ({"turn_off": RULE, "now": {"state": "off", "since": -1}}, [3, 40], [(0, 3)], "briefly"),
    ],
)
def test_each_broken_rule_is_named(machine, starts, offs, words):
    document = {"machines": [{"id": "M", **machine}], "jobs": TWO_JOBS}
    plan = judged(document, starts, *(Off(0, *off) for off in offs))
    assert [(each.kind, words in each.message) for each in plan.violations] == [("rule", True)]


def test_a_route_cannot_be_run_out_of_order():
    document = {
        "machines": [{"id": "M"}, {"id": "N"}],
        "jobs": [job("A", ("M", 5, 1), ("N", 5, 1))],
    }
    assert (
        "A/2 starts before the operation before it"
        in judged(document, [0, 4]).violations[0].message
    )


def test_a_violation_says_what_when_and_by_how_much():
    document = {
        "start": "2026-03-02T06:00",
        "timezone": "Europe/Berlin",
        "supply": {"limit_kw": [[0, 10], [4, 5], [7, None]]},
        "machines": [{"id": "M"}],
        "jobs": [job("A", ("M", 10, 6), deadline="2026-03-02T06:08")],
    }
    over, late = judged(document, [0]).violations
    assert (over.kind, over.from_minute, over.to_minute, over.amount) == ("limit", 4, 7, 1)
    assert over.start == "2026-03-02T06:04:00+01:00"
    assert (late.kind, late.job, late.amount) == ("deadline", "A", 2)


def test_a_partial_step_is_blocked_whole_and_keeps_its_energy():
    document = {"step_seconds": 900, "machines": [{"id": "M"}], "jobs": [job("A", ("M", 20, 6))]}
    figures = judged(document, [0]).figures
    assert (figures.makespan_minutes, figures.energy_kwh, figures.peak_kw) == (30, 2, 6)


@pytest.mark.parametrize("step_seconds", [20, 30, 120, 420])
def test_a_profile_is_per_minute_whatever_the_step(step_seconds):
    shaped = {"id": "A", "operations": [{"modes": [{"machine": "M", "profile_kw": [30, 6, 24]}]}]}
    document = {"step_seconds": step_seconds, "machines": [{"id": "M"}], "jobs": [shaped]}
    assert judged(document, [0]).figures.energy_kwh == pytest.approx(1)


def test_intervals_follow_the_local_clock_and_count_what_was_drawn():
    document = {
        "start": "2026-03-02T06:20",
        "timezone": "Asia/Kathmandu",
        "supply": {"demand_minutes": 30, "drawn_kwh": 4, "demand_charge_per_kw": 2},
        "machines": [{"id": "M"}],
        "jobs": [job("A", ("M", 20, 12))],
    }
    figures = judged(document, [0]).figures
    assert (figures.peak_demand_kw, figures.cost) == (12, 24)
    document["supply"]["month_peak_kw"] = 50
    assert judged(document, [0]).figures.cost == 100


def test_a_limit_that_falls_within_a_step_holds_for_all_of_it():
    document = {
        "step_seconds": 300,
        "supply": {"limit_kw": [[7, 5], [8, None]], "price_per_kwh": [[7, 1]]},
        "machines": [{"id": "M"}],
        "jobs": [job("A", ("M", 10, 6))],
    }
    plan = judged(document, [0])
    assert [(each.from_minute, each.to_minute) for each in plan.violations] == [(5, 10)]
    assert plan.figures.cost == pytest.approx(0.3)


def test_no_jobs_is_a_feasible_plan():
    plan = judged({"end": 60, "machines": [{"id": "M", "idle_kw": 2}]}, [])
    assert (plan.status, plan.figures.energy_kwh) == ("feasible", 2)
    assert judged({}, []).figures.objective == 0


def test_a_plan_that_leaves_an_operation_out_is_refused():
    document = {"machines": [{"id": "M"}], "jobs": TWO_JOBS}
    plan = judged(document, [0, 10])
    with pytest.raises(InputError, match="B/1 is missing"):
        to_schedule(
            problem_of(document), plan.model_copy(update={"operations": plan.operations[:1]})
        )
