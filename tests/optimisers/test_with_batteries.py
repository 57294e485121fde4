import numpy as np
import pytest

import shopwatt
from benchmarks.levers.exact import exact_objective, small_shop
from shopwatt.reports import plan_report
from twin.accounting import check, to_schedule
from twin.errors import InputError
from twin.levers.plan_dispatch import dispatched
from twin.model.compile import compile_problem


def shop(battery=None, **supply):
    """Two 30-minute runs of 60 kW, both due at once, under a limit that holds only one."""
    return shopwatt.load_scenario(
        {
            "supply": supply or {"limit_kw": 100},
            "objective": {"weighted_tardiness_minutes": 1, "cost": 1},
            "machines": [{"id": "a"}, {"id": "b"}],
            "batteries": [
                {"id": "store", "kwh": 12, "kw": 30, "efficiency": 0.9} | (battery or {})
            ],
            "jobs": [
                {
                    "id": name,
                    "due": 30,
                    "operations": [{"modes": [{"machine": name, "minutes": 30, "kw": 60}]}],
                }
                for name in "ab"
            ],
        }
    )


def starts(plan):
    return sorted(row.start_minute for row in plan.operations)


@pytest.mark.parametrize("supply", [{"limit_kw": 100}, {"demand_limit_kw": 100}])
def test_a_battery_lets_two_runs_overlap(supply):
    plan = shopwatt.plan(shop(**supply), evaluations=4000)
    assert (plan.status, starts(plan)) == ("feasible", [0, 0])
    assert shopwatt.check(shop(**supply), plan.model_dump(mode="json")).figures.peak_demand_kw == (
        pytest.approx(100)
    )


def test_runs_overlap_only_as_long_as_the_charge_lasts():
    plan = shopwatt.plan(shop({"kwh": 5}), evaluations=10_000)
    # 4.5 kWh reach the site, which cover 20 kW for 13 whole minutes.
    assert (plan.status, starts(plan)) == ("feasible", [0, 17])


def test_a_small_shop_comes_within_one_percent_of_the_exact_model():
    scenario = small_shop("demand charge", 1)
    plan = shopwatt.plan(shopwatt.load_scenario(scenario), evaluations=30_000)
    exact, _ = exact_objective(scenario)
    assert exact - 0.01 <= plan.figures.objective <= 1.01 * exact


@pytest.mark.parametrize(
    ("kw", "fault"),
    [
        ([[0, 31], [1, 0]], "store is run beyond its 30 kW, at minute 0"),
        (30, "store gives more than it holds, at minute 21"),
        ([[5, -1]], "store is charged beyond its 12 kWh, at minute 5"),
    ],
)
def test_the_checker_holds_a_dispatch_against_the_battery(kw, fault):
    plan = shopwatt.plan(shop(base_kw=0), evaluations=100).model_dump()
    checked = shopwatt.check(shop(base_kw=0), plan | {"batteries": [{"id": "store", "kw": kw}]})
    assert [each.message for each in checked.violations] == [fault]
    with pytest.raises(InputError, match="unknown battery 'stor'; did you mean 'store'"):
        shopwatt.check(shop(), plan | {"batteries": [{"id": "stor", "kw": 0}]})


def test_a_charge_that_cannot_be_reached_is_a_violation_and_breaks_no_limit():
    scenario = shop({"kwh": 500, "initial_kwh": 0, "final_kwh": 500}).model_copy(update={"end": 60})
    plan = shopwatt.plan(scenario, evaluations=2000)
    assert [each.kind for each in plan.violations] == ["battery"]
    assert plan.violations[0].amount == pytest.approx(500 - 30 * 0.9)


@pytest.mark.parametrize("seed", range(12))
def test_the_dispatch_is_runnable_and_no_worse_than_rest(seed):
    draw = np.random.default_rng(seed)
    document = small_shop(["prices and PV", "two batteries"][seed % 2], seed)
    document["supply"]["price_per_kwh"] = [[at, draw.uniform(-0.2, 0.4)] for at in range(0, 90, 10)]
    document["supply"]["carbon_g_per_kwh"] = [[0, 300], [45, 100]]
    document["tariff"] = {"export_per_kwh": 0.1}
    document["loads"] = [{"id": "chiller", "kw": 5, "max_off_minutes": 10}]
    figure = ["cost", "peak_kw", "variance_kw2", "peak_demand_kw", "carbon_kg", "cost"][seed // 2]
    document["objective"] = {figure: 1}
    for number, job in enumerate(document["jobs"]):
        for position, operation in enumerate(job["operations"]):
            operation["planned_start"] = 20 * number + 20 * position
    problem = compile_problem(shopwatt.load_scenario(document | {"end": None}))
    resting, best = check(problem, problem.current()), dispatched(problem, problem.current())
    assert best.verdict.faults == resting.faults
    assert best.verdict.rank < resting.rank


def test_the_report_and_the_trade_off_use_the_battery():
    problem = compile_problem(shop())
    front = shopwatt.pareto(shop(), "makespan_minutes", "peak_kw", evaluations=20)
    assert front[0].figures.makespan_minutes == 30 and front[0].status == "feasible"
    html = plan_report(problem, to_schedule(problem, front[0]))
    assert "store: charge" in html and "A limit would be broken." in html
