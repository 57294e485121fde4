"""A controller on a virtual clock, with meters that a test sets by hand."""

import json
from datetime import UTC, datetime

from optimisers.methods import optimiser
from shopwatt.views.plant import plant_view
from tests.support.scenarios import job
from twin.control.controller import Controller
from twin.control.inputs import Curtailment
from twin.control.messages import Alert, Command, Permit, Revision
from twin.control.settings import ControlSettings
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import Ack, Event, Reading

T0 = datetime(2026, 3, 2, 6, tzinfo=UTC).timestamp()
RULE = {"kwh": 0.2, "minutes": 4, "min_gap_minutes": 10}
SOLVE = optimiser("memetic", {})


def at(minute):
    return T0 + minute * 60


def planned(name, machine, start, minutes=20, kw=30, **keys):
    document = job(name, (machine, minutes, kw), **keys)
    document["operations"][0]["planned_start"] = start
    return document


def curtailment(since, until, **limits):
    return Curtailment(from_ts=at(since), to_ts=at(until), **limits)


def view_of(controller, now_ts):
    return plant_view(controller.situation(now_ts))


class Line:
    """Machines A and B idle at 2 kW. C idles at 5 kW, and may be turned off as soon as it rests."""

    def __init__(self, jobs, rule=RULE, control=(), **keys):
        machines = [{"id": "A", "idle_kw": 2}, {"id": "B", "idle_kw": 2}]
        machines.append({"id": "C", "idle_kw": 5, "turn_off": rule})
        document = {"start": "2026-03-02T06:00Z", "machines": machines, "jobs": jobs}
        self.scenario = validate(Scenario, document | keys)
        usual = {"rest_seconds": {"C": 0}, "solve_evaluations": 1000}
        self.settings = ControlSettings(**usual | dict(control))
        self.controller = Controller(self.scenario, self.settings, T0)
        self.minute, self.said, self.kw = 0, [], {"A": 2.0, "B": 2.0, "C": 5.0}
        self.tick()

    @property
    def now(self):
        return at(self.minute)

    def tell(self, *items):
        for item in items:
            self.controller.observe(item, self.now)

    def event(self, machine, kind, name=None, operation=1, kw=None, minute=None):
        ts = self.now if minute is None else at(minute)
        self.tell(Event(machine, ts, kind, name, operation if name else None))
        if kw is not None:
            self.kw[machine] = kw

    def tick(self):
        self.tell(*(Reading(machine, self.now, kw) for machine, kw in self.kw.items()))
        messages = self.controller.tick(
            self.now, optimiser(self.settings.method, self.settings.parameters)
        )
        self.said += messages
        return messages

    def run_to(self, minute):
        while self.minute < minute:
            self.minute += 1
            self.tick()

    def work(self, machine, until, then_idle=True):
        """A run that only the meter shows, from the next minute on."""
        idle_kw, self.kw[machine] = {"C": 5.0}.get(machine, 2.0), 30.0
        self.run_to(until)
        self.kw[machine] = idle_kw if then_idle else 30.0

    def obey(self):
        """C accepts its latest command."""
        command = self.commands[-1]
        self.tell(Ack("C", command.id, True))
        self.kw["C"] = 0.0 if command.action == "turn_off" else 5.0

    def restart(self):
        snapshot = json.loads(json.dumps(self.controller.snapshot(), allow_nan=False))
        self.controller = Controller(self.scenario, self.settings, self.now, snapshot=snapshot)

    def _said(self, kind):
        return [message for message in self.said if isinstance(message, kind)]

    @property
    def revisions(self):
        return self._said(Revision)

    @property
    def plan(self):
        return self.revisions[-1]

    def permit(self, machine):
        return [each for each in self._said(Permit) if each.machine == machine][-1]

    @property
    def commands(self):
        return self._said(Command)

    def alerts(self, kind):
        return [alert for alert in self._said(Alert) if alert.kind == kind]

    @property
    def starts(self):
        return {row.job: row.start_minute for row in self.revisions[-1].operations}

    @property
    def view(self):
        return view_of(self.controller, self.now)

    @property
    def states(self):
        return {(row.job, row.operation): (row.state, row.machine) for row in self.view.operations}
