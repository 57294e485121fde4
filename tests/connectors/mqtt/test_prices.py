from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.mqtt.faults import Rejected
from connectors.mqtt.prices import read_prices
from twin.model.series import Steps
from twin.tariff.day_ahead import laid_over, merged

ZONE = ZoneInfo("Europe/Berlin")
NOON = datetime(2026, 10, 24, 12, tzinfo=ZONE).timestamp()


def hours_and_prices(document):
    spans = np.array(read_prices(document, ZONE, NOON).spans)
    return np.column_stack(((spans[:, :2] - NOON) / 3600, spans[:, 2])).round(9).tolist()


@pytest.mark.parametrize(
    "document",
    [
        [[NOON + 3600, -0.02], ["2026-10-24T12:00", 0.1]],
        {"prices": [{"ts": NOON, "price": "0.1"}, {"ts": "2026-10-24T11:00Z", "price": -0.02}]},
        {"from": "2026-10-24T12:00", "minutes": 60, "unit": "Rp./kWh", "prices": [10, -2]},
        {"from": "2026-10-24T12:00", "minutes": 60, "unit": "EUR/MWh", "prices": [100, -20, None]},
        [
            {"from": NOON, "to": NOON + 3600, "price_per_kwh": 0.1},
            {"start": NOON + 3600, "end": NOON + 7200, "value": -2, "unit": "ct/kWh"},
        ],
    ],
)
def test_each_usual_form_gives_the_same_prices(document):
    assert hours_and_prices(document) == [[0, 1, 0.1], [1, 2, -0.02]]


def test_the_hour_that_autumn_repeats_is_told_apart_by_its_order():
    times = [f"2026-10-25T0{hour}:00" for hour in (1, 2, 2, 3, 4)]
    expected = [[13 + n, 14 + n, n] for n in range(4)]
    assert hours_and_prices([[time, n] for n, time in enumerate(times[:4])]) == expected
    rows = [{"from": times[n], "to": times[n + 1], "price": n} for n in range(4)]
    assert hours_and_prices(rows) == expected


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"price": 3}, "expected"),
        ([0.1, 0.2], "`minutes` must be"),
        ([[NOON * 1000, 0.1]], "a price's time"),
        ([[NOON, "dear"]], "a price must be"),
        ([[NOON, 1], [NOON, 2]], "must end after it begins"),
        ([[NOON, None]], "every price is null"),
        ({"unit": "EUR", "prices": [[NOON, 1]]}, "`unit` must be"),
        ({"unit": "beans/kWh", "prices": [[NOON, 1]]}, "`unit` must be"),
        ({"unit": "EUR/MWh", "prices": [{"ts": NOON, "price": 1, "unit": "p/kWh"}]}, "mix"),
    ],
)
def test_a_faulty_series_is_refused_whole(document, words):
    with pytest.raises(Rejected, match=words):
        read_prices(document, ZONE, NOON)


def test_later_prices_hold_and_unknown_hours_get_the_typed_price_or_else_the_mean():
    received = merged([(0, 3600, 0.1), (3600, 7200, 0.3)], [(1800, 5400, 0.6)])
    minutes = np.array([10.0, 40, 80, 100, 200])
    for typed, after in ((0.0, 0.4), (0.25, 0.25)):
        series = laid_over(Steps(np.empty(0), np.array([typed])), received, 0.0)
        assert series.at(minutes) == pytest.approx([0.1, 0.6, 0.6, 0.3, after])
