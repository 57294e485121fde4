"""Waiting for cheap hours, in scenarios that have no `end`."""

import pytest

from benchmarks.engine import cases
from optimisers.methods import solve
from tests.support.scenarios import job, problem_of
from twin.accounting import check
from twin.search import Budget

DAY = 1440
NIGHTS = [{"per_kwh": 0.3}, {"per_kwh": 0.15, "from": "22:00", "to": "06:00"}]
WEEKENDS = {"tariff": {"energy": [*NIGHTS, {"per_kwh": 0.02, "days": ["sat", "sun"]}]}}
APRIL = {"tariff": {"energy": [{"per_kwh": 0.3}, {"per_kwh": 0.1, "months": [4]}]}}
DIP = {"supply": {"price_per_kwh": [[0, 0.3], [9 * DAY, 0.1], [9 * DAY + 120, 0.3]]}}
SUN = {"supply": {"price_per_kwh": 0.3, "generation_kw": [[3 * DAY, 250], [3 * DAY + 120, 0]]}}
PEAK_HOURS = {"tariff": {"demand": [{"per_kw": 9, "from": "06:00", "to": "20:00"}]}}


@pytest.mark.parametrize(
    ("prices", "keys", "start"),
    [
        (WEEKENDS, {"due": 300}, 0),
        (WEEKENDS, {"deadline": 300}, 0),
        (WEEKENDS, {"due": 2 * DAY}, 16 * 60),
        (WEEKENDS, {"due": 7 * DAY}, 4 * DAY + 18 * 60),
        (WEEKENDS, {}, 4 * DAY + 18 * 60),
        (WEEKENDS, {"release": 21 * DAY, "due": 23 * DAY}, 21 * DAY + 16 * 60),
        (APRIL, {"due": 31 * DAY}, 29 * DAY + 18 * 60),
        (DIP, {"due": 10 * DAY}, 9 * DAY),
        (SUN, {"due": 10 * DAY}, 3 * DAY),
        (PEAK_HOURS, {"due": 2 * DAY}, 14 * 60),
    ],
)
def test_a_kiln_takes_the_first_of_the_cheapest_hours_that_its_order_allows(prices, keys, start):
    objective = {"cost": 1, "weighted_tardiness_minutes": 1, "makespan_minutes": 1e-4}
    plant = {"start": "2026-03-02T06:00", "machines": [{"id": "kiln"}], "objective": objective}
    problem = problem_of(plant | prices | {"jobs": [job("A", ("kiln", 120, 200), **keys)]})
    assert solve(problem, Budget(evaluations=300)).schedule.start.tolist() == [start]


def test_a_crowded_shop_still_runs_on_the_cheap_hours():
    problem = problem_of(cases.nights(60, 6, 2))
    figures = check(problem, solve(problem, Budget(evaluations=10_000)).schedule).figures
    assert figures.weighted_tardiness_minutes < 10
    assert figures.cost / figures.energy_kwh < 0.17
