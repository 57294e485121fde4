"""A backend whose plant stands still in the night that Berlin's clocks go back."""

from contextlib import contextmanager
from datetime import datetime

import numpy as np
from fastapi.testclient import TestClient

from shopwatt.settings import Configuration
from shopwatt.views.models import PlantView
from shopwatt.web import Action, Health, Metric, RevisionSummary, WebSettings
from shopwatt.web.app import create_app
from shopwatt.web.server import WebServer
from tests.support.browser import MARKUP
from twin.control.messages import Alert, Revision
from twin.errors import InputError
from twin.learning import Learnt
from twin.model.scenario import Scenario
from twin.telemetry import PowerSeries

NOW = datetime.fromisoformat("2026-10-25T01:40+02:00").timestamp()
MACHINE, JOB = f"mill_{MARKUP}", f"<b>A</b>{MARKUP}"


def machine(name, **keys):
    blank = dict.fromkeys(["job", "operation", "off_until_ts"])
    idle = {"state": "idle", "kw": 2, "reading_ts": NOW - 4, "stale": False, "may_turn_off": True}
    return {"id": name} | blank | idle | keys


def operation(job, on, minute, **keys):
    start_ts = NOW + minute * 60
    when = {"start_ts": start_ts, "end_ts": start_ts + 3600, "due_ts": NOW + 9000}
    waiting = {"state": "waiting", "late": False, "pinned": False}
    return {"job": job, "operation": 1, "product": MARKUP, "machine": on} | when | waiting | keys


def revision(number, minute, moves):
    planned = {"job": JOB, "operation": 1, "mode": 1, "machine": MACHINE}
    return Revision(
        revision=number,
        reason=f"reason {number} {MARKUP}",
        ts=NOW - 600 + number,
        origin_ts=NOW,
        operations=[planned | {"start_minute": minute, "end_minute": minute + 60}],
        moves=moves,
    )


class StillPlant:
    announcement = None

    def __init__(self):
        self.configuration = Configuration(
            Scenario(
                name=f"hall {MARKUP}",
                timezone="Europe/Berlin",
                start="2026-10-24T06:00",
                supply={"demand_limit_kw": [[600, 90]], "price_per_kwh": 0.25},
                machines=[
                    {"id": MACHINE, "idle_kw": 2, "turn_off": {"kwh": 0.5, "minutes": 5}},
                    {"id": "saw"},
                ],
            )
        )
        self.state, self.done = Health(ready=True), []
        move = {"job": JOB, "operation": 1, "machine": MACHINE, "from_machine": MACHINE}
        move |= {"from_ts": NOW + 600, "to_ts": NOW + 6000, "reason": f"to keep 60 kW {MARKUP}"}
        self.plans = {1: revision(1, 10, []), 2: revision(2, 100, [move])}
        alert = Alert(
            id="a-1", kind="supply_at_risk", state="raised", message=MARKUP, raised_ts=NOW
        )
        self.shown = {
            "name": self.configuration.scenario.name,
            "timezone": "Europe/Berlin",
            "now_ts": NOW,
            "mode": "advise",
            "outlook": "at_risk",
            "title": "Limit at risk",
            "headline": f"Holding {JOB}.",
            "load_kw": 70,
            "limit_kw": None,
            "interval": {"start_ts": NOW - 600, "end_ts": NOW + 300, "drawn_kwh": 12}
            | {"projected_kw": 72, "limit_kw": 90, "free_kw": 54, "chance": 0},
            "month_peak_kw": 88,
            "month_peak_ts": NOW - 86_400,
            "measured_ts": [NOW - 120, NOW - 60],
            "measured_kw": [68, 70],
            "forecast": {"start_ts": NOW, "step_seconds": 3600, "chance": [0, 0.9, 0]}
            | {"low_kw": [60] * 3, "median_kw": [70] * 3, "high_kw": [80] * 3}
            | {"limit_kw": [None, 60, None], "demand_limit_kw": [90] * 3},
            "curtailments": [
                {"id": "c", "from_ts": NOW + 3600, "to_ts": NOW + 7200, "limit_kw": 60}
            ],
            "machines": [machine(MACHINE), machine("saw", kw=None, reading_ts=None)],
            "operations": [operation(JOB, MACHINE, 100, late=True), operation("B", "saw", 40)],
            "turn_offs": [{"machine": MACHINE, "off_ts": NOW + 60, "ready_ts": NOW + 6000}],
            "revision": 2,
            "alerts": [alert],
            "commands": [],
        }

    def health(self):
        return self.state

    def now(self):
        return self.view().now_ts

    def view(self):
        return PlantView(**self.shown)

    def preview(self, pin):
        raise InputError("this plant has no controller")

    def learnt(self):
        return Learnt()

    def act(self, notice, actor):
        self.done.insert(0, Action(ts=NOW, actor=actor, notice=notice))

    def actions(self, limit):
        return self.done[:limit]

    def alerts(self, limit):
        return self.view().alerts[:limit]

    def revisions(self, limit):
        return [
            RevisionSummary(**dict(plan) | {"moves": len(plan.moves)})
            for plan in reversed(self.plans.values())
        ][:limit]

    def revision(self, number):
        return self.plans.get(number)

    def demand(self, since_ts, until_ts):
        ts = np.arange(NOW - 600 - 3 * 86_400, NOW - 600, 900)
        ts = ts[(since_ts <= ts) & (ts < until_ts)]
        return PowerSeries(ts, np.full(len(ts), 65.0))

    def ledger(self):
        return []

    def span(self):
        return NOW - 3 * 86_400, NOW

    def metrics(self):
        return [Metric("readings", "counter", "Readings stored", 7)]


def client_of(plant, base_url="http://127.0.0.1:8080", **settings):
    """Talks to the application without a socket, so any `listen` can be tried."""
    return TestClient(create_app(WebSettings(**settings), plant), base_url=base_url)


@contextmanager
def served(plant, listen="127.0.0.1:0", **settings):
    server = WebServer(WebSettings(listen=listen, **settings), plant)
    server.start()
    try:
        yield server
    finally:
        server.stop()
