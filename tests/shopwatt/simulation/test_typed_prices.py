"""A price that is typed into a what-if replaces the tariff's, and changes nothing else."""

import numpy as np
import pytest

from shopwatt.what_if.typed import scenario_changes
from simulator.replay.changes import changed
from twin.control.settings import ControlSettings
from twin.model.scenario import Scenario
from twin.tariff.bill import bill
from twin.tariff.rates import Rates
from twin.tariff.usage import Demand, Energy, tally

DAY = {"from": "08:00", "to": "20:00"}
ENERGY = [{"per_kwh": 0.2}, {"per_kwh": 0.3} | DAY]


def lines_of_a_day(typed, demand, supply):
    """100 kW all day, and 300 kW in the first hour of the night."""
    tariff = {"energy": ENERGY, "demand": demand, "fixed": 40}
    scenario = Scenario(start="2026-03-02T00:00Z", tariff=tariff, supply=supply)
    scenario, _ = changed(scenario, ControlSettings(), scenario_changes(typed, scenario))
    ts = scenario.timebase.ts(0) + 900.0 * np.arange(96)
    kw, rates = np.where(np.arange(96) < 4, 300.0, 100.0), Rates.of(scenario)
    (period,) = bill(rates, tally(rates, Energy(ts, 900, kw / 4), Demand(ts, kw))).periods
    return period.energy_cost, period.demand_cost, period.fixed_cost, scenario.supply.price_per_kwh


@pytest.mark.parametrize(
    ("typed", "demand", "supply", "lines"),
    [
        ({}, [{"per_kw": 12} | DAY], {}, (640, 1200, 40, None)),
        ({"price_per_kwh": 0.1}, [{"per_kw": 12}], {"price_per_kwh": 1}, (260, 3600, 40, None)),
        ({"demand_charge_per_kw": 5}, [{"per_kw": 12} | DAY], {}, (640, 500, 40, None)),
        ({"demand_charge_per_kw": 5}, [], {"demand_charge_per_kw": 9}, (640, 1500, 40, None)),
        ({"demand_charge_per_kw": 5}, [{"per_kw": 1} | DAY] * 2, {}, (640, 1500, 40, None)),
    ],
)
def test_a_typed_price_takes_the_place_of_the_tariff_s(typed, demand, supply, lines):
    assert lines_of_a_day(typed, demand, supply) == pytest.approx(lines)
