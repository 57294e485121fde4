from datetime import datetime, timedelta

import numpy as np
import pytest

from benchmarks.money import bills
from tests.support.scenarios import job, problem_of
from twin.accounting import check
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.model.schedule import Schedule
from twin.tariff.bill import bill
from twin.tariff.horizon import Horizon
from twin.tariff.rates import Rates
from twin.tariff.usage import Energy, tally

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
WORKS = {
    "fixed": 120,
    "export_per_kwh": 0.06,
    "holidays": ["2026-04-03"],
    "energy": [
        {"per_kwh": 0.14},
        {"per_kwh": 0.24, "days": WEEKDAYS, "from": "08:00", "to": "20:00", "months": [2, 4]},
        {"per_kwh": 0.05, "from": "22:00", "to": "02:30"},
    ],
    "demand": [
        {"per_kw": 10, "ratchet": {"share": 0.8, "months": 2}},
        {"per_kw": 6, "days": WEEKDAYS, "from": "16:00", "to": "21:00"},
    ],
}


def rates_of(tariff, start="2026-02-01T00:00", **supply):
    document = {"timezone": "Europe/Berlin", "start": start, "tariff": tariff, "supply": supply}
    scenario = validate(Scenario, document)
    return Rates.of(scenario), scenario.timebase.start_ts


def test_the_bill_is_what_a_clerk_gets_interval_by_interval_across_a_change_of_the_clock():
    rates, start_ts = rates_of(WORKS)
    ts = start_ts + 900 * np.arange(96 * 100)
    kw = np.random.default_rng(1).normal(60, 50, len(ts)) * np.linspace(2, 0.5, len(ts))
    owed, peaks, evening = {}, {}, {}
    for at, own in zip(ts.tolist(), kw.tolist(), strict=True):
        time = datetime.fromtimestamp(at, rates.zone)
        works = time.weekday() < 5 and (time.month, time.day) != (4, 3)
        price = 0.24 if works and 8 <= time.hour < 20 and time.month in (2, 4) else 0.14
        price = 0.05 if not "02:30" <= f"{time:%H:%M}" < "22:00" else price
        owed[time.month] = owed.get(time.month, 120) + own / 4 * (price if own > 0 else 0.06)
        peaks[time.month] = max(peaks.get(time.month, 0), own)
        if works and 16 <= time.hour < 21:
            evening[time.month] = max(evening.get(time.month, 0), own)
    for month in owed:
        earlier = max(peaks.get(month - 1, 0), peaks.get(month - 2, 0))
        owed[month] += 10 * max(peaks[month], 0.8 * earlier) + 6 * evening[month]
    found = bill(rates, tally(rates, Energy(ts, 900, kw.clip(0) / 4, (-kw).clip(0) / 4)))
    assert [period.cost for period in found.periods] == pytest.approx(list(owed.values()))
    assert found.periods[-1].demand[0].billed_kw > found.periods[-1].peak.kw


@pytest.mark.parametrize("feature", bills.FEATURES)
def test_a_urdb_record_is_billed_to_the_cent_as_pysam_bills_it(feature):
    pytest.importorskip("PySAM")
    assert bills.difference(feature, seed=1) < 0.005


def test_a_yearly_tariff_bills_its_peak_once_and_the_supplys_charge_every_month():
    tariff = {"period": "year", "fixed": 7, "demand": [{"per_kw": 100}]}
    rates, start_ts = rates_of(tariff, "2026-11-15T00:00", demand_charge_per_kw=1)
    ts = start_ts + 86_400 * np.array([0.0, 30, 60])
    found = bill(rates, tally(rates, Energy(ts, 900, np.array([10.0, 5, 2]))))
    assert [(each.name, each.cost) for each in found.periods] == [("2026", 4067), ("2027", 815)]


def test_an_hour_that_spans_a_change_of_price_pays_for_each_part():
    tariff = {"energy": [{"per_kwh": 1, "from": "00:20", "to": "24:00"}]}
    rates, start_ts = rates_of(tariff, demand_minutes=60)
    usage = tally(rates, Energy(np.array([start_ts]), 3600, np.array([9.0])))
    assert bill(rates, usage).cost == pytest.approx(6)


@pytest.mark.parametrize("seed", range(12))
def test_the_arrays_for_the_search_cost_what_the_bill_does(seed):
    random = np.random.default_rng(seed)
    tiers = [{"above_kw": 60, "per_kw": int(random.integers(0, 20))}, {"above_kw": 95, "per_kw": 3}]
    given = {"2026-02": random.uniform(0, 160), "2026-03": random.uniform(0, 120)}
    flat = WORKS["demand"][0] | {"per_kw": seed % 3, "tiers": tiers, "peaks_kw": given}
    tariff = WORKS | {"demand": [flat, WORKS["demand"][1]]}
    rates, start_ts = rates_of(tariff, "2026-03-31T15:00", demand_charge_per_kw=2, month_peak_kw=70)
    rows = Horizon.of(rates, start_ts, 900, 200, 15.0 * np.arange(200)).demand_rows()
    for steps in (1, 36, 37, 200):
        horizon = Horizon.of(rates, start_ts, 900, steps, 15.0 * np.arange(steps))
        kw = random.normal(40, 40, steps) * np.linspace(1.5, 0.5, steps)
        per_kwh, export_per_kwh = horizon.prices()
        cost = np.where(kw > 0, per_kwh, export_per_kwh) @ kw / 4
        billed_kw = np.maximum(rows.floor_kw, (rows.share[:, :steps] * kw.clip(0)).max(axis=1))
        cost += (rows.offset + rows.per_kw * billed_kw)[steps > rows.opens_step].sum()
        assert cost == pytest.approx(horizon.cost(kw, kw.clip(0), 0.0))


def test_last_months_peak_is_not_free_in_the_next_month_of_a_plan():
    start = datetime(2026, 3, 31, 22)
    problem = problem_of(
        {
            "start": start.isoformat(),
            "supply": {"demand_charge_per_kw": 10, "month_peak_kw": 300},
            "machines": [{"id": "a"}],
            "jobs": [job("A", ("a", 60, 100))],
        }
    )
    april = (datetime(2026, 4, 1) - start) // timedelta(minutes=1)
    costs = [
        check(problem, Schedule(np.array([minute]), np.array([0]))).figures.cost
        for minute in (0, april)
    ]
    assert costs == pytest.approx([3000, 4000])


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ({"energy": [{"per_kwh": 1, "from": "25:00"}]}, r"energy\[1\].from: expected a time"),
        ({"energy": [{"per_kwh": 1, "month": [1]}]}, "did you mean 'months'"),
        ({"demand": [{"per_kw": 1, "ratchet": {"share": 80}}]}, "ratchet.share"),
        ({"demand": [{"per_kw": -1}]}, "cannot be negative"),
        ({"peaks_kw": {"March": 1}}, "expected a month"),
        ({"holidays": [20261225]}, "expected a date"),
        ({"demand_minutes": 30}, "supply.demand_minutes: is 15"),
    ],
)
def test_a_faulty_tariff_is_refused_with_its_place(tariff, words):
    with pytest.raises(InputError, match=words):
        rates_of(tariff)


def test_hours_need_a_start_and_a_flat_tariff_does_not():
    assert not rates_of({"energy": [{"per_kwh": 1}], "demand": [{"per_kw": 1}]}, None)[0].dated
    with pytest.raises(InputError, match="start: is needed"):
        rates_of(WORKS, None)
