import random

import pytest

from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.script import drawn_script
from simulator.policies.controlled import Controlled
from simulator.settings import SimulationSettings
from tests.support.scenarios import random_document
from tests.twin.control.line import RULE, SOLVE, T0, Line, at, curtailment, planned, view_of
from twin.control.controller import Controller
from twin.control.inputs import JobChange, Replan, SetMode, Withdrawal
from twin.control.settings import ControlSettings
from twin.learning import Learnt
from twin.learning.records import LearntMachine, Restart
from twin.model.base import validate
from twin.model.scenario import Job, Scenario
from twin.telemetry import Ack, Event


def curtailed(rule=RULE, mode="command", before=lambda line: None):
    """A curtailment that the idle plant alone would break, and work for C after it."""
    line = Line([planned("later", "C", 60, release=60)], rule, control={"mode": mode})
    before(line)
    line.tell(curtailment(0, 55, limit_kw=7))
    line.tick()
    return line


def test_an_idle_machine_is_turned_off_and_is_warm_for_its_next_job():
    line = curtailed()
    (off,) = line.commands
    assert (off.machine, off.action, off.ready) == ("C", "turn_off", "2026-03-02T07:00:00+00:00")
    assert off.expires_ts == at(1) and "saves 5.00 kWh" in off.reason
    line.obey()
    line.run_to(30)
    line.restart()
    line.run_to(55)
    assert line.commands == [off] and line.controller.next_due_ts == at(56)
    line.run_to(56)
    assert line.commands[-1].action == "turn_on" and line.commands[-1].id != off.id
    line.obey()
    line.run_to(60)
    assert line.view.machines[2].state == "idle" and len(line.commands) == 2


def silent(line):
    del line.kw["C"]
    line.run_to(5)


@pytest.mark.parametrize(
    "keys",
    [
        {"mode": "advise"},
        {"rule": None},
        {"rule": RULE | {"max_per_day": 0}},
        {"before": silent},
        {"before": lambda line: line.event("C", "started", "not in the plan")},
        {"before": lambda line: line.event("C", "down")},
        {"before": lambda line: line.kw.update(C=12.0)},
        {"before": lambda line: setattr(line.controller, "may_command", False)},
    ],
)
def test_a_machine_is_never_turned_off_without_consent_or_unless_known_to_be_idle(keys):
    line = curtailed(**keys)
    line.run_to(12)
    assert not line.commands


def refuse(line):
    line.tell(Ack("C", line.commands[-1].id, False))


def restart_by_hand(line):
    line.obey()
    line.run_to(5)
    line.kw["C"] = 5.0


@pytest.mark.parametrize("answer", [refuse, restart_by_hand])
def test_a_refusal_or_a_manual_restart_is_respected(answer):
    line = curtailed()
    answer(line)
    line.run_to(15)
    line.restart()
    line.tell(Replan())
    line.run_to(50)
    assert len(line.commands) == 1 and line.view.machines[2].state == "idle"


def test_a_command_that_nothing_answers_is_alerted_and_not_repeated_at_once():
    line = curtailed()
    line.run_to(20)
    assert len(line.commands) == 1 and line.alerts("command_ignored")


def test_a_machine_that_does_not_wake_is_alerted():
    line = curtailed()
    line.obey()
    line.run_to(70)
    assert [each.action for each in line.commands] == ["turn_off", *["turn_on"] * 3]
    assert line.alerts("machine_not_ready")


def test_a_machine_that_we_turned_off_is_woken_in_advise_mode_too():
    line = curtailed()
    line.obey()
    line.tell(SetMode(mode="advise"))
    line.run_to(56)
    assert line.commands[-1].action == "turn_on"


def test_a_machine_that_someone_else_turned_off_is_never_turned_on():
    line = curtailed(before=lambda line: line.event("C", "off", kw=0.0))
    line.run_to(70)
    assert not line.commands


class Forgetful(Controlled):
    """Is restarted at random, and hears some events again, late."""

    def __init__(self, scenario, settings, seed):
        super().__init__(scenario, settings, SOLVE, T0)
        self.scenario, self.settings = scenario, settings
        self.draw, self.heard = random.Random(seed), []

    def react(self, told, now_ts):
        if self.draw.random() < 0.03:
            snapshot = self.controller.snapshot()
            self.controller = Controller(self.scenario, self.settings, now_ts, snapshot=snapshot)
        if self.heard and self.draw.random() < 0.3:
            self.controller.observe(self.draw.choice(self.heard[-8:]), now_ts)
        self.heard += [item for item in told if isinstance(item, Event | Ack)]
        return super().react(told, now_ts)


def test_no_command_is_unsafe_whatever_happens():
    turn_offs = 0
    for seed in range(3):
        draw, document = random.Random(seed), random_document(seed, jobs=7, machines=4)
        for job in document["jobs"]:
            job["release"] = draw.randrange(120)
            job.pop("deadline", None)
        for machine in document["machines"][1:]:
            terms = {"min_on_minutes": draw.choice([0, 15]), "max_per_day": draw.choice([2, 20])}
            machine |= {"idle_kw": 3, "powered": "always", "turn_off": RULE | terms}
        document |= {
            "start": "2026-03-02T06:00Z",
            "end": None,
            "objective": {"energy_kwh": 1, "weighted_tardiness_minutes": 1},
        }
        scenario = validate(Scenario, document)
        rough = SimulationSettings(
            seed=seed,
            reading_seconds=30,
            refusal_chance=0.15,
            manual_restart_chance=0.2,
            overrun_chance=0.2,
            breakdowns_per_day=15,
            dropouts_per_day=15,
            rush_orders_per_day=30,
            curtailments_per_day=20,
        )
        plant = SimulatedPlant(scenario, rough, script=drawn_script(scenario, rough, T0, at(150)))
        policy = Forgetful(scenario, ControlSettings(mode="command", solve_evaluations=500), seed)
        drive(plant, policy, at(150))
        assert (plant.log.unsafe, policy.refused, plant.done) == ([], [], True), seed
        assert "optimiser_failed" not in {
            each.kind for each in view_of(policy.controller, plant.now_ts).alerts
        }
        turn_offs += len(plant.log.turn_offs)
    assert turn_offs > 8


@pytest.mark.parametrize("restart", [False, True])
def test_after_a_gap_in_its_meter_a_machine_is_reported_and_not_woken(restart):
    """Someone may have switched it on and off again meanwhile, to work on it."""
    line = curtailed()
    line.obey()
    line.run_to(40)
    del line.kw["C"]
    if restart:
        line.minute = 70
        line.restart()
    line.run_to(71)
    line.kw["C"] = 0.0
    line.run_to(75)
    assert len(line.commands) == 1 and len(line.alerts("machine_not_ready")) == 1


def test_the_minimum_time_on_counts_from_when_a_slow_machine_says_that_it_is_warm():
    line = Line([], RULE | {"min_on_minutes": 20}, {"mode": "command", "longest_off_minutes": 30})
    line.tell(curtailment(0, 200, limit_kw=7))
    line.tick()
    line.obey()
    line.run_to(26)
    line.obey()
    line.run_to(33)
    line.event("C", "on")
    line.tell(Replan())
    line.run_to(52)
    assert [each.action for each in line.commands] == ["turn_off", "turn_on"]
    line.run_to(54)
    assert line.commands[-1].action == "turn_off"


def test_a_warm_up_that_was_learnt_too_long_does_not_cut_the_least_time_off_short():
    line = curtailed(RULE | {"min_gap_minutes": 30})
    line.obey()
    slow = LearntMachine(turn_off=Restart(kwh=0.2, minutes=12, restarts=9))
    line.controller.learn(Learnt(machines={"C": slow}))
    line.tell(Withdrawal(id=line.view.curtailments[0].id))
    line.tell(JobChange(add=[validate(Job, planned("rush", "C", 10))]))
    line.run_to(25)
    assert len(line.commands) == 1
    line.run_to(26)
    assert line.commands[-1].action == "turn_on"
