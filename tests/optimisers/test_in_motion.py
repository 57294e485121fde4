"""The rules of a works in motion in the search."""

from datetime import date, timedelta

import pytest

from optimisers.methods import METHODS, solve
from tests.optimisers.cases import moving_works
from tests.optimisers.exact import RULES, ExactModel, small_works
from tests.support.scenarios import job, moving_document, problem_of
from twin.accounting import check
from twin.search import Budget


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rules", [*RULES, " ".join(RULES)])
def test_small_cases_reach_the_optimum_of_an_exact_model(rules, seed):
    document = small_works(seed, rules)
    problem = problem_of(document)
    found = check(problem, solve(problem, Budget(evaluations=1500)).schedule).rank
    assert found == (0, 0, ExactModel(document).optimum())


@pytest.mark.parametrize("seed", range(10))
def test_a_works_in_motion_gets_a_plan_with_no_violation(seed):
    problem = problem_of(moving_document(seed))
    assert check(problem, solve(problem, Budget(evaluations=300)).schedule).rank[:2] == (0, 0)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_published_method_keeps_the_rules_and_says_that_its_paper_lacks_them(method):
    for seed in range(2):
        problem = moving_works(seed)
        outcome = solve(problem, Budget(evaluations=200), method)
        verdict = check(problem, outcome.schedule)
        assert not verdict.faults
        assert not verdict.resources.short.any()
        assert "transfer batches, outside steps" in outcome.notes[0]


def weekday_works(*jobs, **keys):
    shifts = [{"days": ["mon", "tue", "wed", "thu", "fri"], "from": "06:00", "to": "14:00"}]
    plant = {"start": "2026-08-03T06:00", "shifts": shifts, "machines": [{"id": "M"}]}
    return problem_of(plant | {"jobs": list(jobs)} | keys)


def test_work_waits_for_the_end_of_a_long_shutdown():
    holidays = [str(date(2026, 8, 3) + timedelta(day)) for day in range(42) if day % 7 < 5]
    problem = weekday_works(job("A", ("M", 30, 1)), holidays=holidays)
    assert solve(problem, Budget(evaluations=50)).schedule.start.tolist() == [42 * 1440]


def test_an_assembly_waits_for_a_part_that_is_away_for_weeks():
    part = job("part", ("M", 30, 1))
    part["operations"].append({"away_days": 30})
    problem = weekday_works(part, job("unit", ("M", 30, 1), after=["part"]))
    assert solve(problem, Budget(evaluations=50)).schedule.start.tolist() == [0, 42 * 1440 + 30]
