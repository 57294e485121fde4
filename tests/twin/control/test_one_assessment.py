"""The verdict, the tiles, the chart and the alerts never contradict each other."""

import random
from collections import Counter

import numpy as np
import pytest

from shopwatt.views.work_lists import work_lists
from tests.twin.control.line import SOLVE, T0, Line, curtailment, planned, view_of
from twin.control.controller import Controller
from twin.control.inputs import Withdrawal
from twin.control.settings import ControlSettings
from twin.model.scenario import Scenario
from twin.telemetry import SITE, PowerSeries, Reading

RISKS = ("supply_at_risk", "feeder_at_risk", "new_peak")


def assert_consistent(view, level, stepped):
    """Between a reading and the next step alerts may lag, but the verdict may not be green."""
    alerts = [one for one in view.alerts if one.state == "raised" and one.kind in RISKS]
    interval, forecast = view.interval, view.forecast
    said = f"{view.outlook}: {view.headline} {interval}"
    assert interval.chance == forecast.chance[0], said
    if view.outlook == "safe":
        assert not alerts, said
        assert not any(feeder.at_risk for feeder in view.feeders), said
        assert max(forecast.chance) <= level, said
        assert view.load_kw <= (view.limit_kw or np.inf), said
        assert interval.projected_kw <= (interval.limit_kw or np.inf), said
        assert all(one.kw <= (one.limit_kw or np.inf) for one in view.feeders), said
    if alerts or max(forecast.chance) > level:
        assert view.outlook in ("at_risk", "over"), said
    if stepped and view.outlook in ("at_risk", "over"):
        assert alerts, said
    permits = {machine.id: machine.permit for machine in view.machines}
    for one in work_lists(view, 5):
        if one.signal == "go":
            assert permits[one.machine].permit
            assert permits[one.machine].job == one.waiting[0].job


def random_day(seed):
    """Yields the view after each minute's inputs, and again after its step."""
    draw = random.Random(seed)
    jobs = [
        planned(f"J{n}", draw.choice("ABC"), draw.randrange(30), draw.choice([8, 20]), 30)
        for n in range(5)
    ]
    key = draw.choice(["limit_kw", "demand_limit_kw"])
    feeders = [{"id": "hall", "machines": ["A", "B"], "limit_kw": 70}] * (seed % 3 == 0)
    line = Line(jobs, supply={key: draw.choice([70, 110])}, feeders=feeders)
    rest_kw, other_kw = dict(line.kw), 0
    for line.minute in range(1, 36):
        for machine in line.view.machines:
            if machine.permit and machine.permit.permit and machine.state == "idle":
                line.kw[machine.id] = draw.choice([30, 30, 30, 75])
            elif draw.random() < 0.1:
                line.kw[machine.id] = rest_kw[machine.id]
        if draw.random() < 0.15:
            other_kw = draw.choice([0, 0, 0, 25, 60, 200])
        line.kw[SITE] = sum(line.kw[name] for name in rest_kw) + other_kw
        if draw.random() < 0.05:
            since = line.minute + draw.choice([0, 10, 60])
            line.tell(curtailment(since, since + 30, **{key: draw.choice([5, 45])}))
        if draw.random() < 0.1:
            line.tell(*(Withdrawal(id=one.id) for one in line.view.curtailments))
        line.tell(*(Reading(name, line.now, kw) for name, kw in line.kw.items()))
        yield line.view, line.settings.risk_level, False
        line.tick()
        yield line.view, line.settings.risk_level, True


def test_they_agree_whatever_the_meters_and_the_grid_do():
    seen = Counter()
    for seed in range(4):
        for view, level, stepped in random_day(seed):
            assert_consistent(view, level, stepped)
            seen[view.outlook] += 1
    assert min(seen[word] for word in ("safe", "at_risk", "over")) >= 5


class CalmPast:
    """Imported history of a main meter that showed 300 kW until a minute ago."""

    def machines(self):
        return [SITE]

    def span(self):
        return T0 - 86_400, T0 - 60

    def power(self, machine, since_ts, until_ts):
        ts = np.arange(T0 - 86_400, T0, 60.0)
        ts = ts[(ts >= since_ts - 60) & (ts < until_ts) & (machine == SITE)]
        return PowerSeries(ts, np.full(len(ts), 300.0))

    def events(self, since_ts, until_ts):
        return []


@pytest.mark.parametrize("key", ["demand_limit_kw", "limit_kw"])
def test_700_kw_from_start_up_is_never_green_and_is_alerted_at_once(key):
    scenario = Scenario(start="2026-03-02T06:00Z", supply={key: 500})
    settings, start_ts = ControlSettings(solve_evaluations=100), T0 + 30
    controller = Controller(scenario, settings, start_ts)
    controller.recall(CalmPast(), start_ts)
    controller.tick(start_ts, SOLVE)
    for now_ts in np.arange(start_ts + 1, start_ts + 180, 10).tolist():
        controller.observe(Reading(SITE, now_ts, 700.0), now_ts)
        assert view_of(controller, now_ts).outlook != "safe"
        if controller.urgent:
            controller.tick(now_ts, SOLVE)
        view = view_of(controller, now_ts)
        assert_consistent(view, settings.risk_level, stepped=True)
        assert view.outlook in ("at_risk", "over")


def test_a_withdrawn_curtailment_takes_its_alerts_with_it():
    line = Line([planned("J", "A", 30)])
    line.tell(curtailment(10, 60, limit_kw=3))
    line.run_to(2)
    assert line.view.outlook == "at_risk"
    line.tell(Withdrawal(id=line.view.curtailments[0].id))
    line.tick()
    assert [one.kind for one in line.view.alerts if one.state == "raised"] == []
    assert (line.view.outlook, line.view.title) == ("safe", "No limit in force")
