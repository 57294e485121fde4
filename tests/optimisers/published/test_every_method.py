"""What every published method promises, whatever the scenario."""

import threading

import pytest

from optimisers.methods import DEFAULT_METHOD, METHODS, solve
from tests.optimisers.cases import live_document, live_problem
from tests.support.scenarios import job, problem_of, works_document
from twin.accounting import check
from twin.errors import InputError
from twin.search import Budget

pytestmark = pytest.mark.parametrize("method", [m for m in METHODS if m != DEFAULT_METHOD])
FOR_EVER = Budget(seconds=1e6, threads=2)


def test_no_rule_is_broken_on_random_scenarios(method):
    for seed in range(40):
        document = live_document(seed, jobs=seed % 7)
        problem = problem_of(document | {"step_seconds": (60, 60, 30, 300)[seed % 4]})
        outcome = solve(problem, Budget(evaluations=400, threads=1 + seed % 2, seed=seed), method)
        for schedule in (outcome.schedule, *outcome.front):
            assert check(problem, schedule).faults == [], seed
        if (current := problem.current()) is not None:
            assert check(problem, outcome.schedule).rank <= check(problem, current).rank, seed


@pytest.mark.parametrize("supply", [{"limit_kw": 15}, {"demand_limit_kw": 15}])
def test_a_limit_is_kept_and_a_repair_is_told(method, supply):
    jobs = [job(name, (name, 15, 10), due=15) for name in "ABC"]
    machines = [{"id": name} for name in "ABC"]
    problem = problem_of({"supply": supply, "machines": machines, "jobs": jobs})
    outcome = solve(problem, Budget(evaluations=500), method)
    assert all(check(problem, each).harm == 0 for each in (outcome.schedule, *outcome.front))
    # The variance GA has the load before it, so it keeps limits as it searches.
    assert any("repaired" in note for note in outcome.notes) == (method != "variance-ga")


def test_every_rule_of_a_works_is_kept_and_the_notes_say_what_the_paper_lacks(method):
    for seed in range(4):
        problem = problem_of(works_document(seed))
        outcome = solve(problem, Budget(evaluations=100, seed=seed), method)
        for schedule in (outcome.schedule, *outcome.front):
            assert check(problem, schedule).rank[:2] == (0, 0), seed
        assert "waits" in outcome.notes[0]
        assert "feeder limits" in outcome.notes[0]


def test_a_plan_that_repair_cannot_mend_is_never_returned(method, monkeypatch):
    monkeypatch.setattr("optimisers.published.context.repair", lambda _, schedule: schedule)
    problem = problem_of(works_document(0))
    outcome = solve(problem, Budget(evaluations=100), method)
    assert check(problem, outcome.schedule).rank[:2] == (0, 0)
    assert "Even after repair" in outcome.notes[-1]


def test_deadlines_come_before_the_objective(method):
    jobs = [job("long", ("M", 9, 1), deadline=9), job("short", ("M", 1, 1), due=1, weight=99)]
    problem = problem_of({"machines": [{"id": "M"}], "jobs": jobs})
    assert solve(problem, Budget(evaluations=30_000), method).schedule.start.tolist() == [0, 9]


def test_a_mode_that_fits_in_no_shift_is_never_chosen(method):
    modes = [{"machine": "B", "minutes": 20, "kw": 1}, {"machine": "A", "minutes": 50, "kw": 9}]
    machines = [
        {"id": "A", "shifts": [{"from": "06:00", "to": "07:00"}]},
        {"id": "B", "shifts": [{"from": "06:00", "to": "06:15"}]},
    ]
    jobs = [{"id": name, "operations": [{"modes": modes}]} for name in "PQ"]
    keys = {"start": "2026-03-02T06:00", "objective": {"energy_kwh": 1}}
    problem = problem_of({"machines": machines, "jobs": jobs} | keys)
    assert solve(problem, Budget(evaluations=200), method).schedule.mode.tolist() == [1, 3]


def test_a_budget_in_evaluations_is_exact_and_repeatable(method):
    problem = live_problem(11, jobs=9)

    def run(seed):
        outcome = solve(problem, Budget(1e-9, evaluations=3001, threads=2, seed=seed), method)
        assert outcome.evaluations == 3001
        return outcome.schedule.start.tolist(), outcome.schedule.mode.tolist()

    assert run(1) == run(1)


def test_no_time_still_gives_a_plan(method):
    problem = live_problem(11)
    assert check(problem, solve(problem, Budget(seconds=0), method).schedule).faults == []


def test_stop_ends_the_search_and_progress_ends_at_the_plans_objective(method):
    problem, reports = live_problem(11), []
    outcome = solve(
        problem,
        FOR_EVER,
        method,
        progress=lambda *report: reports.append(report),
        stop=lambda: bool(reports),
    )
    assert reports[0][0] < 0.01
    assert reports[-1] == (1.0, check(problem, outcome.schedule).figures.objective)


def test_an_interrupt_leaves_no_thread_behind(method):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(live_problem(11), FOR_EVER, method, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("search")]


@pytest.mark.parametrize("parameters", [{"population": 7}, {"mutation": 2}, {"populaton": 8}])
def test_bad_parameters_are_refused(method, parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        solve(live_problem(1), Budget(evaluations=1), method, parameters)
