import numpy as np
import pytest

from twin.learning.readings import Held, metering_of
from twin.telemetry import PowerSeries

HOUR = 3600


def series(*pairs):
    return PowerSeries(*np.array(pairs, dtype=float).reshape(-1, 2).T)


def noisy(ts, kw, seed=0):
    return PowerSeries(ts, kw * np.random.default_rng(seed).normal(1, 0.01, len(ts)))


def test_a_night_at_zero_is_no_energy():
    held = Held(series((18 * HOUR, 0), (30 * HOUR, 20), (31 * HOUR, 0)))
    assert held.kwh(np.array([18, 30, 31]) * HOUR) == pytest.approx([0, 20])


def test_irregular_readings_are_weighed_by_their_time():
    held = Held(series((0, 10), (1, 10), (2, 10), (3, 1), (60, 1)))
    assert held.means(np.array([0, 60])) == pytest.approx([(30 + 57) / 60])


def days_on_change(heartbeat_seconds=None):
    """An hour of restless work each day, and 2 kW between."""
    pairs = []
    for day in range(6):
        start = day * 24 * HOUR
        pairs += [(start + 10 * n, 20 + n % 3 - 1) for n in range(360)]
        pairs += [
            (ts, 2) for ts in range(start + HOUR, start + 24 * HOUR, heartbeat_seconds or 10**6)
        ]
    return pairs


@pytest.mark.parametrize("heartbeat_seconds", [None, 3600])
def test_a_meter_that_reports_on_change_holds_through_the_night(heartbeat_seconds):
    held = Held(series(*days_on_change(heartbeat_seconds)))
    assert held.kwh(np.array([0, 24 * HOUR])) == pytest.approx([20 + 2 * 23])
    assert held.metering.on_change is (heartbeat_seconds is None)


def test_an_on_change_meter_that_dies_under_load_is_silent():
    pairs = [pair for pair in days_on_change() if not 48 * HOUR + 600 < pair[0] < 72 * HOUR]
    held = Held(series(*pairs))
    assert held.metering.on_change
    assert held.kwh(np.array([48, 72]) * HOUR)[0] < 4


@pytest.mark.parametrize("jitter", [0, 8])
@pytest.mark.parametrize("kw", [0, 20])
def test_a_periodic_meter_that_stops_is_silent(kw, jitter):
    ts = np.arange(0, 4 * HOUR, 10.0)
    ts = np.sort(ts + np.random.default_rng(0).uniform(0, jitter, len(ts)))
    held = Held(noisy(ts[(ts < HOUR) | (ts >= 3 * HOUR)], kw))
    assert not held.metering.on_change
    assert held.kwh() == pytest.approx([2 * kw], rel=0.01)
    assert np.isnan(held.means(np.arange(5) * HOUR)).tolist() == [False, True, True, False]


def test_no_readings_and_one_reading():
    assert Held(series()).kwh() == [0]
    assert Held(series((0, 60))).kwh() == pytest.approx([1])
    assert not metering_of(series((0, 60))).on_change


def test_a_dead_band_is_told_from_outages():
    draw = np.random.default_rng(0)
    ts = np.cumsum(draw.choice([5, 5, 5, 5, 5, 5, 5, 400], 500))
    beyond_the_band_kw = draw.choice([-1, 1], 500) * draw.uniform(0.1, 0.3, 500)
    assert metering_of(PowerSeries(ts, 50 + np.cumsum(beyond_the_band_kw))).on_change
    assert not metering_of(noisy(ts, 50)).on_change
