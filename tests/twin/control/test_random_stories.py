"""Random days with slips, faults, restarts and hands on the switch, judged by what really was.

The suite tells a few. `STORIES=0:2000 pytest` on this file tells those of any range of seeds.
"""

import os
import random

import pytest

from tests.support.scenarios import job
from tests.twin.control.line import Line, at, curtailment
from twin.control.inputs import Correction, Pin, Replan, Undo
from twin.control.messages import Command
from twin.errors import InputError
from twin.telemetry import Ack, Event, Reading

IDLE_KW = {"A": 2.0, "B": 2.0, "C": 5.0}
WILD_MINUTES, LAST_MINUTE, PATIENCE_MINUTES = 50, 420, 270
SEEDS = range(*map(int, os.environ.get("STORIES", "0:6").split(":")))


class Story:
    """A line that obeys its permits. Only C may be turned off."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        routes = {
            f"j{n}": [
                (draw.choice("ABCC"), draw.choice([8, 15]), 30) for _ in range(draw.randint(1, 2))
            ]
            for n in range(3)
        }
        self.left = {name: list(enumerate(route, 1)) for name, route in routes.items()}
        jobs = [
            job(name, *route, release=draw.choice([0, 0, 40])) for name, route in routes.items()
        ]
        supply = draw.choice([{}, {"limit_kw": 60}, {"demand_limit_kw": draw.uniform(42, 75)}])
        self.runs, self.broken, self.silent, self.booked = {}, {}, {}, set()
        self.off_by, self.warm_minute, self.heard, self.late = None, 0, 0, []
        self.books, self.moved_minute = draw.choice([0, 0.8, 1]), 0
        self.asked_minute = -99
        control = {"mode": "command", "rest_seconds": {}, "solve_evaluations": 100}
        self.line = Line(jobs, control=control, supply=supply)

    def play(self):
        line = self.line
        while any(self.left.values()) and line.minute < LAST_MINUTE:
            busy = self.runs or line.minute < WILD_MINUTES or line.minute < self.moved_minute + 10
            line.minute += 1 if busy else 3
            if line.minute < WILD_MINUTES and self.draw.random() < 0.25:
                self.mishap(self.draw.choice("ABCC"))
            for machine in "ABC":
                self.work(machine)
            line.tell(*(event for minute, event in self.late if minute <= line.minute))
            self.late = [each for each in self.late if each[0] > line.minute]
            line.tick()
            self.hear()
            if line.minute > self.moved_minute + PATIENCE_MINUTES:
                told = [each for each in line.view.alerts if each.state == "raised"]
                assert told or self.is_misled(), "the line has stalled in silence"
                return
        for row in line.view.operations:
            assert row.earliest_ts is None or row.start_ts >= row.earliest_ts - 60

    def is_misled(self):
        """Whether all that is left has been said to be done. No controller can know better."""
        return all(state == "done" for state, _ in self.line.states.values())

    def mishap(self, machine):
        line, draw = self.line, self.draw
        name, minute = draw.choice(list(self.left)), line.minute
        match draw.randrange(10):
            case 0:
                line.tell(Reading(machine, line.now - 20, draw.choice([6553.5, 400.0])))
            case 1:
                self.silent[machine] = minute + draw.choice([2, 12])
            case 2:
                line.minute += draw.choice([0, 0, 6])
                line.restart()
            case 3 if machine in self.runs:
                self.broken[machine] = minute + draw.choice([5, 25])
                line.tell(*[Event(machine, line.now, "down")] * draw.randrange(2))
            case 4 if (
                "C" not in self.runs and minute > self.asked_minute + 11 * (not self.off_by) + 3
            ):
                # Just after a command, nothing tells a hand on the switch from obedience.
                # A hand that changes nothing on the meter shows only if the machine says so.
                said = self.off_by == "shopwatt" or draw.random() < 0.5
                self.off_by = None if self.off_by == "person" else "person"
                line.tell(*[Event("C", line.now, "off" if self.off_by else "on")] * said)
            case 5:
                line.tell(curtailment(minute, minute + 30, limit_kw=draw.choice([7, 45])))
            case 6:
                self.slip(Event(machine, line.now, draw.choice(["started", "finished"]), name, 1))
            case 7:
                self.slip(Correction(job=name, operation=1, state=draw.choice(["done", "waiting"])))
            case 8:
                self.slip(Pin(job=name, operation=1, start_ts=at(minute + 600)))
            case 9:
                line.tell(Replan())

    def slip(self, item):
        """A wrong tap, which is taken back after the next step."""
        line = self.line
        known = {fact.id for fact in line.controller.facts_by_hand()}
        try:
            line.controller.observe(item, line.now, by_hand=True)
        except InputError:
            return
        new = [fact for fact in line.controller.facts_by_hand() if fact.id not in known]
        self.late += [(line.minute + 1, Undo(id=fact.id)) for fact in new]

    def book(self, machine, kind, name, number):
        if self.draw.random() < self.books:
            event = Event(machine, self.line.now, kind, name, number)
            self.late.append((self.line.minute + self.draw.choice([0, 0, 4]), event))

    def work(self, machine):
        line, minute = self.line, self.line.minute
        if machine == "C" and self.off_by == "shopwatt" and minute >= self.warm_minute - 4:
            self.off_by = None
        off, down = machine == "C" and self.off_by, minute < self.broken.get(machine, 0)
        permit, busy = line.permit(machine), {name for name, _ in self.runs.values()}
        if machine in self.runs and not down:
            name, minutes = self.runs[machine]
            self.runs[machine], self.moved_minute = (name, minutes - 1), minute
            if minutes == 1:
                del self.runs[machine]
                self.book(machine, "finished", name, self.left[name].pop(0)[0])
        elif permit.permit and not (off or down or permit.job in busy or machine in self.runs):
            for number, (_, minutes, _) in self.left[permit.job][:1]:
                if number == permit.operation:
                    self.runs[machine] = permit.job, minutes
                    self.book(machine, "started", permit.job, number)
        working = machine in self.runs and not down
        line.kw[machine] = 30 + self.draw.random() if working else 0.0 if off else IDLE_KW[machine]
        if minute < self.silent.get(machine, 0):
            del line.kw[machine]

    def hear(self):
        line = self.line
        said, self.heard = line.said[self.heard :], len(line.said)
        for command in (each for each in said if isinstance(each, Command)):
            assert command.machine == "C"
            if command.action == "turn_on":
                assert self.off_by != "person", "it woke a machine that a person had switched off"
                self.warm_minute = min(self.warm_minute, line.minute + 4)
                continue
            self.asked_minute = line.minute
            working = "C" in self.runs and line.minute >= self.broken.get("C", 0)
            stopped = "C" in self.runs and self.books == 1
            assert not (working or stopped), "it turned off a machine with a part inside"
            if self.off_by is None and "C" not in self.runs and self.draw.random() < 0.8:
                self.off_by, self.warm_minute = "shopwatt", (command.ready_ts - at(0)) / 60
                line.tell(*[Ack("C", command.id, True)] * self.draw.randrange(2))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_command_is_unsafe_and_no_work_waits_in_silence(seed):
    Story(seed).play()
