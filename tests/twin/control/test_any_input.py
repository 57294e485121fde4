"""Whatever the plant and whatever it is told, the controller goes on and its plans are sound."""

import contextlib
import json
import random
from datetime import UTC, datetime

import pytest

from tests.support.scenarios import random_document
from tests.twin.control.line import RULE, SOLVE, T0, view_of
from twin.control.controller import Controller
from twin.control.inputs import Curtailment, JobChange, Pin, Replan, SetMode, Withdrawal
from twin.control.messages import Alert, Command, Revision
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Job, Scenario
from twin.telemetry import EVENT_TYPES, SITE, Ack, Event, MeterStatus, Reading

SPRING_NIGHT, AUTUMN_NIGHT = 1_774_744_200.0, 1_792_888_200.0
SHIFTS = [
    [{"from": "06:00", "to": "14:00", "breaks": [["07:20", "07:35"]]}],
    [{"days": ["mon", "sat"], "from": "22:00", "to": "07:10"}],
    [{"from": "07:05", "to": "07:18"}],
]


class Chaos:
    """A random plant, which sends inputs that need make no sense."""

    def __init__(self, seed):
        draw = self.draw = random.Random(seed)
        self.now = draw.choice([T0, T0, SPRING_NIGHT, AUTUMN_NIGHT]) + draw.choice([0, 17.3, 433])
        start_ts = round(self.now) + draw.choice([0, 0, 0, -23, -1800, 900, -100 * 86_400])
        step_seconds = draw.choice([60, 60, 60, 20, 45, 300, 420, 3600])
        document = random_document(seed, jobs=draw.choice([1, 3, 6])) | {
            "start": datetime.fromtimestamp(start_ts, UTC).isoformat(),
            "timezone": draw.choice(["Europe/Berlin", "Europe/Berlin", "Asia/Kathmandu"]),
            "step_seconds": step_seconds,
            "shifts": draw.choice([[], [], [], *SHIFTS[: 3 if step_seconds <= 60 else 2]]),
        }
        for machine in document["machines"]:
            if draw.random() < 0.5:
                terms = {"min_on_minutes": draw.choice([0, 9]), "max_per_day": draw.choice([1, 9])}
                machine |= {"idle_kw": 4, "turn_off": RULE | terms}
            if draw.random() < 0.2:
                machine["now"] = {"state": draw.choice(["on", "off"]), "last_product": "A"}
        for operation in (each for job in document["jobs"] for each in job["operations"]):
            operation["pinned"] = "planned_start" in operation and draw.random() < 0.5
        self.scenario = validate(Scenario, document)
        self.settings = ControlSettings(
            mode="command",
            solve_evaluations=100,
            forecast_minutes=120,
            replan_minutes=draw.choice([10, 10, 0]),
            improve=draw.random() < 0.2,
            unmetered=draw.choice([[], [], ["M2"]]),
        )
        self.controller = Controller(self.scenario, self.settings, self.now)
        self.kw = {machine.id: machine.idle_kw for machine in self.scenario.machines}
        self.said, self.request = [], None

    def anything(self):
        draw, now = self.draw, self.now
        machine, name = f"M{draw.randrange(3)}", f"J{draw.randrange(7)}"
        ts = now - draw.choice([0, 0, 0, 0, 0, 1, 200, 4000, -500, 400 * 86_400, now - 1])
        since_ts = now + draw.choice([-600, 0, 0, 310, 5000])
        limit = {draw.choice(["limit_kw", "demand_limit_kw"]): draw.choice([0, 8, 20, 30])}
        commands = [each for each in self.said if isinstance(each, Command)][-3:]
        command = draw.choice(commands) if commands else None
        named = draw.choice([name, name, name, None]), draw.choice([None, 1, 1, 2, 3, 0])
        job = draw.choice(random_document(draw.randrange(30))["jobs"]) | {"id": name}
        return draw.choice(
            [
                *[Event(machine, ts, "started", *named)] * 3,
                *[Event(machine, ts, "finished", *named)] * 2,
                *[Event(machine, ts, draw.choice(EVENT_TYPES))] * 3,
                Reading(draw.choice([machine, SITE]), ts, draw.choice([-5, 0, 40, 1e13])),
                MeterStatus(machine, ts, draw.random() < 0.5, draw.random() < 0.5),
                Ack(command.machine, command.id, draw.random() < 0.7) if command else Replan(),
                Curtailment(
                    from_ts=since_ts,
                    to_ts=since_ts + draw.choice([1, 700, 3600]),
                    id=draw.choice(["a", "b", None]),
                    **limit,
                ),
                Withdrawal(id=draw.choice("ab")),
                *[JobChange(add=[validate(Job, job)], cancel=draw.choice([[], [], [name]]))] * 2,
                JobChange(cancel=[name]),
                Pin(job=name, operation=draw.randint(1, 3), start_ts=draw.choice([None, since_ts])),
                SetMode(mode=draw.choice(["advise", "command", "command"])),
            ]
        )

    def turn(self):
        """Time passes, inputs come, and a search that is out may be answered only afterwards."""
        draw, controller = self.draw, self.controller
        self.now += draw.choice([0, 2, 60, 60, 60, 60, 60, 200, 200, 900])
        self.now += draw.choice([-3600, 3 * 86_400]) if draw.random() < 0.02 else 0
        for machine in self.scenario.machines:
            if draw.random() < 0.1:
                self.kw[machine.id] = draw.choice([machine.idle_kw, machine.off_kw, 15])
            controller.observe(Reading(machine.id, self.now, self.kw[machine.id]), self.now)
        for _ in range(draw.choice([0, 1, 2, 5])):
            with contextlib.suppress(InputError):
                controller.observe(self.anything(), self.now)
        if self.request is None or draw.random() < 0.5:
            self.hear(controller.step(self.now))
        for _ in range(6 if draw.random() < 0.7 else 0):
            if request := self.request:
                self.request, schedule = None, SOLVE(request.problem, request.budget)
                self.hear(controller.adopt(request, schedule, self.now))
                self.searches += 1
        if draw.random() < 0.2:
            view_of(controller, self.now).model_dump_json()
        if draw.random() < 0.05:
            snapshot = json.loads(json.dumps(controller.snapshot(), allow_nan=False))
            self.controller = Controller(self.scenario, self.settings, self.now, snapshot=snapshot)
            self.request = None

    def hear(self, step):
        self.said += step.messages
        self.request = step.request or self.request


@pytest.mark.parametrize("seed", range(8))
def test_nothing_stops_the_controller_or_makes_it_publish_a_broken_plan(seed):
    chaos = Chaos(seed)
    for _ in range(30):
        chaos.searches = 0
        chaos.turn()
        assert chaos.searches < 6
    revisions = [each for each in chaos.said if isinstance(each, Revision)]
    assert [each.revision for each in revisions] == list(range(1, len(revisions) + 1))
    assert not [each for plan in revisions for each in plan.violations if each.kind == "rule"]
    alerts = [each for each in chaos.said if isinstance(each, Alert)]
    assert not [each.message for each in alerts if each.kind == "optimiser_failed"]
    assert len({(each.id, each.state) for each in alerts}) == len(alerts)
