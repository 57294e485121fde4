import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.tariff.account import Account
from twin.tariff.bill import bill
from twin.tariff.horizon import Horizon
from twin.tariff.new_peak import peak_warning
from twin.tariff.rates import Rates
from twin.tariff.record import BillingRecord, Coverage
from twin.tariff.savings import SavingsLedger, SavingsRecord
from twin.tariff.usage import Demand, Energy, Peak, tally

TARIFF = {
    "currency": "EUR",
    "energy": [{"per_kwh": 0.1}, {"per_kwh": 0.3, "from": "08:00", "to": "20:00"}],
    "demand": [
        {"per_kw": 10, "ratchet": {"share": 0.8, "months": 11}},
        {"per_kw": 6, "from": "16:00", "to": "21:00"},
    ],
}


def at(text):
    return datetime.fromisoformat(f"2026-{text}").replace(tzinfo=ZoneInfo("Asia/Tokyo")).timestamp()


def scenario_of(tariff=TARIFF, **supply):
    document = {"timezone": "Asia/Tokyo", "start": "2026-03-01", "tariff": tariff, "supply": supply}
    return validate(Scenario, document)


def account_of(tariff=TARIFF, kw=(), **supply):
    account = Account(Rates.of(scenario_of(tariff, **supply)), BillingRecord())
    for time, own in dict(kw).items():
        account.add(at(time), own / 4)
    return account


def reopened(account):
    return Account(
        account.rates, BillingRecord.model_validate_json(account.record.model_dump_json())
    )


def levels(account, time):
    return [(each.basis, each.level_kw) for each in account.thresholds(at(time))]


def test_intervals_in_any_order_and_repeated_give_the_bill_of_the_whole_also_once_old():
    random, account = np.random.default_rng(2), account_of()
    ts = at("03-27") + 900 * np.arange(96 * 8)
    kwh, spot = random.gamma(3, 9, len(ts)).round(3), random.normal(0, 0.05, len(ts)).round(4)
    account.add(ts[5], 999)
    for n in random.permutation(np.tile(np.arange(len(ts)), 2)):
        account.add(ts[n], kwh[n], 0, spot[n])
        if n % 50 == 0:
            assert levels(account, "04-03T17:00") == levels(reopened(account), "04-03T17:00")
    whole = bill(account.rates, tally(account.rates, Energy(ts, 900, kwh, 0, spot)))
    assert account.bill().cost == pytest.approx(whole.cost)
    account.forget_old(at("06-01"))
    account.add(ts[0], kwh[0], 0, spot[0])
    assert len(account.record.model_dump_json()) < 1500
    assert reopened(account).bill().cost == pytest.approx(whole.cost)


def test_a_clock_that_was_years_ahead_for_a_moment_loses_nothing_of_the_month():
    account = account_of(kw={"03-10T10:00": 400})
    for time in ("03-10T10:15", "03-10T10:30"):
        account.forget_old(at("03-10") + 3e7)
        account.add(at(time), 50)
    assert (account.bill_at(at("03-11")).kwh, account.site_peak(at("03-11")).kw) == (200, 400)


def test_each_window_has_its_own_level_and_a_new_month_starts_from_the_ratchet():
    account = account_of(kw={"03-10T10:00": 400, "03-10T17:00": 200})
    assert levels(account, "03-20T09:00") == [("peak", 400)]
    assert levels(account, "03-20T16:00") == [("peak", 200), ("peak", 400)]
    assert levels(account, "04-01T09:00") == [("ratchet", 320)]
    opens = np.array([at("03-20T09:00"), at("03-20T20:45"), at("04-01T21:00")])
    defences = account.defences(opens, Demand(opens[1:2], np.array([230.0])))
    assert [(each.level_kw.tolist(), each.per_kw) for each in defences] == [
        ([400, 400, math.inf], 10),
        ([math.inf, math.inf, 320], 10),
        ([math.inf, 230, math.inf], 6),
    ]


def test_the_search_pays_only_for_what_is_above_the_peaks_and_the_target():
    tariff = TARIFF | {"target_kw": 250}
    account = account_of(tariff, {"03-10T10:00": 400}, demand_charge_per_kw=1)
    now_ts = at("03-20T16:00")
    rest = scenario_of().model_copy(update={"tariff": account.tariff_for_search(now_ts)})
    rows = Horizon.of(Rates.of(rest), now_ts, 900, 1, np.zeros(1)).demand_rows()
    assert (rows.per_kw.tolist(), rows.floor_kw.tolist()) == ([10, 6, 1], [400, 250, 400])


def test_a_struck_interval_gives_way_to_the_next_highest_until_it_is_counted_again():
    account = account_of(kw={"03-10T10:00": 9000, "03-11T10:00": 400, "03-12T10:00": 300})
    account.forget_old(at("05-20"))
    account.strike(at("03-10T10:07"))
    assert reopened(account).site_peak(at("03-31")) == Peak(400, at("03-11T10:00"))
    assert levels(account, "05-20T09:00") == [("ratchet", 320)]
    account.strike(at("03-10T10:00"), struck=False)
    assert account.site_peak(at("03-31")).kw == 9000
    with pytest.raises(InputError, match="no interval is recorded at 2026-03-13T10:00"):
        account.strike(at("03-13T10:00"))


def test_an_estimate_sets_no_peak_and_an_earlier_releases_peak_is_kept():
    account = account_of(kw={"03-10T10:00": 100})
    account.add(at("03-10T10:00"), 500, quality=Coverage.GUESSED)
    account.add(at("03-10T11:00"), 500, quality=Coverage.GUESSED)
    account.add(at("03-10T12:00"), math.nan)
    assert (account.site_peak(at("03-20")).kw, account.bill_at(at("03-20")).kwh) == (100, 525)
    for ts in (None, at("03-02T17:00")):
        account.adopt_peak("2026-03", 310, ts)
        assert levels(reopened(account), "03-20T09:00") == [("peak", 310)]
    account.strike(at("03-02T17:00"))
    assert levels(account, "03-20T09:00") == [("peak", 100)]


def warning_of(account, opened, minutes, kw, recent_kw=None, warned=False):
    thresholds, now_ts = account.thresholds(at(opened)), at(opened) + 60 * minutes
    drawn_kwh, recent_kw = kw * minutes / 60, recent_kw or kw
    return peak_warning(account.rates, thresholds, at(opened), now_ts, drawn_kwh, recent_kw, warned)


def test_a_warning_says_what_to_drop_for_how_long_and_at_what_cost():
    account = account_of({"currency": "EUR"}, demand_charge_per_kw=10, month_peak_kw=400)
    warning = warning_of(account, "03-02T10:00", 3, 968)
    assert (3 * 968 + 12 * (968 - warning.drop_kw)) / 15 == pytest.approx(400)
    assert warning.message == (
        "The interval that ends at 10:15 is heading for 968 kW, above the peak of 400 kW so far in "
        "March 2026. Lower the load by 710 kW for the remaining 12 minutes, or the demand charge "
        "rises by 5,680 EUR."
    )
    late = warning_of(account, "03-02T10:00", 10, 900)
    assert late.drop_kw is None and "5,000 EUR, of which 3,000 EUR depends" in late.message


def test_a_small_excess_waits_for_evidence_and_a_warning_does_not_flap():
    account = account_of({}, demand_charge_per_kw=10, month_peak_kw=400)
    assert warning_of(account, "03-02T10:00", 1, 420) is None
    assert warning_of(account, "03-02T10:00", 1, 420, warned=True)
    assert warning_of(account, "03-02T10:00", 9, 420)
    assert warning_of(account, "03-02T10:00", 9, 420, 300, warned=True) is None


def test_a_periods_first_days_are_calm_until_the_load_nears_its_usual_peak():
    tariff = {"demand": [{"per_kw": 10, "peaks_kw": {"2026-02": 500}}]}
    account = account_of(tariff, {"03-01T00:00": 20})
    assert warning_of(account, "03-01T08:00", 12, 380) is None
    assert warning_of(account, "03-01T08:00", 12, 450)
    assert warning_of(account, "03-28T08:00", 12, 380)
    new = account_of({}, demand_charge_per_kw=10)
    assert warning_of(new, "03-01T08:00", 12, 380) is None
    new.add(at("03-01T08:00"), 95)
    assert warning_of(new, "03-01T09:00", 12, 420) is None
    assert warning_of(new, "03-01T09:00", 12, 900)


def test_the_ledger_sets_the_bill_beside_what_control_saved_and_reports_the_month():
    account = account_of(kw={"03-10T10:00": 400, "03-11T10:00": 420})
    ledger = SavingsLedger(account, SavingsRecord())
    for _ in range(2):
        ledger.add_turn_off("oven", at("03-10T19:00"), at("03-10T21:00"), 10, 0.05, measured=False)
    replayed = Demand(np.array([at("03-11T10:00")]), np.array([380.0]))
    ledger.add_replay(at("03-11"), at("03-12"), replayed)
    assert ledger.days_to_replay(at("03-13")) == [(at("03-10T10:00"), at("03-10T10:15"))]
    assert ledger.statements(at("03-12"))[0].demand_saving.value == -200
    ledger.add_replay(at("03-10"), at("03-11"), Demand(replayed.start_ts - 86_400, np.array([500])))
    ledger.record = SavingsRecord.model_validate_json(ledger.record.model_dump_json())
    assert ledger.monthly_report(at("03-31T23:00")) is None
    assert ledger.monthly_report(at("04-01T06:00")).text == (
        "The bill for March 2026 is 4,262 EUR (estimated): 61.50 EUR for 205 kWh, 4,200 EUR for "
        "demand. Only 0 % of the time is on record. The peak was 420 kW, on 11 March at "
        "10:00. With no control it would have been 500 kW, and the demand charge 800 EUR higher "
        "(estimated from a replay of 6 % of the time). 1 turn-off saved 10.0 kWh, worth 2.50 EUR "
        "(estimated)."
    )
