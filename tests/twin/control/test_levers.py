"""A site with a main meter and no jobs, whose batteries and loads are the simulator's."""

import json
import random
from datetime import datetime

import pytest

from simulator.plant.levers import SimulatedLevers
from tests.twin.control.line import SOLVE, T0, Line, at, curtailment, planned, view_of
from twin.control.controller import Controller
from twin.control.inputs import Replan
from twin.control.messages import Alert, Setpoint, Shed
from twin.control.settings import ControlSettings
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import BATTERY, CHARGE, SITE, Reading

STORE = {"id": "store", "kwh": 30, "kw": 40, "efficiency": 0.95}
CHILLER = {"id": "chiller", "kw": 30, "max_off_minutes": 6, "min_on_minutes": 12}
CHARGERS = {"id": "chargers", "kw": 20, "max_off_minutes": 10, "min_on_minutes": 5, "priority": -1}
TICK = 10


class Site:
    def __init__(self, mode="command", supply=None, **keys):
        document = {"start": "2026-03-02T06:00Z", "supply": supply or {"demand_limit_kw": 200}}
        self.scenario = validate(Scenario, document | keys)
        self.settings = ControlSettings(mode=mode, every_seconds=300)
        self.controller = Controller(self.scenario, self.settings, T0)
        self.levers, self.now = SimulatedLevers(self.scenario, T0), T0
        self.said, self.metered_kw, self.silent, self.deaf = [], [], (), ()

    def run(self, minutes, kw):
        """`kw` is the load with nothing steered."""
        for _ in range(round(minutes * 60 / TICK)):
            self.metered_kw.append(kw - self.levers.taken_off_kw(self.now))
            for reading in (
                Reading(SITE, self.now, self.metered_kw[-1]),
                *self.levers.read(self.now),
            ):
                if not reading.machine.startswith(self.silent):
                    self.controller.observe(reading, self.now)
            said = [] if (self.now - T0) % 300 else self.controller.tick(self.now, SOLVE)
            for message in said + self.controller.steer(self.now):
                self.said.append((self.now, message))
                if isinstance(message, Setpoint | Shed) and not isinstance(message, self.deaf):
                    self.levers.obey(message, self.now)
            self.now += TICK

    def restart(self):
        snapshot = json.loads(json.dumps(self.controller.snapshot(), allow_nan=False))
        self.controller = Controller(self.scenario, self.settings, self.now, snapshot=snapshot)

    def of(self, kind, since=0):
        return [each for ts, each in self.said if isinstance(each, kind) and ts >= at(since)]

    def alerts(self, kind):
        return [(each.state, each.message) for each in self.of(Alert) if each.kind == kind]

    @property
    def demand_kw(self):
        return [sum(self.metered_kw[n : n + 90]) / 90 for n in range(0, len(self.metered_kw), 90)]

    @property
    def view(self):
        return view_of(self.controller, self.now).levers


def test_a_battery_closes_each_interval_under_the_limit_and_then_recharges():
    site = Site(batteries=[STORE])
    site.run(30, 230)
    assert site.demand_kw == pytest.approx([198, 198], abs=1)
    assert site.view.given_kwh == pytest.approx(16, abs=0.5)
    site.run(45, 160)
    assert max(site.demand_kw) < 200 and site.view.batteries[0].kwh == pytest.approx(30, abs=0.1)
    for ts, message in site.said:
        if isinstance(message, Setpoint):
            assert ts < datetime.fromisoformat(message.expires).timestamp() <= ts + 60
    assert not site.alerts("lever_unavailable")


def test_several_batteries_run_empty_together():
    site = Site(batteries=[STORE, STORE | {"id": "small", "kwh": 10}])
    site.run(30, 250)
    large, small = (each.kwh for each in site.view.batteries)
    assert max(site.demand_kw) < 200 and large == pytest.approx(3 * small, rel=0.1)


def test_loads_go_by_priority_as_late_as_they_can_and_their_rebound_is_allowed_for():
    site = Site(loads=[CHILLER, CHARGERS])
    site.run(15, 203)
    assert {each.load for each in site.of(Shed)} == {"chargers"}
    assert site.of(Shed, since=8) and site.of(Shed)[0].until_ts == at(15)
    site.run(15, 212)
    assert "chiller" in [each.load for each in site.of(Shed, since=15)]
    assert max(site.demand_kw) < 200


def test_a_cap_on_the_load_is_kept_by_the_battery_and_then_by_pauses():
    site = Site(supply={"limit_kw": 200}, batteries=[STORE], loads=[CHILLER])
    site.run(3, 220)
    assert not site.of(Shed) and max(site.metered_kw[1:]) < 200
    site.run(5.5, 255)
    assert max(site.metered_kw[19:]) < 200 and len(site.of(Shed)) > 1


@pytest.mark.parametrize("seed", range(2))
def test_terms_are_kept_under_any_load_and_across_restarts(seed):
    draw = random.Random(seed)
    site = Site(supply={"demand_limit_kw": 200, "limit_kw": 260}, loads=[CHILLER, CHARGERS])
    for _ in range(30):
        site.run(draw.randint(1, 30) / 6, draw.uniform(120, 300))
        if draw.random() < 0.4:
            site.restart()
    traces = site.levers.traces(site.now)
    assert len(traces.pauses) > 4 and traces.broken_terms == 0


def test_it_holds_a_target_and_recharges_only_under_the_peak_that_is_paid_for():
    tariff = {"demand": [{"per_kw": 10}], "target_kw": 150, "energy": [{"per_kwh": 0.1}]}
    site = Site(supply={"base_kw": 0}, tariff=tariff, batteries=[STORE | {"kwh": 200}])
    site.run(15, 120)
    site.run(15, 180)
    site.run(30, 140)
    peak_kw = max(site.demand_kw)
    assert peak_kw == site.demand_kw[1] == pytest.approx(150, abs=1) and site.demand_kw[2] > 145
    assert site.view.demand_saving == pytest.approx(10 * (180 - peak_kw), rel=0.02)


def test_it_keeps_back_what_a_curtailment_will_need():
    tariff = {"demand": [{"per_kw": 10}], "target_kw": 150}
    site = Site(supply={"base_kw": 0}, tariff=tariff, batteries=[STORE | {"initial_kwh": 15}])
    site.controller.observe(curtailment(45, 90, demand_limit_kw=140), T0)
    site.run(90, 170)
    assert max(site.demand_kw[3:]) < 140


def test_advise_mode_only_says_what_it_would_do():
    site = Site("advise", batteries=[STORE])
    site.run(5, 230)
    assert not site.of(Setpoint | Shed)
    assert (
        "To keep the limit of 200 kW, shopwatt would take 32 kW from store."
        in (site.alerts("lever_advice")[0][1])
    )


@pytest.mark.parametrize(("silent", "words"), [(SITE, "main meter"), (CHARGE, "not reporting")])
def test_nothing_new_is_sent_with_a_stale_meter(silent, words):
    site = Site(batteries=[STORE])
    site.run(2, 230)
    site.silent = (silent,)
    site.run(8, 230)
    assert not site.of(Setpoint, since=5.1) and site.metered_kw[-1] == 230
    site.silent = ()
    site.run(4, 230)
    (_, message), (state, _) = site.alerts("lever_unavailable")
    assert words in message and state == "cleared" and site.of(Setpoint, since=10)


def test_a_battery_that_does_not_follow_is_not_counted_on_until_it_does():
    site = Site(batteries=[STORE], loads=[CHARGERS])
    site.deaf = (Setpoint,)
    site.run(15, 220)
    assert site.view.batteries[0].health == "ignores"
    assert site.controller.situation(site.now).state.levers.store.kw == 0
    site.deaf = ()
    site.run(20, 100)
    assert [state for state, _ in site.alerts("lever_unavailable")] == ["raised", "cleared"]


def test_a_load_that_runs_through_its_pause_is_made_up_for_by_the_next():
    site = Site(loads=[CHILLER, CHARGERS])
    site.deaf = (Shed,)
    site.run(9, 208)
    site.deaf = ()
    site.run(6, 208)
    assert site.demand_kw[0] < 200
    assert "chargers went on drawing" in site.alerts("lever_unavailable")[0][1]


@pytest.mark.parametrize(("mode", "together"), [("command", True), ("advise", False)])
def test_the_guard_counts_a_battery_as_room_only_where_it_is_commanded(mode, together):
    jobs = [planned("a", "A", 15, minutes=30, due=45), planned("b", "B", 15, minutes=30, due=45)]
    line = Line(
        jobs,
        control={"mode": mode},
        supply={"demand_limit_kw": 60},
        batteries=[STORE | {"kwh": 80, "kw": 80}],
    )
    line.kw |= {SITE: 9.0, BATTERY + "store": 0.0, CHARGE + "store": 80.0}
    line.run_to(1)
    line.tell(Replan())
    line.run_to(15)
    assert (line.permit("A").permit and line.permit("B").permit) == together
