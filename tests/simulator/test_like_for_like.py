import math
from contextlib import closing

import pytest

from connectors.storage import open_store
from connectors.storage.settings import StorageSettings
from connectors.storage.state import journal
from connectors.storage.state.folder import StateFolder
from connectors.storage.store import Batch
from shopwatt.reports.replay import replay_finding
from shopwatt.settings import Configuration
from shopwatt.what_if.trials import replay_stored
from simulator.replay.changes import WhatIf
from tests.simulator.test_replay import QUICK, trial
from tests.support.plants import at, scenario_of, table_history
from tests.support.scenarios import job
from twin.control.controller import Controller

MARCH_MINUTES = 31 * 1440


def works(runs, minutes, **supply):
    """Orders that are due in a week, so that nothing but the replay's own rule hurries them."""
    jobs = [job(f"{m}-{a}", (m, b - a, kw), release=a, due=10_000) for m, a, b, kw in runs]
    machines = [{"id": name} for name in sorted({run[0] for run in runs})]
    supply = {"demand_charge_per_kw": 25, "price_per_kwh": 0.1} | supply
    scenario = scenario_of({"machines": machines, "jobs": jobs, "supply": supply})
    return scenario, table_history(runs, minutes, idle_kw=0)


BUSY = [(name, start, start + 85, 100) for name in "abc" for start in (0, 90)]


def test_machines_that_are_nearly_always_busy_save_nothing():
    result = trial(*works(BUSY, 180), policies=["shopwatt"]).replay()
    assert result.savings["shopwatt"].amount == pytest.approx(0, abs=0.01)
    assert result.policies["shopwatt"].figures.makespan_minutes <= 175 + 20
    assert replay_finding(result).headline.startswith("shopwatt saves nothing")


def test_a_saving_bought_with_time_is_prorated_and_has_its_loss_in_the_headline():
    result = trial(*works(BUSY, 180), policies=["shopwatt"], delay_minutes=500).replay()
    course, saving = result.policies["shopwatt"], result.savings["shopwatt"]
    lower_kw = 300 - course.figures.peak_demand_kw
    assert lower_kw > 50
    assert saving.amount == pytest.approx(25 * lower_kw * 180 / MARCH_MINUTES, abs=0.01)
    left = sum(max(0, run.end_ts - max(run.start_ts, at(180))) for run in course.operations)
    assert saving.work_left_share == pytest.approx(left / (6 * 85 * 60), abs=1e-5)
    assert 60 < saving.delay_minutes <= 500
    assert "later, with" in replay_finding(result).headline


def test_a_limit_may_force_a_delay_but_cheap_hours_may_not_add_to_it():
    prices = [[0, 1.0], [500, 0.01]]
    again = trial(*works(BUSY, 180, limit_kw=290, price_per_kwh=prices), policies=["shopwatt"])
    score = again.run("shopwatt").figures
    assert score.breached_intervals == 0
    assert 60 < score.delay_minutes < 300


def test_a_steered_period_is_replayed_without_its_moves_and_turn_offs(tmp_path):
    orders = [job("a-0", ("a", 30, 20)), job("b-60", ("b", 30, 20))]
    scenario = scenario_of({"machines": [{"id": "a"}, {"id": "b"}], "jobs": orders})
    history = table_history([("a", 0, 30, 20), ("b", 60, 90, 20)], 180, idle_kw=2)
    storage = StorageSettings(directory=tmp_path)
    with open_store(storage, scenario.name) as store:
        for name in "ab":
            ts, kw = history.power(name, 0, math.inf)
            store.write_power(name, ts, kw * ~((name == "a") & (ts >= at(50)) & (ts < at(170))))
        store.write(Batch([], history.events(0, math.inf), []))
    configuration = Configuration(scenario, storage=storage, control=QUICK)

    def uncontrolled(**keys):
        result = replay_stored(configuration, WhatIf(policies=["none"], **keys))
        score = result.policies["none"].figures
        return score.peak_kw, round(score.energy_kwh - result.recorded.figures.energy_kwh, 3)

    assert uncontrolled() == (22, 0)
    controller = Controller(scenario, QUICK, at(0))
    controller.billing.savings.add_turn_off("a", at(50), at(170), 4, 0, True)
    with closing(StateFolder(storage.folder(scenario.name))) as folder:
        journal.checkpoint(folder, controller.snapshot(), 0, [])
    assert uncontrolled() == (40, 4)
    assert uncontrolled(as_ordered=False) == (22, 0)
