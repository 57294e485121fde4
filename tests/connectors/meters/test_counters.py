from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.meters.decoder import Decoder
from tests.support.decoding import NOW, Plant, kwh
from twin.learning.readings import Held
from twin.telemetry import PowerSeries

COUNTER = {"topic": "m", "value": "e", "time": "t", "unit": "kWh"}


def count(counts, entry=COUNTER, restart=False):
    """The readings from counts ten minutes apart, each of which is delivered twice."""
    plant, readings = Plant(entry), []
    for place, value in enumerate(counts):
        for _ in range(2):
            readings += plant.send("m", {"e": value, "t": NOW + 600 * place}, at=600 * place)
        if restart:
            plant.restart()
    return readings


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("counts", "energy_kwh", "peak_kw"),
    [
        pytest.param([900, 0, 902], 2, 6, id="a zero between is no spike"),
        pytest.param([900, 0, 1, 2], 2, 6, id="a reset"),
        pytest.param([40, "unavailable", 43], 3, 9, id="across a gap"),
        pytest.param([900, 0, 0, 0, 902], 2, 3, id="several zeros"),
        pytest.param([900, 1, 2], 2, 6, id="a reset, seen late"),
        pytest.param([900, 899.9, 901], 1, 3, id="a step back"),
        pytest.param([900, 4_294_967.295, 902], 2, 6, id="an overflow between"),
        pytest.param([900, 400, 401], 1, 6, id="another meter"),
        pytest.param([0, 900, 901], 1, 6, id="a false zero first"),
        pytest.param([900, 0, 1, 903, 904], 2, 6, id="back from a false reset"),
        pytest.param([0, 500, 1000, 1500], 1500, 3000, id="a large load from zero"),
        pytest.param([90_000, 90_010, 99_100, 90_030], 30, 60, id="a spike"),
        pytest.param([90_000, 99_100, 90_020, 90_030], 30, 60, id="a spike at once"),
        pytest.param([90_000, 90_010, 99_100, 99_100, 90_040], 40, 60, id="a spike twice"),
        pytest.param([90_000, 90_010, 90_110, 90_030], 30, 60, id="a lesser spike"),
        pytest.param([90_000, 90_010, 99_100, 99_110], 20, 60, id="a leap that stays"),
        pytest.param([900, 901, 961, 961], 61, 360, id="a real burst"),
        pytest.param([900, 901, 1001, 1101], 201, 600, id="a real start"),
        pytest.param([5, 5, 5], 0, 0, id="standing still"),
    ],
)
def test_counts(counts, energy_kwh, peak_kw, restart):
    readings = count(counts, restart=restart)
    assert kwh(readings) == pytest.approx(energy_kwh, rel=1e-5)
    assert max(reading.kw for reading in readings) == pytest.approx(peak_kw)


def test_the_energy_of_a_long_gap_is_not_taken_for_a_silence():
    readings = count([*range(30), *["unavailable"] * 12, *range(42, 70)], restart=True)
    _, ts, kw = map(np.array, zip(*readings, strict=True))
    assert Held(PowerSeries(ts, kw)).kwh(ts[[0, -1]]) == pytest.approx([69], rel=1e-5)


@pytest.mark.parametrize("restart", [False, True])
def test_a_small_spike_of_a_machine_is_overwritten_in_the_store(restart):
    readings = count([900, 901, 930, 903, 904, 905], restart=restart)
    assert list({one.ts: one.kw for one in readings}.values()) == pytest.approx([6] * 10)


@given(place=st.integers(2, 6), too_many=st.floats(11, 1e7), factor=st.sampled_from([1, 1000]))
def test_no_wild_count_of_the_main_meter_reaches_the_controller(place, too_many, factor):
    counts = [factor * (90_000 + 5 * n + too_many * (n == place)) for n in range(9)]
    readings = count(counts, COUNTER | {"machine": "@site", "unit": "kWh" if factor == 1 else "Wh"})
    assert kwh(readings) == pytest.approx(40, rel=1e-5)
    assert max(reading.kw for reading in readings) == pytest.approx(30)


def test_a_count_saved_by_the_first_release_is_carried_on():
    plant = Plant(COUNTER)
    (key,) = plant.decoder.snapshot()["sources"]
    saved = {"version": 1, "sources": {key: [[[NOW, 900.0], None, 600.0]]}}
    plant.decoder = Decoder(plant.scenario, plant.meters, saved)
    assert plant.send("m", {"e": 901, "t": NOW + 600}, at=600)[0].kw == pytest.approx(6)


def test_watt_minutes():
    assert count([0, 60_000], COUNTER | {"unit": "Wmin"})[0].kw == pytest.approx(6)


def test_max_kw_catches_a_leap_that_looks_possible():
    assert kwh(count([900, 990, 902], COUNTER | {"max_kw": 50})) == pytest.approx(2, rel=1e-5)


def test_a_backlog_without_stamps_is_spread_over_the_outage():
    plant = Plant({"topic": "m", "unit": "kWh"})
    arrivals = [(0, 100), *((3600 + n / 100, 101 + n) for n in range(10)), (3960, 111)]
    readings = [one for at, value in arrivals for one in plant.send("m", str(value), at)]
    assert kwh(readings) == pytest.approx(11, rel=1e-5)
    assert max(reading.kw for reading in readings) == pytest.approx(10)


def test_a_clock_that_is_set_back_does_not_block_a_counter():
    plant = Plant({"topic": "m", "unit": "kWh"})
    for at, value in ((7200, "1"), (0, "2")):
        plant.send("m", value, at)
    assert plant.send("m", "3", at=600)[0].kw == pytest.approx(6)


def test_a_change_of_unit_forgets_the_old_count():
    plant = Plant(COUNTER)
    plant.send("m", {"e": 9})
    assert plant.decoder.changed
    plant.restart(COUNTER | {"unit": "Wh"})
    assert plant.send("m", {"e": 9000}, at=600) == []


def test_counters_of_phases_are_added():
    plant, readings = Plant(COUNTER | {"topic": ["a", "b"]}), []
    for step in range(4):
        for topic, kwh_per_step in (("a", 1), ("b", 2)):
            readings += plant.send(topic, {"e": step * kwh_per_step}, at=600 * step)
    assert kwh(readings) == pytest.approx(9, rel=1e-5)


@given(st.lists(st.tuples(st.floats(0, 50), st.sampled_from([None, 0, "unknown"])), min_size=1))
def test_dropouts_never_change_the_energy(steps):
    totals = list(accumulate((step for step, _ in steps), initial=1000.0))
    counts = [totals[0]]
    for total, (_, dropout) in zip(totals[1:], steps, strict=True):
        counts += [total] if dropout is None else [dropout, total]
    assert kwh(count(counts)) == pytest.approx(totals[-1] - totals[0], abs=1e-3)
