import numpy as np
import pytest

from twin.levers.history import with_foresight, without_foresight
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.tariff.bill import bill
from twin.tariff.rates import Rates
from twin.tariff.usage import Energy, tally

DAYS = 12
HOUR = np.arange(96 * DAYS) % 96 / 4
STORE = {"id": "store", "kwh": 100, "kw": 60, "efficiency": 0.95}
CHILLER = {"id": "chiller", "kw": 40, "max_off_minutes": 10, "min_on_minutes": 15}


def working_days(seed):
    draw = np.random.default_rng(seed)
    return 40 + ((HOUR >= 7) & (HOUR < 17)) * draw.gamma(12, 14, len(HOUR))


def steered(dispatch, kw, per_kwh=0.1, **keys):
    """The result, and what it saves."""
    scenario = validate(Scenario, {"start": "2026-03-02T00:00"} | keys)
    rates, start_ts = Rates.of(scenario), scenario.timebase.ts(0.0) + 900.0 * np.arange(len(kw))
    energy = Energy(start_ts, 900, kw.clip(0) / 4, (-kw).clip(0) / 4, per_kwh)
    result = dispatch(scenario, rates, energy)
    before, after = (bill(rates, tally(rates, each)).cost for each in (energy, result.energy))
    return result, before - after - result.battery_cost


CASES = {
    "peaks": (working_days(1), 0.1, {"supply": {"demand_charge_per_kw": 10}, "batteries": [STORE]}),
    "prices": (working_days(2), np.where(HOUR < 6, 0.05, 0.3), {"batteries": [STORE]}),
    "sun": (40 - 120 * ((HOUR >= 10) & (HOUR < 15)), 0.25, {"batteries": [STORE]}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_rule_keeps_most_of_what_foresight_saves_and_never_more(case):
    kw, per_kwh, keys = CASES[case]
    (own, saved), (_, best) = (
        steered(each, kw, per_kwh, **keys) for each in (without_foresight, with_foresight)
    )
    assert 0.75 * best < saved < 1.02 * best
    assert own.battery_kwh.min() > -1e-6 and own.battery_kwh.max() < 100 + 1e-6
    assert abs(own.battery_kw).max() < 60 + 1e-6 and (own.battery_kw <= kw.clip(0) + 1e-6).all()


def test_the_rule_knows_nothing_of_what_comes_later():
    kw, _, keys = CASES["peaks"]
    other = np.where(np.arange(len(kw)) < 900, kw, 2 * kw)
    one, two = (steered(without_foresight, each, **keys)[0].battery_kw for each in (kw, other))
    assert (one[:900] == two[:900]).all() and (one[900:] != two[900:]).any()


def test_a_pause_moves_energy_and_saves_none():
    keys, savings = {"supply": {"demand_charge_per_kw": 10}, "loads": [CHILLER]}, []
    for kw in map(working_days, range(3, 6)):
        own, saved = steered(without_foresight, kw, **keys)
        assert own.pauses and own.energy.kwh.sum() == pytest.approx(kw.sum() / 4)
        assert saved <= steered(with_foresight, kw, **keys)[1]
        savings.append(saved)
    assert sum(savings) > 0  # In one of these, a rebound lands on the real peak.
