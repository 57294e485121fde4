from datetime import UTC, date, datetime

import numpy as np
import pytest

from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.model.series import Steps, supply_series
from twin.tariff.caveats import measured_twice, price_caveats, require_prices, tariff_caveats
from twin.tariff.day_ahead import Prices, feed_ends_minute, with_prices
from twin.tariff.model import Tariff
from twin.tariff.rates import Rates
from twin.tariff.urdb import with_record

START = datetime(2026, 3, 2, tzinfo=UTC)
TS, DAY = START.timestamp(), 86_400
ENERGY = {"energyratestructure": [[{"rate": 0.1}]]}


def scenario_of(tariff=None, **supply):
    return validate(Scenario, {"start": START, "supply": supply, "tariff": tariff or {}})


def test_an_unknown_price_is_the_mean_of_the_nearest_known_day_and_is_named():
    pairs = [(60, None), (60, 1), (780, 3), (1500, 5), (2220, None), (2400, 7), (2460, None)]
    scenario = scenario_of(price_per_kwh=pairs)
    prices = supply_series(scenario)["price_per_kwh"]
    after = (11 * 3 + 12 * 5 + 7) / 24
    assert prices.at(np.array([0.0, 70, 2300, 9999])) == pytest.approx([2, 1, 4, after])
    assert feed_ends_minute(prices) == 2460
    assert price_caveats(scenario, TS, TS + 2 * DAY)[0].startswith("11 of the 48 hours have no")
    assert price_caveats(scenario, TS + 3600, TS + DAY) == []
    require_prices(scenario, TS, TS + 2 * DAY)
    with pytest.raises(InputError, match="prices are from 2 March 2026 to 3 March 2026"):
        require_prices(scenario, TS - 365 * DAY, TS + DAY)


def test_typed_pairs_are_nothing_before_the_first_and_hold_after_the_last():
    prices = Steps.of_prices([(60.0, 2.0)], Scenario().timebase)
    assert (prices.values.tolist(), prices.guessed) == ([0, 2], None)


def test_the_hours_around_received_prices_are_unknown():
    scenario = with_prices(scenario_of(), [Prices(spans=[(TS + DAY, TS + 2 * DAY, 0.2)])])
    assert supply_series(scenario)["price_per_kwh"].at(np.zeros(1)) == pytest.approx(0.2)
    assert price_caveats(scenario, TS, TS + 3 * DAY)[0].startswith("48 of the 72 hours")


def test_hours_that_no_window_of_the_tariff_covers_are_named():
    scenario = scenario_of({"energy": [{"per_kwh": 0.2, "from": "06:00", "to": "22:00"}]})
    assert price_caveats(scenario, TS, TS + DAY)[0].startswith("8 of the 24 hours")


def test_prices_in_another_currency_than_the_tariffs_are_refused():
    Rates.of(scenario_of({"currency": "€"}, price_currency="EUR"))
    with pytest.raises(InputError, match="is in EUR, but the tariff is in USD"):
        Rates.of(scenario_of({"currency": "USD"}, price_currency="EUR"))


@pytest.mark.parametrize(
    "end",
    [1388534400, {"$date": "2014-01-01T00:00:00Z"}, {"$date": {"$numberLong": "1388534400000"}}],
)
def test_a_records_end_free_text_and_unpaid_exports_are_named(end):
    terms = {"demandKeyVals": [{"key": "Least", "val": "500 kW"}], "energycomments": "A rider."}
    tariff = with_record(Tariff(), ENERGY | terms | {"endDate": end})
    assert (tariff.valid_until, tariff.net_metering) == (date(2014, 1, 1), False)
    assert ["Least: 500 kW" in tariff.notes[0], "A rider." in tariff.notes[1]] == [True, True]
    ended, reversed_meter, unpaid = tariff_caveats(Rates.of(scenario_of(tariff)), TS, 10, 90)
    assert "ended on 1 January 2014" in ended
    assert "reversed" in reversed_meter
    assert "90 kWh that are exported earn nothing" in unpaid


def test_a_check_meter_or_a_total_among_added_series_is_named_and_other_loads_are_not():
    a, b, c, rest = np.random.default_rng(1).gamma(3, 10, (4, 500))
    assert measured_twice({"a": a, "b": b, "c": c}, "abc") == []
    assert "'check' and 'a'" in measured_twice({"a": a, "b": b, "check": 1.004 * a}, ["check"])[0]
    assert "'x' follows" in measured_twice({"a": a, "b": b, "x": a + b + rest / 10}, ["x"])[0]
