import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimisers.repair import repair
from simulator.driver import drive
from simulator.limits import Limits
from simulator.plant.script import Happening
from tests.support.plants import at, exact_plant, scenario_of
from tests.support.scenarios import job, random_document
from twin.accounting import check, to_plan
from twin.control.inputs import Curtailment, Noticed, Withdrawal
from twin.model.arrays import FIGURES
from twin.model.compile import compile_problem
from twin.model.schedule import Schedule


@given(st.integers(0, 10_000))
def test_an_exact_plant_that_follows_a_plan_scores_what_the_checker_says(seed):
    document = random_document(seed)
    document.pop("end", None)
    for machine in document["machines"]:
        machine.pop("turn_off", None)
    problem = compile_problem(scenario_of(document))
    schedule = repair(
        problem, Schedule(np.zeros(problem.size, np.int64), problem.operations.planned_mode)
    )
    operations = (each for order in document["jobs"] for each in order["operations"])
    for operation, placed in zip(operations, to_plan(problem, schedule).operations, strict=True):
        operation["planned_start"] = placed.start_minute
    verdict = check(compile_problem(scenario_of(document)), schedule)
    score = drive(exact_plant(document), None, at(1)).figures
    for figure in (*FIGURES, "objective"):
        assert getattr(score, figure) == pytest.approx(getattr(verdict.figures, figure), abs=1e-4)
    assert (score.breached_intervals > 0) == bool(
        (verdict.load_kw > verdict.limit_kw + 1e-6).any()
        or (verdict.demand_kw > verdict.demand_limit_kw + 1e-6).any()
    )


@pytest.mark.parametrize("key", ["limit_kw", "demand_limit_kw"])
@pytest.mark.parametrize(
    ("announced", "limit", "unavoidable"), [(5, 30, 0), (12, 30, 2), (5, 9, 2)]
)
def test_a_breach_is_unavoidable_only_if_its_load_was_committed_before_the_notice(
    key, announced, limit, unavoidable
):
    document = {
        "supply": {"base_kw": 10},
        "machines": [{"id": "oven"}],
        "jobs": [job("A", ("oven", 60, 40), release=10)],
    }
    curtailment = Curtailment(from_ts=at(30), to_ts=at(60), **{key: limit})
    plant = exact_plant(document, [Happening(at(announced), curtailment)])
    score = drive(plant, None, at(90)).figures
    assert (score.breached_intervals, score.unavoidable_intervals) == (2, unavoidable)


def test_the_lowest_curtailment_holds_until_it_is_replaced_or_withdrawn():
    def cut(kw, **keys):
        return Curtailment(from_ts=at(15), to_ts=at(90), demand_limit_kw=kw, **keys)

    notices = [
        Noticed(at(0), cut(80)),
        Noticed(at(0), cut(50, id="x")),
        Noticed(at(40), cut(60, id="x")),
        Noticed(at(50), Withdrawal(id="x")),
        Noticed(at(70), Withdrawal(from_ts=at(15), to_ts=at(90))),
    ]
    limits = Limits(scenario_of({"supply": {"demand_limit_kw": 100}}), notices)
    assert limits.demand_kw(at(np.arange(0, 90, 15))).tolist() == [100, 50, 50, 60, 80, 100]
