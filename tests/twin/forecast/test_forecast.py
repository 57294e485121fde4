import numpy as np
import pytest

from tests.support.scenarios import job, problem_of, random_document
from twin.accounting import check
from twin.accounting.rules import lay_out
from twin.forecast import DEFAULT_KW_SPREAD, forecast
from twin.model.schedule import Off, Schedule


def plant(*jobs, supply=None, machines=("A", "B"), minutes_spread=0.0, kw_spread=0.0, **keys):
    for each in jobs:
        for operation in each["operations"]:
            operation["modes"][0] |= {"minutes_spread": minutes_spread, "kw_spread": kw_spread}
    machines = [each if isinstance(each, dict) else {"id": each} for each in machines]
    return problem_of({"machines": machines, "jobs": list(jobs), "supply": supply or {}, **keys})


def starting(problem, *starts, turn_offs=()):
    return Schedule(np.array(starts, dtype=int), problem.operations.planned_mode, turn_offs)


def one_after_another(problem, seed):
    """A schedule that breaks no rule: late, slow, and with a turn-off in some gaps."""
    draw, mode = np.random.default_rng(seed), problem.operations.planned_mode
    start = 70 + np.cumsum(np.roll(problem.modes.steps[mode], 1) + draw.integers(20, 30, len(mode)))
    queues = lay_out(problem, Schedule(start, mode)).queues
    turn_offs = [
        Off(machine, int(start[operation]) - 19, int(start[operation]) - 6)
        for machine, queue in enumerate(queues)
        for operation in queue[1::2]
        if problem.machines.may_turn_off[machine]
    ]
    return Schedule(start, mode, tuple(turn_offs))


@pytest.mark.parametrize("seed", range(25))
def test_the_nominal_course_is_the_checkers_load(seed):
    problem = problem_of(random_document(seed))
    schedule = one_after_another(problem, seed)
    verdict = check(problem, schedule)
    assert not verdict.faults
    for steps in (verdict.layout.steps, 130):
        nominal_kw = forecast(problem, schedule, steps, samples=2).nominal_kw
        assert nominal_kw == pytest.approx(verdict.load_kw[:steps], abs=1e-9)


def test_an_overrun_delays_the_rest_of_the_route_and_of_the_machine():
    jobs = job("J", ("A", 20, 1), ("B", 200, 10)), job("K", ("A", 200, 100))
    problem = plant(*jobs, minutes_spread=0.2)
    samples_kw = forecast(problem, starting(problem, 0, 20, 20), 60).samples_kw
    assert samples_kw[:, :20].max() == pytest.approx(1), "nothing starts before its time"
    assert samples_kw.max() == pytest.approx(110), "nothing overlaps"
    first_run_kw_steps = (110 - samples_kw[:, 20:]).sum(axis=1) / 109
    assert np.mean(first_run_kw_steps > 1e-6) == pytest.approx(0.5, abs=0.02)


def test_the_chance_of_a_breach_is_that_of_the_spread():
    problem = plant(job("J", ("A", 15, 100)), supply={"limit_kw": 112.8}, kw_spread=0.1)
    outlook = forecast(problem, starting(problem, 15), 45, samples=4000)
    assert outlook.chance == pytest.approx([0, 0.1, 0], abs=0.015)
    bands = outlook.low_kw[20], outlook.median_kw[20], outlook.high_kw[20]
    assert bands == pytest.approx((83.6, 100, 116.4), abs=1)


def test_energy_already_drawn_counts_in_the_open_interval():
    def first_interval(drawn_kwh):
        supply = {"demand_limit_kw": 50, "drawn_kwh": drawn_kwh}
        problem = plant(job("J", ("A", 30, 30)), supply=supply, start="2026-03-02T06:10")
        outlook = forecast(problem, starting(problem, 0), 20)
        return outlook.demand_mean_kw[0], outlook.chance[0]

    assert first_interval(9) == pytest.approx((46, 0))
    assert first_interval(11) == pytest.approx((54, 1))


def test_late_work_eats_into_a_turn_off_and_waits_for_a_break_to_end():
    machine = {"id": "A", "idle_kw": 2, "turn_off": {"kwh": 0.5, "minutes": 5}}
    jobs = job("J", ("A", 30, 10)), job("K", ("A", 10, 20))
    problem = plant(*jobs, machines=[machine | {"unavailable": [[45, 50]]}])
    schedule = starting(problem, 0, 32, turn_offs=(Off(0, 20, 40),))
    expected = [10] * 30 + [0] * 5 + [6] * 5 + [2] * 10 + [20] * 10
    assert forecast(problem, schedule, 60).nominal_kw == pytest.approx(expected)


def test_not_before_keeps_the_order_but_lets_work_come_forward():
    problem = plant(job("J", ("A", 5, 10)), job("K", ("A", 5, 20)))
    outlook = forecast(problem, starting(problem, 14, 9), 12, not_before=np.array([0, 2]))
    assert outlook.nominal_kw == pytest.approx([0] * 2 + [20] * 5 + [10] * 5)


def test_errors_in_the_other_load_last_through_an_interval():
    problem = problem_of({"supply": {"base_kw": 100}})
    outlook = forecast(problem, problem.current(), 30, other_sd_kw=10, samples=2000)
    assert outlook.samples_kw.std(axis=0) == pytest.approx(10, rel=0.1)
    assert outlook.demand_samples_kw.std(axis=0).min() > 8.5


def test_unknown_spreads_get_the_default_and_a_seed_repeats():
    problem = problem_of({"machines": [{"id": "A"}], "jobs": [job("J", ("A", 30, 100))]})
    one, again, other = (
        forecast(problem, starting(problem, 0), 5, seed=seed).samples_kw for seed in (1, 1, 2)
    )
    assert one[:, 0].std() == pytest.approx(100 * DEFAULT_KW_SPREAD, rel=0.2)
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)
