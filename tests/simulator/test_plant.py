import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.meters import MeterFault
from simulator.plant.script import Breakdown, Happening
from simulator.plant.truth import DrawnTruth
from simulator.settings import SimulationSettings
from tests.support.plants import (
    START_TS,
    at,
    command,
    events_of,
    exact_plant,
    planned,
    run_to,
    scenario_of,
)
from tests.support.scenarios import job, random_document
from twin.control.inputs import Curtailment, JobChange
from twin.control.messages import MachineSchedule, ScheduledOperation
from twin.telemetry import SITE, Ack, Reading

RULE = {"kwh": 1, "minutes": 5, "min_gap_minutes": 20, "min_on_minutes": 10, "max_per_day": 2}
MACHINES = [{"id": "lathe", "idle_kw": 2, "turn_off": RULE}, {"id": "oven", "idle_kw": 5}]
ROUTE = {"machines": MACHINES, "jobs": [job("A", ("lathe", 10, 20), ("oven", 30, 40))]}
EVENTFUL = SimulationSettings(
    reading_seconds=120,
    breakdowns_per_day=30,
    dropouts_per_day=20,
    rush_orders_per_day=20,
    curtailments_per_day=20,
)


def schedule(machine, name, minute, mode=1):
    operation = ScheduledOperation(
        job=name,
        operation=1,
        mode=mode,
        machine=machine,
        start_minute=minute,
        end_minute=minute + 1,
    )
    return MachineSchedule(
        machine=machine,
        revision=1,
        reason="",
        origin_ts=START_TS,
        operations=[operation],
        turn_offs=[],
    )


def test_a_route_runs_in_order_and_is_metered():
    told = run_to(exact_plant(ROUTE | {"supply": {"base_kw": 7, "generation_kw": 3}}), 60)
    assert events_of(told) == [
        (0, "lathe", "started", "A"),
        (10, "lathe", "finished", "A"),
        (10, "oven", "started", "A"),
        (40, "oven", "finished", "A"),
    ]
    site = {r.ts: r.kw for r in told if isinstance(r, Reading) and r.machine == SITE}
    assert [site[at(minute)] for minute in (0, 10, 40)] == [29, 46, 11]


@given(st.integers(0, 10_000))
def test_any_plant_keeps_routes_and_capacity_and_stamps_each_reading_once(seed):
    plant = SimulatedPlant(
        scenario_of(random_document(seed)), EVENTFUL.model_copy(update={"seed": seed})
    )
    stamps = [item[:2] for item in run_to(plant, 400) if isinstance(item, Reading)]
    assert len(set(stamps)) == len(stamps) > 0
    assert len(plant.log.ran) > 0
    for first in plant.log.ran:
        assert first.start_ts >= plant.scenario.timebase.ts(first.job.release)
        for second in plant.log.ran:
            route = first.job.id == second.job.id and first.number < second.number
            queue = first.machine == second.machine and first.start_ts < second.start_ts
            assert not (route or queue) or first.end_ts <= second.start_ts


def test_a_seed_gives_one_story_however_it_is_stepped():
    scenario = scenario_of(random_document(5))
    whole, stepped = SimulatedPlant(scenario, EVENTFUL), SimulatedPlant(scenario, EVENTFUL)
    other = SimulatedPlant(scenario, EVENTFUL.model_copy(update={"seed": 1}))
    told = run_to(whole, 300)
    assert told == [item for minute in range(1, 301) for item in run_to(stepped, minute)]
    assert events_of(told) != events_of(run_to(other, 300))
    assert {type(item) for item in told} >= {Curtailment, JobChange}


def test_true_profiles_differ_from_the_typed_and_vary_by_the_noise():
    scenario = scenario_of(ROUTE)
    truth = DrawnTruth(scenario, SimulationSettings(overrun_chance=0))
    order = scenario.jobs[0]
    mode = order.operations[0].modes[0]
    runs = [truth.run(order.model_copy(update={"id": str(n)}), 1, mode) for n in range(400)]
    minutes = np.array([run.seconds / 60 for run in runs])
    assert 0.02 < abs(minutes.mean() / 10 - 1) < 0.17
    assert minutes.std() / minutes.mean() == pytest.approx(0.1, abs=0.015)
    assert runs[0].kw[0] > runs[0].kw[-1]


def test_a_run_takes_as_long_whenever_it_starts():
    lengths = set()
    for minute in (0, 77):
        plant = SimulatedPlant(scenario_of(ROUTE), SimulationSettings())
        plant.receive([schedule("lathe", "A", minute)])
        run_to(plant, 300)
        lengths.add(tuple(ran.run.seconds for ran in plant.log.ran))
    assert [len(each) for each in lengths] == [2]


@pytest.mark.parametrize(("follows", "first"), [(True, (25, "oven")), (False, (5, "lathe"))])
def test_a_schedule_moves_a_start_and_its_machine_unless_it_is_ignored(follows, first):
    order = planned(job("A", ("lathe", 10, 20)), 5)
    order["operations"][0]["modes"].append({"machine": "oven", "minutes": 3, "kw": 9})
    plant = exact_plant({"machines": MACHINES, "jobs": [order]}, follow_schedules=follows)
    plant.receive([schedule("oven", "A", 25, mode=2), schedule("oven", "nobody", 1)])
    assert events_of(run_to(plant, 60))[0][:2] == first
    assert plant.log.moves == follows


def test_a_breakdown_suspends_a_run_and_keeps_its_energy():
    plant = exact_plant(ROUTE, [Happening(at(4), Breakdown("lathe", at(24)))])
    figures = drive(plant, None, at(60)).figures
    assert plant.log.ran[0].end_ts == at(30)
    assert figures.energy_kwh - figures.idle_kwh == pytest.approx(20 / 6 + 20)


def test_changeovers_and_closed_hours_delay_work():
    lathe = {"id": "lathe", "changeovers": [{"from": "a", "to": "b", "minutes": 7}]}
    orders = [job(name, ("lathe", 20, 5), product=name[0]) for name in ("a", "b", "b2")]
    shifts = [{"from": "06:00", "to": "14:00", "breaks": [["07:00", "07:30"]]}]
    plant = exact_plant({"machines": [lathe], "jobs": orders, "shifts": shifts})
    assert [e[0] for e in events_of(run_to(plant, 200)) if e[2] == "started"] == [0, 27, 90]


def test_a_cancelled_job_finishes_what_runs_and_no_more():
    plant = exact_plant(ROUTE, [Happening(at(3), JobChange(cancel=["A"]))])
    assert [event[1:3] for event in events_of(run_to(plant, 60))] == [
        ("lathe", "started"),
        ("lathe", "finished"),
    ]
    assert plant.done


def test_a_machine_turns_off_once_and_wakes_by_itself():
    plant = exact_plant({"machines": MACHINES})
    plant.receive([command("lathe", ready=30)] * 2)
    told = run_to(plant, 40)
    assert events_of(told) == [(0, "lathe", "off", None), (30, "lathe", "on", None)]
    assert [item for item in told if isinstance(item, Ack)] == [Ack("lathe", "c1", True)] * 2
    station = plant.stations["lathe"]
    assert [station.kw(at(minute)) for minute in (10, 27, 35)] == [0, 12, 2]


def test_an_off_machine_with_work_due_waits_out_its_minimum_gap_and_warms_up():
    plant = exact_plant({"machines": MACHINES, "jobs": [job("A", ("lathe", 9, 9), release=2)]})
    plant.receive([command("lathe")])
    assert events_of(run_to(plant, 25))[1:] == [
        (20, "lathe", "on", None),
        (20, "lathe", "started", "A"),
    ]


@pytest.mark.parametrize(
    "settings", [{"follow_commands": False}, {"refusal_chance": 1}, {"expired": True}]
)
def test_a_refused_or_expired_command_changes_nothing(settings):
    expires = -1 if settings.get("expired") else 5
    plant = exact_plant({"machines": MACHINES}, **{} if expires < 0 else settings)
    plant.receive([command("lathe", ready=30, expires=expires)])
    told = run_to(plant, 10)
    assert Ack("lathe", "c1", False) in told
    assert events_of(told) == plant.log.unsafe == []


def test_an_operator_may_restart_a_machine():
    plant = exact_plant({"machines": MACHINES}, manual_restart_chance=1)
    plant.receive([command("lathe", ready=300)])
    assert [event[2] for event in events_of(run_to(plant, 26))] == ["off", "on"]


@pytest.mark.parametrize(
    ("cause", "commands"),
    [
        ("not opted in", {50: command("oven")}),
        ("working", {5: command("lathe")}),
        ("under repair", {205: command("lathe")}),
        ("silent", {310: command("lathe")}),
        ("off for its minimum", {20: command("lathe", ready=30)}),
        ("off for its minimum", {20: command("lathe"), 22: command("lathe", "turn_on")}),
        ("warming", {20: command("lathe", ready=40), 37: command("lathe")}),
        ("on for its minimum", {20: command("lathe", ready=40), 45: command("lathe")}),
        ("for the day", {m: command("lathe", ready=m + 20) for m in (20, 60, 100)}),
        ("warm for its next job", {150: command("lathe", ready=190)}),
    ],
)
def test_an_unsafe_command_is_recorded_and_refused(cause, commands):
    plant = exact_plant(
        ROUTE | {"jobs": [*ROUTE["jobs"], planned(job("B", ("lathe", 5, 9)), 180)]},
        [
            Happening(at(200), Breakdown("lathe", at(220))),
            Happening(at(300), MeterFault("lathe", at(330))),
        ],
    )
    for minute, each in commands.items():
        run_to(plant, minute)
        plant.receive([each.model_copy(update={"id": str(minute)})])
    (unsafe,) = plant.log.unsafe
    assert cause in unsafe.cause
    assert unsafe.ts == at(minute)
    assert Ack(each.machine, str(minute), False) in plant.advance(plant.now_ts)


def test_repeated_orders_keep_a_plant_busy_and_forgetting_changes_nothing():
    settings = SimulationSettings(repeat_minutes=60)
    plants = [SimulatedPlant(scenario_of(ROUTE), settings) for _ in range(2)]
    told = []
    for minute in range(10, 301, 10):
        told += run_to(plants[0], minute)
        plants[0].forget()
    assert told == run_to(plants[1], 300)
    assert {event[3] for event in events_of(told)} == {"A", "A.2", "A.3", "A.4", "A.5"}
