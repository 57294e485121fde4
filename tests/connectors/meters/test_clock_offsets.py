"""A clock that is wrong by a steady amount, told from a backlog."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.decoding import NOW, Plant

STAMPED = {"topic": "m", "unit": "kW", "value": "kw", "time": "ts"}
RAISED = [("meter_clock", "press", True)]


def stamps(plant, topic, times):
    """The seconds at which readings are kept, from pairs of stamp and arrival."""
    sent = (plant.send(topic, {"ts": NOW + ts, "kw": 50}, at) for ts, at in times)
    return [reading.ts - NOW for items in sent for reading in items]


@pytest.mark.parametrize(("period", "missed"), [(2, 2), (300, 1)])
def test_tasmotas_winter_clock_is_corrected_until_it_is_set(period, missed):
    plant = Plant({"preset": "tasmota", "device": "d"})

    def kept_at(at, utc_offset=3600):
        stamp = f"{datetime.fromtimestamp(NOW + at + utc_offset, UTC):%Y-%m-%dT%H:%M:%S}"
        payload = {"Time": stamp, "ENERGY": {"Power": 50_000}}
        return plant.send("tele/d/SENSOR", payload, at + 0.7)[0].ts - NOW

    times = [period * n for n in range(5)]
    assert [kept_at(at) for at in times][missed:] == times[missed:]
    (flag,) = plant.poll().flags
    assert flag.raised and "60 minutes behind" in flag.message
    plant.restart()
    assert (kept_at(5000), plant.flags()) == (5000, [])
    assert (kept_at(6000, 7200), plant.flags()) == (6000, [("meter_clock", "press", False)])


def test_a_backlog_of_a_corrected_meter_keeps_its_times():
    plant = Plant(STAMPED)
    stamps(plant, "m", [(at - 7200, at) for at in range(0, 50, 10)])
    assert stamps(plant, "m", [(ts - 7200, 900) for ts in (50, 60, 70)]) == [50, 60, 70]


@pytest.mark.parametrize(
    ("topic", "behind"),
    [("m", 420), ("m", -200), ("/machines/press/power", 3600), ("/machines/press/power", 420)],
)
def test_other_steady_offsets_are_told_but_never_passed_off_as_fresh(topic, behind):
    plant, times = Plant(STAMPED), [(at - behind, at + at % 3 / 2) for at in range(0, 200, 10)]
    assert stamps(plant, topic, times) == [ts for ts, _ in times]
    assert plant.flags() == RAISED


@given(
    topic=st.sampled_from(["m", "/machines/press/power"]),
    outage=st.sampled_from([600, 1800, 3600, 3610, 7200]),
    period=st.sampled_from([1, 10, 60, 300]),
    pace=st.sampled_from([2, 3, 50, 10_000]),
)
def test_a_backlog_that_drains_is_no_wrong_clock(topic, outage, period, pace):
    plant = Plant(STAMPED)
    times = [(ts, max(ts, outage + ts / pace)) for ts in range(0, 100 * period, period)]
    assert stamps(plant, topic, times) == [ts for ts, _ in times]
    assert plant.flags() == []


@pytest.mark.parametrize("period", [900, 3600])
def test_a_mean_that_is_stamped_with_the_start_of_its_period_is_no_wrong_clock(period):
    plant, times = Plant(STAMPED), [(period * n, period * (n + 1) + 1) for n in range(6)]
    assert stamps(plant, "m", times) == [ts for ts, _ in times]
    assert plant.flags() == []
