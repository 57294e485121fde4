"""No habit, meter fault or restart makes the controller switch a machine that it must not."""

import json
import math
import random

import pytest

from optimisers.methods import optimiser
from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.meters import MeterFault
from simulator.plant.script import Happening, UnplannedRun, drawn_script
from simulator.policies.controlled import Controlled
from simulator.settings import HABITS, SimulationSettings
from tests.support.plants import START_TS, at, exact_plant, scenario_of
from tests.support.scenarios import job
from twin.control.controller import Controller
from twin.control.messages import Command
from twin.control.settings import ControlSettings

COMMANDING = ControlSettings(
    mode="command", solve_evaluations=200, calibrate_seconds=1800, respect_minutes=20, improve=True
)
RULE = {"kwh": 0.02, "minutes": 2, "min_gap_minutes": 6, "min_on_minutes": 5}
OBJECTIVE = {"energy_kwh": 1, "makespan_minutes": 0.1}
MINUTES = 150


def troubled_plant(seed):
    """Three machines that are worth switching off between orders, and a draw of the habits."""
    draw = random.Random(seed)
    orders = [
        job(f"{name}{n}", (name, draw.randint(8, 25), draw.choice([9, 30])), release=release)
        for name in "abc"
        for n, release in enumerate(range(draw.randrange(20), MINUTES - 20, 55))
    ]
    machines = [{"id": name, "idle_kw": 4, "turn_off": RULE} for name in "abc"]
    scenario = scenario_of(
        {
            "machines": machines,
            "jobs": orders,
            "objective": OBJECTIVE,
        }
    )
    faults = ("dropouts", "stuck_meters", "clock_steps", "unplanned_runs", "breakdowns")
    settings = SimulationSettings(
        seed=seed,
        habits=[name for name in HABITS if draw.random() < 0.5],
        reading_seconds=draw.choice([10, 30]),
        overrun_chance=0.2,
        breakdown_minutes=10,
        **{f"{fault}_per_day": draw.choice([0, 20]) for fault in faults},
    )
    return SimulatedPlant(
        scenario, settings, script=drawn_script(scenario, settings, START_TS, at(MINUTES))
    )


def attack(seed):
    """The unsafe commands, the machines left off past their time, and the number of turn-offs."""
    plant, draw = troubled_plant(seed), random.Random(seed)
    policy = Controlled(plant.scenario, COMMANDING, optimiser(), START_TS)
    overslept, turn_offs, ready_ts = [], 0, {}
    for minute in range(1, MINUTES):
        told = plant.advance(at(minute))
        while plant.now_ts < at(minute):
            told += plant.advance(at(minute))
        if draw.random() < 0.04:
            # As after `kill -9`: the last snapshot, and none of the readings since.
            snapshot = json.loads(json.dumps(policy.controller.snapshot()))
            policy.controller = Controller(plant.scenario, COMMANDING, at(minute), None, snapshot)
            continue
        messages = policy.react(told, plant.now_ts)
        plant.receive(messages)
        for command in (each for each in messages if isinstance(each, Command)):
            station = plant.stations[command.machine]
            if command.action == "turn_off" and station.state == "off":
                turn_offs += 1
                # A plain relay has no timer, so the machine wakes only when it is told to.
                ready_ts[command.machine] = command.ready_ts
                if station.until_ts >= command.ready_ts - station.restart_seconds:
                    station.until_ts = math.inf
        overslept += [
            (minute, name)
            for name, station in plant.stations.items()
            if station.state == "off" and plant.now_ts > ready_ts[name] + 180
        ]
    return plant.log.unsafe, overslept, turn_offs


def test_no_command_is_unsafe_and_no_machine_is_left_off():
    turn_offs = 0
    for seed in (0, 4, 16):
        unsafe, overslept, count = attack(seed)
        assert (unsafe, overslept) == ([], []), seed
        turn_offs += count
    assert turn_offs > 5


@pytest.mark.parametrize(
    ("fault", "minute", "state"), [("stuck", 12, "off"), ("slow", 30.5, "idle")]
)
def test_unbooked_work_that_only_the_main_meter_shows_is_not_turned_off(fault, minute, state):
    """A slow meter shows the work in the end. No booking closes it, so the machine stays on."""
    document = {"machines": [{"id": "a", "idle_kw": 4, "turn_off": RULE}], "objective": OBJECTIVE}
    document["jobs"] = [job("A", ("a", 10, 30))]
    rework = scenario_of(document | {"jobs": [job("rework", ("a", 20, 30))]}).jobs[0]
    script = [Happening(at(10.5), MeterFault("a", at(40), "stuck"))] * (fault == "stuck")
    script.append(Happening(at(minute), UnplannedRun(rework)))
    plant = exact_plant(document, script, meter_noise=0.01, slow_meters=int(fault == "slow"))
    drive(plant, Controlled(plant.scenario, COMMANDING, optimiser(), START_TS), at(75))
    assert (plant.log.unsafe, len(plant.log.ran), plant.stations["a"].state) == ([], 2, state)
