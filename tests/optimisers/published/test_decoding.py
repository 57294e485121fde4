import pytest

from tests.optimisers.cases import live_problem
from tests.optimisers.published.plain import (
    Chart,
    decode_jobs,
    operations_of,
    random_row,
    schedule_of,
)
from tests.support.scenarios import job, problem_of, random_document
from twin.accounting import check
from twin.model.schedule import Off


@pytest.mark.parametrize("seed", range(40))
def test_the_builder_matches_its_plain_twin(seed):
    problem = problem_of(random_document(seed, jobs=6))
    jobs, modes = random_row(problem, seed)
    plain = Chart(problem, operations_of(problem, jobs), modes)
    assert decode_jobs(problem, jobs, modes).start.tolist() == plain.starts()


@pytest.mark.parametrize("seed", range(80))
def test_figures_match_the_checker_and_rules_hold(seed):
    problem = live_problem(seed)
    decoded = decode_jobs(problem, *random_row(problem, seed))
    verdict = check(problem, schedule_of(decoded))
    # The daily cap on turn-offs is the one rule that is left to repair.
    assert [fault for fault in verdict.faults if "too often" not in fault.message] == []
    figures = verdict.figures
    assert decoded.makespan_minutes == figures.makespan_minutes
    assert decoded.tardiness_minutes == pytest.approx(figures.weighted_tardiness_minutes)
    assert decoded.idle_kwh == pytest.approx(figures.idle_kwh, abs=1e-6)
    assert decoded.running_kwh + decoded.idle_kwh == pytest.approx(figures.energy_kwh)
    assert decoded.overdue_steps == verdict.overdue_steps.sum()


@pytest.mark.parametrize(
    ("gap", "rule", "allowance", "is_off"),
    [
        (10, {}, None, False),
        (11, {}, None, True),
        (12, {"allowance": 0.2}, None, False),
        (13, {"allowance": 0.2}, None, True),
        (12, {}, 0.2, False),
        (13, {"allowance": 5}, 0.2, True),
        (29, {"min_gap_minutes": 30}, None, False),
        (30, {"min_gap_minutes": 30}, None, True),
        (14, {"minutes": 15}, None, False),
    ],
)
def test_a_gap_is_turned_off_only_past_break_even(gap, rule, allowance, is_off):
    problem = problem_of(
        {
            "machines": [{"id": "M", "idle_kw": 6, "turn_off": {"kwh": 1} | rule}],
            "jobs": [job("A", ("M", 5, 9)), job("B", ("M", 5, 9), release=5 + gap)],
        }
    )
    schedule = schedule_of(decode_jobs(problem, [0, 1], allowance=allowance))
    assert schedule.turn_offs == ((Off(0, 5, 5 + gap),) if is_off else ())
