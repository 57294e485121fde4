from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.learning.shifts import MACHINE, START_TS
from twin.history import MemoryHistory
from twin.learning import Learner, Learnt
from twin.model.base import validate
from twin.model.compile import compile_problem
from twin.model.scenario import Scenario
from twin.telemetry import SITE, PowerSeries

HOUR, DAY = 3600, 86_400
ZONE = ZoneInfo("Europe/Berlin")
NOTHING = PowerSeries(np.empty(0), np.empty(0))
TS = START_TS + 300 * np.arange(7 * 7 * 288.0)
"""Seven weeks, with the change to summer time in the fourth."""


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


@pytest.fixture(scope="module")
def plant():
    draw = np.random.default_rng(0)
    times = [datetime.fromtimestamp(ts, ZONE) for ts in TS]
    open_ = np.array([time.weekday() < 5 and 8 <= time.hour < 17 for time in times])
    wander = np.convolve(draw.normal(0, 0.02, len(TS)), 0.97 ** np.arange(100))[: len(TS)]
    other_kw = (10 + 30 * open_) * (1 + wander) + draw.normal(0, 0.5, len(TS))
    machine_kw = np.repeat(draw.choice([2.0, 50.0], len(TS) // 4), 4)
    meters = {MACHINE: PowerSeries(TS, machine_kw), SITE: PowerSeries(TS, machine_kw + other_kw)}
    history = MemoryHistory(meters)
    learnt = Learner(Scenario(timezone=ZONE.key)).refresh(history, START_TS + 35 * DAY)
    return history, other_kw, learnt


def test_the_pattern_is_the_main_meter_less_the_machines_on_the_plants_clock(plant):
    times = ["2026-04-14T07:30", "2026-04-14T08:30", "2026-04-14T16:30", "2026-04-18T12:00"]
    usual_kw = plant[2].site.usual_kw(np.array([local(time) for time in times]))
    assert usual_kw == pytest.approx([10, 40, 40, 10], rel=0.12)


def test_an_hour_ahead_it_beats_both_rivals_and_its_band_is_honest(plant):
    _, kw, learnt = plant
    origins = np.arange(35 * 288, len(TS) - 12, 7)
    mean_kw, sd_kw = np.array(
        [learnt.site_load(TS[now], 300, 12, PowerSeries(TS[:now], kw[:now])) for now in origins]
    )[:, :, -1].T
    true_kw = kw[origins + 11]
    error_kw = np.abs(mean_kw - true_kw)
    rivals = [np.abs(kw[origins + back] - true_kw).mean() for back in (-1, 11 - 7 * 288)]
    assert error_kw.mean() < 0.9 * min(rivals)
    assert 0.85 <= np.mean(error_kw <= 1.645 * sd_kw) <= 0.95


def test_without_recent_readings_it_gives_the_pattern(plant):
    mean_kw, sd_kw = plant[2].site_load(local("2026-04-14T10:00"), 60, 3000, NOTHING)
    assert mean_kw[0] == pytest.approx(40, rel=0.12)
    assert np.all(sd_kw > 0)


def test_it_is_learnt_bit_by_bit_and_not_before_an_hour(plant):
    history, kw, _ = plant
    learner = Learner(Scenario(timezone=ZONE.key))
    assert learner.refresh(history, START_TS + 1800).site is None
    for now_ts in START_TS + 1800 * np.arange(2, 17):
        learnt = learner.refresh(history, now_ts, now_ts - 1800)
    assert learnt.site.days == pytest.approx(8 / 24, abs=0.07)
    mean_kw, _ = learnt.site_load(now_ts, 60, 10, PowerSeries(TS[:96], kw[:96]))
    assert mean_kw == pytest.approx(kw[90:96].mean(), rel=0.15)


def test_time_in_which_a_working_machine_was_silent_is_left_out():
    ts = START_TS + 60 * np.arange(600.0)
    machine_kw = np.where(np.arange(600) % 200 < 150, 50.0, 2.0)
    heard = (ts < ts[210]) | (ts >= ts[340])
    meters = {
        MACHINE: PowerSeries(ts[heard], machine_kw[heard]),
        SITE: PowerSeries(ts, machine_kw + 7),
    }
    site = Learner(Scenario()).refresh(MemoryHistory(meters), ts[-1]).site
    assert (min(site.week_kw), max(site.week_kw)) == pytest.approx((7, 7))


def test_a_plan_gets_the_learnt_base_load_only_where_none_is_typed(plant):
    saved = validate(Learnt, plant[2].model_dump(mode="json"))
    for supply, expected_kw in (({}, 40), ({"base_kw": 5}, 5)):
        document = {"timezone": ZONE.key, "start": "2026-04-14T10:00", "supply": supply}
        problem = compile_problem(saved.apply(validate(Scenario, document)))
        assert problem.supply(60).other_kw == pytest.approx(expected_kw, rel=0.12)
