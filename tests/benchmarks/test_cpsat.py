"""The CP-SAT model must mean the same problem, or the race is not fair."""

import pytest

from benchmarks.engine import cases, cpsat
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
    _, proven = cpsat.CpSat(problem, first).search(seconds=100, workers=1, seed=0)[-1]
    found = solve(problem, Budget(evaluations=10_000)).schedule
    assert check(problem, found).rank == pytest.approx(check(problem, proven).rank)
