"""What the engine promises, judged by the plain checker."""

import itertools
import pickle
import random
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.engine import cases
from optimisers.memetic import threads as search_threads
from optimisers.memetic.placers import new_placer
from optimisers.memetic.seeds import JOHNSON, ruled
from optimisers.memetic.site import Site
from optimisers.memetic.windows import widening_windows
from optimisers.methods import optimiser, solve
from optimisers.pareto import trade_off
from optimisers.repair import repair
from tests.optimisers.cases import live_document, live_problem, live_works, moving_works
from tests.support.scenarios import job, problem_of, works_document
from twin.accounting import check, to_plan
from twin.errors import InputError
from twin.model.arrays import FIGURES
from twin.model.schedule import Off, Schedule
from twin.search import Budget


def planned(document, evaluations=1500):
    problem = problem_of(document)
    return to_plan(problem, solve(problem, Budget(evaluations=evaluations)).schedule)


def starts(plan):
    return {row.job: row.start_minute for row in plan.operations}


def machines(*names, **keys):
    return [{"id": name, **keys} for name in names]


@pytest.mark.parametrize("seed", range(80))
def test_plans_break_no_rule_and_turn_off_only_with_reason(seed):
    problem = live_problem(seed, jobs=seed % 8)
    schedule = solve(problem, Budget(evaluations=300, threads=1 + seed % 2, seed=seed)).schedule
    verdict, plant = check(problem, schedule), problem.machines
    assert verdict.faults == []
    for off in schedule.turn_offs:
        if off.off == 0 and plant.off_now[off.machine]:
            continue
        earlier = [op for op in verdict.layout.queues[off.machine] if schedule.start[op] < off.off]
        idle_kw = plant.lead_kw[off.machine]
        if earlier:
            idle_kw = problem.modes.idle_after_kw[schedule.mode[earlier[-1]]]
        hours = ((off.ready or verdict.layout.steps) - off.off) / 60
        if (idle_kw - plant.off_kw[off.machine]) * hours <= plant.break_even_kwh[off.machine]:
            others = tuple(other for other in schedule.turn_offs if other != off)
            assert check(problem, schedule._replace(turn_offs=others)).harm > verdict.harm


@pytest.mark.parametrize("seed", range(20))
def test_a_works_gets_a_plan_with_no_violation(seed):
    problem = problem_of(works_document(seed))
    assert check(problem, solve(problem, Budget(evaluations=300)).schedule).rank[:2] == (0, 0)


@pytest.mark.parametrize("seed", range(40))
def test_a_works_in_mid_shift_gets_a_sound_plan_and_a_sound_repair(seed):
    problem, draw = (
        (live_works if seed % 2 else moving_works)(seed, seed % 7),
        np.random.default_rng(seed),
    )
    found = solve(problem, Budget(evaluations=200, threads=1 + (seed % 4 < 2))).schedule
    first_mode = problem.operations.first_mode
    broken = Schedule(
        draw.integers(0, 99, problem.size), draw.integers(first_mode[:-1], first_mode[1:])
    )
    assert check(problem, found).faults == check(problem, repair(problem, broken)).faults == []


def tiny_problem(seed):
    draw = random.Random(seed)

    def operation(modes):
        profiles = ([draw.randint(3, 12) for _ in range(draw.randint(1, 3))] for _ in range(modes))
        return {"modes": [{"machine": draw.choice("AB"), "profile_kw": kw} for kw in profiles]}

    limit = draw.choice([{}, {"limit_kw": [[0, 14], [3, 22]]}, {"demand_limit_kw": 11}])
    return problem_of(
        {
            "end": 9,
            "supply": limit
            | {"demand_minutes": 3, "price_per_kwh": [[0, 9], [4, -2], [6, 5]]}
            | {"generation_kw": [[5, 6]], "carbon_g_per_kwh": [[0, 900], [3, 100]]},
            "objective": {FIGURES[seed % 10]: 1, draw.choice(FIGURES): 0.3},
            "machines": [
                {"id": "A", "idle_kw": 2},
                {"id": "B", "idle_kw": 1, "powered": "first_to_last"},
            ],
            "jobs": [
                {"id": "X", "due": 3, "operations": [operation(1), operation(1)]},
                {"id": "Y", "due": 2, "operations": [operation(2) | {"planned_start": 4}]},
            ],
        }
    )


@pytest.mark.parametrize("seed", range(10))
def test_small_cases_reach_the_optimum_of_an_exhaustive_search(seed):
    problem = tiny_problem(seed)
    ranks = [
        check(problem, Schedule(np.array(start), np.array([0, 1, mode]))).rank
        for start in itertools.product(range(9), repeat=3)
        for mode in (2, 3)
        if start[0] + problem.modes.steps[0] <= start[1]
    ]
    found = check(problem, solve(problem, Budget(evaluations=2000)).schedule).rank
    assert found <= (*min(ranks)[:2], min(ranks)[2] + 1e-6)


@pytest.mark.parametrize("objective", ["makespan_minutes", "weighted_tardiness_minutes"])
@pytest.mark.parametrize("seed", range(3))
def test_small_job_shops_reach_the_optimum_over_all_orders(seed, objective):
    document = cases.capped(4, 2, seed) | {"supply": {}, "objective": {objective: 1}}
    problem, least = problem_of(document), np.inf
    steps, machine = problem.modes.steps.tolist(), problem.modes.machine.tolist()
    for order in set(itertools.permutations([0, 0, 1, 1, 2, 2, 3, 3])):
        job_free, machine_free, done = [0] * 4, [0] * 2, [0] * 4
        for number in order:
            operation = 2 * number + done[number]
            end = max(job_free[number], machine_free[machine[operation]]) + steps[operation]
            job_free[number] = machine_free[machine[operation]] = end
            done[number] += 1
        late = np.maximum(0, job_free - problem.jobs.due_minute) @ problem.jobs.weight
        least = min(least, max(job_free) if objective == "makespan_minutes" else late)
    assert planned(document).figures.objective == least


@pytest.mark.parametrize("seed", range(3))
def test_johnsons_rule_alone_is_best_for_two_machines_in_a_row(seed):
    problem = problem_of(cases.two_stage(6, 2, seed))
    site, steps = Site(problem, 5000), problem.modes.steps.reshape(6, 2)
    placer = new_placer(site.shop, site.unlimited_rooms)
    site.placed(placer, ruled(site, JOHNSON, np.arange(12), np.random.default_rng(0)))
    first, second = steps[list(itertools.permutations(range(6)))].T
    assert placer.finish == (first.cumsum(0) + second[::-1].cumsum(0)[::-1]).max(0).min()


@pytest.mark.parametrize("seed", range(40))
def test_the_current_schedule_is_never_made_worse(seed):
    document = live_document(seed)
    rows = iter(planned(document).operations)
    for order in document["jobs"]:
        for operation, row in zip(order["operations"], rows, strict=False):
            operation |= {"planned_start": row.start_minute, "planned_mode": row.mode}
    problem = problem_of(document)
    faults, harm, objective = check(problem, problem.current()).rank
    for evaluations in (0, 100):
        found = solve(problem, Budget(evaluations=evaluations, seed=seed)).schedule
        assert check(problem, found).rank <= (faults, harm, objective + 1e-5)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("make", [cases.capped, cases.turn_off, cases.speeds, cases.level])
def test_a_seed_and_evaluations_repeat_a_run(make, threads):
    problem = problem_of(make(8, 6))

    def run(seed, **callbacks):
        outcome = solve(problem, Budget(evaluations=2000, threads=threads, seed=seed), **callbacks)
        return outcome.schedule.start.tolist(), outcome.schedule.mode.tolist(), outcome.evaluations

    assert run(1) == run(1, progress=lambda share, objective: None) != run(2)
    assert 1500 < run(1)[2] < 2500


@pytest.mark.parametrize("make", [cases.capped, cases.speeds, cases.level])
def test_stopping_returns_the_best_plan_so_far(make):
    problem, calls, shown = problem_of(make(8, 6)), itertools.count(), []
    outcome = solve(
        problem,
        Budget(seconds=1e6, threads=2),
        progress=lambda share, objective: shown.append(objective),
        stop=lambda: next(calls) > 20,
    )
    assert check(problem, outcome.schedule).rank == (0, 0, pytest.approx(shown[-1]))


def test_a_20_minute_job_blocks_two_quarters_of_an_hour_and_keeps_its_energy():
    jobs = [job(name, ("M", 20, 30)) for name in "AB"]
    plan = planned({"step_seconds": 900, "machines": machines("M"), "jobs": jobs})
    assert sorted(starts(plan).values()) == [0, 30]
    assert plan.figures.energy_kwh == pytest.approx(20)


@pytest.mark.parametrize("limit", ["limit_kw", "demand_limit_kw"])
def test_a_job_that_alone_exceeds_the_limit_runs_alone_and_is_named(limit):
    jobs = [job("big", ("A", 45, 60)), job("small", ("B", 30, 20))]
    plan = planned({"supply": {limit: 50}, "machines": machines("A", "B"), "jobs": jobs})
    assert [(each.kind, each.amount) for each in plan.violations] == [(limit[:-3], 10)]


def test_a_job_waits_for_a_limit_that_lifts_days_later():
    supply = {"limit_kw": [[0, 50], [5000, 70]]}
    plan = planned({"supply": supply, "machines": machines("A"), "jobs": [job("J", ("A", 5, 60))]})
    assert (plan.status, starts(plan)) == ("feasible", {"J": 5000})


def test_a_deadline_that_cannot_be_met_is_missed_by_the_least():
    jobs = [job("free", ("M", 5, 1), due=0, weight=99), job("bound", ("M", 30, 1), deadline=20)]
    plan = planned({"machines": machines("M"), "jobs": jobs})
    assert [(each.job, each.amount) for each in plan.violations] == [("bound", 10)]


def test_energy_already_drawn_delays_a_start():
    document = {
        "start": "2026-03-02T06:10",
        "machines": machines("M"),
        "jobs": [job("J", ("M", 5, 60))],
    }
    for drawn_kwh, start in ((5, 0), (8, 3)):
        supply = {"demand_limit_kw": 40, "drawn_kwh": drawn_kwh}
        assert starts(planned(document | {"supply": supply})) == {"J": start}


def test_shaving_below_the_months_peak_is_not_worth_a_delay():
    jobs = [job(name, (name, 30, 40)) for name in "AB"]
    for month_peak_kw, makespan in ((0, 60), (80, 30)):
        supply = {"demand_charge_per_kw": 10, "month_peak_kw": month_peak_kw}
        objective = {"cost": 1, "makespan_minutes": 5}
        document = {"supply": supply, "objective": objective, "end": 60, "jobs": jobs}
        assert (
            planned(document | {"machines": machines("A", "B")}).figures.makespan_minutes
            == makespan
        )


def test_a_turn_off_below_break_even_is_made_only_for_a_limit():
    plant = [*machines("A"), {"id": "B", "idle_kw": 10, "turn_off": {"kwh": 50}}]
    document = {"machines": plant, "jobs": [job("J", ("A", 20, 45))]}
    assert planned(document).turn_offs == []
    plan = planned(document | {"supply": {"limit_kw": 50}})
    assert (plan.status, [off.machine for off in plan.turn_offs]) == ("feasible", ["B"])


def test_a_curtailment_moves_only_the_start_that_it_must():
    jobs = [job(f"{name}{n}", (name, 20, 30)) for name in "AB" for n in range(10)]
    for number, order in enumerate(jobs):
        order["operations"][0]["planned_start"] = number % 10 * 60
    supply = {"limit_kw": [[0, 60], [120, 30], [160, 60]]}
    objective = {"shifted_minutes": 1}
    plan = planned(
        {"supply": supply, "objective": objective, "machines": machines("A", "B"), "jobs": jobs}
    )
    assert (plan.status, plan.figures.shifted_minutes) == ("feasible", 20)


def test_a_long_plan_is_mended_in_a_window_and_the_rest_stays():
    jobs = [job(f"{name}{n}", (name, 20, 30)) for n in range(200) for name in "AB"]
    for number, order in enumerate(jobs):
        order["operations"][0]["planned_start"] = number // 2 * 60
    supply = {"limit_kw": [[0, 60], [3000, 30], [3160, 60]]}
    document = {"supply": supply, "objective": {"shifted_minutes": 1}, "jobs": jobs}
    problem = problem_of(document | {"machines": machines("A", "B")})
    (inside,) = widening_windows(Site(problem, 13_000), repair(problem, problem.current()).start, 1)
    assert inside[100:106].all()
    assert not inside[:90].any()
    assert not inside[260:].any()
    assert check(problem, solve(problem, Budget(evaluations=2000)).schedule).rank == (0, 0, 60)


def test_a_new_month_has_a_peak_of_its_own():
    jobs = [job(name, (name, 60, 100), release="2026-04-01T06:00") for name in "AB"]
    supply = {"demand_charge_per_kw": 10, "month_peak_kw": 300}
    document = {"start": "2026-03-31T22:00", "supply": supply, "jobs": jobs}
    assert planned(document | {"machines": machines("A", "B")}).figures.peak_demand_kw == 100


def test_a_trade_off_holds_the_plans_that_no_weights_would_choose():
    speeds = [(10, 60), (20, 29), (30, 18), (40, 3)]
    modes = [{"machine": "M", "minutes": minutes, "kw": kw} for minutes, kw in speeds]
    jobs = [{"id": "J", "operations": [{"modes": modes}]}]
    problem = problem_of({"machines": machines("M"), "jobs": jobs})
    front = trade_off(problem, ("energy_kwh", "makespan_minutes"), Budget(evaluations=4000)).front
    assert [plan.mode[0] for plan in front] == [3, 2, 1, 0]


def test_work_longer_than_any_shift_is_refused():
    document = {"start": "2026-03-02T06:00", "shifts": [{"from": "06:00", "to": "14:00"}]}
    with pytest.raises(InputError, match=r"J/1 takes .* because of closing time"):
        planned(document | {"machines": machines("M"), "jobs": [job("J", ("M", 481, 1))]})


@pytest.mark.parametrize("seed", range(40))
def test_repair_only_delays_and_keeps_modes(seed):
    problem, draw = live_problem(seed), np.random.default_rng(seed)
    broken = Schedule(draw.integers(0, 40, problem.size), problem.operations.planned_mode)
    mended, free = repair(problem, broken), problem.operations.pinned_start < 0
    assert check(problem, mended).faults == []
    assert (mended.start >= broken.start)[free].all()
    assert (mended.mode == broken.mode).all()


def test_repair_keeps_the_order_and_the_limit_and_turns_off():
    plant = machines("A", "B", idle_kw=6, turn_off={"kwh": 1, "minutes": 2})
    jobs = [job("1", ("A", 30, 20), release=10), job("2", ("A", 5, 20)), job("3", ("B", 20, 20))]
    problem = problem_of({"supply": {"limit_kw": 37}, "machines": plant, "jobs": jobs})
    mended = repair(problem, Schedule(np.array([0, 1, 2]), np.arange(3)))
    assert mended.start.tolist() == [10, 40, 45]
    assert Off(0, 45, None) in mended.turn_offs


def test_an_optimiser_can_be_pickled_and_names_what_it_does_not_know():
    problem, budget = live_problem(3), Budget(evaluations=100)
    copy = pickle.loads(pickle.dumps(optimiser("memetic", {"population": 3})))
    assert check(problem, copy(problem, budget)).faults == []
    with pytest.raises(InputError, match="did you mean 'memetic'"):
        optimiser("mimetic")
    with pytest.raises(InputError, match="did you mean 'population'"):
        optimiser("memetic", {"populaton": 3})


@pytest.mark.parametrize("make", [cases.capped, cases.speeds, cases.turn_off])
def test_the_search_ends_with_its_seconds(make, monkeypatch):
    """On a clock that moves a millisecond each time it is read."""
    clock = itertools.count(step=1_000_000)
    monkeypatch.setattr(
        search_threads, "time", SimpleNamespace(perf_counter_ns=lambda: next(clock))
    )
    solve(problem_of(make(6, 5)), Budget(seconds=0.5, threads=1))
    assert next(clock) / 1e9 == pytest.approx(0.5, rel=0.1)
