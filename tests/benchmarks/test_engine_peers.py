"""The peers' models must mean the same problem, or the race is not fair."""

import pytest

from benchmarks.engine import cases, cpsat, report
from benchmarks.engine.pyjobshop_peer import PyJobShop
from optimisers.methods import solve
from tests.support.scenarios import problem_of
from twin.accounting import check
from twin.search import Budget


@pytest.mark.parametrize(
    "make",
    [
        cases.capped,
        cases.demand,
        cases.turn_off,
        cases.speeds,
        cases.tariff,
        cases.level,
        cases.peak,
    ],
)
def test_the_engine_reaches_the_optimum_that_cp_sat_proves(make):
    document = make(3, 6)
    for job in document["jobs"]:
        job["operations"] = job["operations"][:1] if "end" in document else job["operations"][:3]
        job["due"] = 40
    problem = problem_of(document | ({"end": 75} if "end" in document else {}))
    first = solve(problem, Budget(evaluations=0)).schedule
    proven = cpsat.CpSat(problem, first).search(100, 0, warm=True, num_workers=1)
    found = solve(problem, Budget(evaluations=10_000)).schedule
    assert check(problem, found).rank == pytest.approx(check(problem, proven).rank)


@pytest.mark.parametrize(
    "document", [cases.capped(3, 4), cases.no_wait(4, 3), cases.crews(3, 2), cases.project(8, 2)]
)
def test_the_engine_reaches_the_optimum_that_pyjobshop_proves(document):
    if "supply" in document:
        document |= {"supply": {"limit_kw": 110}}
    problem = problem_of(document)
    first = solve(problem, Budget(evaluations=0)).schedule
    proven = PyJobShop(problem, first).search(100, 0, warm=True, num_workers=1)
    found = solve(problem, Budget(evaluations=3000)).schedule
    assert check(problem, found).rank == pytest.approx(check(problem, proven).rank)


def test_a_peer_that_never_improved_its_warm_start_is_not_counted_as_beaten():
    def result(peer):
        return report.Result("set", "case", None, 100, 80, 1, "CP-SAT", {"8 workers": peer}, 1)

    summary = report.tables([result(100), result(None), result(90), result(80), result(70)])
    assert (
        "1 won, 1 tied, 1 lost; in 2 more it never improved on the engine's first plan" in summary
    )
