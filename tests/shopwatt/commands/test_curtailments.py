import json
import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.storage import open_store
from connectors.storage.store import Batch
from shopwatt.curtailments.account import curtailments_in
from shopwatt.curtailments.baseline import LoadByMinute, minutes_of
from shopwatt.settings import load_configuration
from tests.support.commands import shopwatt_here
from twin.control.inputs import Curtailment, Noticed, Withdrawal
from twin.model.scenario import Scenario
from twin.telemetry import SITE, Event

ZONE = ZoneInfo("Europe/Berlin")
LEVELS = np.random.default_rng(2).uniform(90, 110, 40).round()
"""By day from Monday 2 March 2026. The clocks go on on day 27."""
TODAY = 31


def at(day, hour):
    wall = datetime.fromtimestamp(1772409600 + day * 86_400 + hour * 3600, UTC)
    return wall.replace(tzinfo=ZONE).timestamp()


def site_kw(ts):
    kw = np.full(len(ts), 20.0)
    for day, level in enumerate(LEVELS):
        kw[(ts >= at(day, 8)) & (ts < at(day, 16))] = level if day % 7 < 5 else 30
    kw[(ts >= at(TODAY, 14)) & (ts < at(TODAY, 16))] = 50
    kw[(ts >= at(24, 14)) & (ts < at(24, 15))] = 70
    return kw


def usual_kw(day):
    return np.mean([LEVELS[n] for n in range(day) if n % 7 < 5 and n != 24][-10:])


def stored_plant(folder):
    """Yesterday's notice holds a job back by two hours, which makes it half an hour late."""
    path = folder / "plant.toml"
    path.write_text("""
        timezone = "Europe/Berlin"
        start = "2026-03-02T00:00"
        machines = [{ id = "press" }]
        [[jobs]]
        id = "A"
        due = "2026-04-02T16:30"
        release = "2026-04-02T14:00"
        operations = [{ modes = [{ machine = "press", minutes = 60, kw = 10 }] }]
    """)
    ts = np.arange(at(0, 0), at(TODAY + 1, 0), 900)
    press_kw = 10.0 * ((ts >= at(TODAY, 16)) & (ts < at(TODAY, 17)))
    notices = [
        Noticed(at(day - 1, 9), Curtailment(from_ts=at(day, 14), to_ts=at(day, to), limit_kw=60))
        for day, to in ((24, 15), (TODAY, 16))
    ]
    events = [
        Event("press", at(TODAY, hour), kind, "A", 1)
        for hour, kind in ((16, "started"), (17, "finished"))
    ]
    configuration = load_configuration(path)
    with open_store(configuration.storage, "plant") as store:
        store.write_power(SITE, ts, site_kw(ts))
        store.write_power("press", ts, press_kw)
        store.write(Batch([], events, notices))
    return path


def test_each_stored_curtailment_has_its_cut_its_baselines_error_and_its_lateness(tmp_path):
    done = shopwatt_here("curtailments", stored_plant(tmp_path), "--json")
    kept, broken = json.loads(done.stdout)["curtailments"]
    assert (kept["kept"], broken["kept"], broken["excess_kw"]) == (True, False, 10)
    assert kept["cut_kwh"] == pytest.approx(2 * (usual_kw(TODAY) - 50), abs=0.01)
    tried = [n for n in range(TODAY) if n % 7 < 5 and n != 24][-20:]
    misses = [2 * (usual_kw(n) - LEVELS[n]) for n in tried if n >= 3]
    assert kept["error_days"] == len(misses)
    assert kept["error_kwh"] == pytest.approx(np.abs(misses).mean(), abs=0.01)
    assert kept["bias_kwh"] == pytest.approx(np.mean(misses), abs=0.01)
    cost = kept["lateness"]
    assert (cost["longest_delay_minutes"], cost["tardiness_minutes"]) == (120, 30)
    assert broken["lateness"] is None


def test_a_sudden_curtailment_scales_its_baseline_by_the_morning_and_a_first_one_has_none():
    ts = np.arange(at(0, 0), at(TODAY + 1, 0), 60)
    load, span = LoadByMinute(ts, site_kw(ts), ZONE, [], []), (at(22, 14), at(22, 15))
    assert load.baseline(minutes_of(span), span, at(22, 13.5)).kw == pytest.approx(LEVELS[22])
    first = at(2, 14), at(2, 15)
    assert load.baseline(minutes_of(first), first, math.inf) is None


def test_a_revised_curtailment_is_one_and_a_withdrawn_one_is_none():
    def cut(name, until):
        return Curtailment(id=name, from_ts=1000, to_ts=until, limit_kw=5)

    notices = [(0, cut("a", 2000)), (0, cut("b", 2000)), (10, Withdrawal(id="b"))]
    notices += [(1500, cut("a", 4000)), (3000, Withdrawal(id="a"))]
    [found] = curtailments_in(Scenario(start="2026-01-01T00:00"), [Noticed(*n) for n in notices])
    assert (found.span, found.known_ts) == ((1000, 3000), 0)


@pytest.mark.parametrize(
    "text", ["today", "2026-03-05T14:00/2026-03-05T13:00", "2031-01-01/2031-01-02"]
)
def test_a_curtailment_that_cannot_be_is_refused(tmp_path, text):
    done = shopwatt_here("curtailments", stored_plant(tmp_path), "--during", text, "--json")
    assert (done.returncode, "--during" in done.stderr) == (2, True)
