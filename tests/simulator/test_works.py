"""The rules of an ordinary works, in the simulated plant, its policies and its score."""

import numpy as np
import pytest

import shopwatt
from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.script import Breakdown, Happening
from simulator.plant.truth import series_trace
from simulator.policies.reactive import Reactive
from simulator.recorder import record
from simulator.replay.changes import WhatIf
from simulator.replay.record import rebuild
from simulator.settings import SimulationSettings
from tests.support.plants import at, command, events_of, exact_plant, planned, run_to, scenario_of
from tests.support.scenarios import job, moving_document, works_document
from tests.twin.model.test_in_motion import order as order_of
from tests.twin.model.test_in_motion import step
from twin.accounting import to_plan
from twin.control.inputs import Capacity, Curtailment, JobChange
from twin.control.messages import MachineSchedule
from twin.model.arrays import FIGURES
from twin.model.compile import compile_problem
from twin.model.schedule import Schedule
from twin.telemetry import Event, Reading, feeder_meter

LUNCH = [{"from": "06:00", "to": "14:00", "breaks": [["07:00", "07:30"]]}]
MACHINES = [{"id": name, "kw": 6} for name in ("saw", "lathe", "bench")]


def with_mode(order, number=1, **keys):
    order["operations"][number - 1]["modes"][0] |= keys
    return order


def spans(plant):
    return {
        (r.job.id, r.number): ((r.start_ts - at(0)) / 60, (r.end_ts - at(0)) / 60)
        for r in plant.log.ran
    }


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("document", [works_document, moving_document])
def test_a_works_left_alone_keeps_the_rules_and_scores_what_the_checker_says(document, seed):
    plant = exact_plant(document(seed))
    score, problem = drive(plant, None, at(1)).figures, compile_problem(plant.scenario)
    ran, starts, modes = {(r.job.id, r.number): r for r in plant.log.ran}, [], []
    for order, number, operation in problem.listed():
        starts.append(round((ran[order.id, number].start_ts - at(0)) / 60))
        modes.append(
            [mode.machine for mode in operation.modes].index(ran[order.id, number].machine)
        )
    schedule = Schedule(np.array(starts), problem.operations.first_mode[:-1] + modes)
    plan = to_plan(problem, schedule)
    for figure in FIGURES:
        assert getattr(score, figure) == pytest.approx(getattr(plan.figures, figure), abs=1e-4)
    kinds = [each.kind for each in plan.violations]
    assert set(kinds) <= {"wait", "feeder_limit"}, plan.violations
    assert score.broken_waits == kinds.count("wait")
    assert bool(score.feeder_intervals) == ("feeder_limit" in kinds)


@pytest.mark.parametrize("seed", range(8))
def test_a_works_in_motion_can_follow_its_plan_to_the_minute(seed):
    document = moving_document(seed)
    document["resources"][0]["capacity"] = 3
    del document["machines"][1]["turn_off"]
    scenario = scenario_of(document)
    plan = shopwatt.plan(scenario, evaluations=300)
    plant = exact_plant(document)
    keys = {"machine": "", "revision": 1, "reason": "", "origin_ts": at(0), "turn_offs": []}
    operations = [row.model_dump() for row in plan.operations]
    plant.receive([MachineSchedule(operations=operations, **keys)])
    score = drive(plant, None, at(1)).figures
    planned = {(r.job, r.operation): (r.start_minute, r.end_minute) for r in plan.operations}
    assert spans(plant) == planned
    assert score.objective == pytest.approx(plan.figures.objective)


@pytest.mark.parametrize("seed", range(12))
def test_a_careless_works_finishes_everything_in_order(seed):
    habits = ["people", "thermostats", "late-bookings", "order-sizes"]
    settings = SimulationSettings(seed=seed, habits=habits, reading_seconds=60)
    plant = SimulatedPlant(scenario_of(works_document(seed)), settings, script=())
    score = drive(plant, Reactive(plant) if seed % 4 == 0 else None, at(1)).figures
    assert score.unfinished_jobs == score.unsafe_commands == 0
    ran = spans(plant)
    for order, number, operation in plant.scenario.operations():
        before = [(order.id, number - 1)] if number > 1 else [k for k in ran if k[0] in order.after]
        for key in before:
            assert ran[order.id, number][0] >= ran[key][1] + operation.min_wait_minutes - 1e-6


@pytest.mark.parametrize(
    ("rule", "span", "lunch_kw"),
    [("avoid", (90, 130), 2), ("pause", (40, 110), 2), ("run_on", (40, 80), 20)],
)
def test_a_run_avoids_a_break_pauses_for_it_or_runs_on(rule, span, lunch_kw):
    machine = {"id": "a", "idle_kw": 2, "at_shift_end": rule, "turn_off": {"kwh": 0}}
    orders = [job("A", ("a", 40, 20), release=40)]
    plant = exact_plant({"machines": [machine], "jobs": orders, "shifts": LUNCH})
    run_to(plant, 70)
    plant.receive([command("a", ready=75)])
    run_to(plant, 200)
    assert spans(plant) == {("A", 1): span}
    assert plant.stations["a"].kw(at(65)) == lunch_kw
    assert [each.cause for each in plant.log.unsafe] == ["it is working"] * (rule != "avoid")


def test_a_breakdown_in_a_pause_costs_only_the_open_minutes():
    document = {
        "machines": [{"id": "a", "at_shift_end": "pause"}],
        "jobs": [job("A", ("a", 40, 30), release=40)],
        "shifts": LUNCH,
    }
    plant = exact_plant(document, [Happening(at(70), Breakdown("a", at(100)))])
    assert drive(plant, None, at(1)).figures.energy_kwh == pytest.approx(20)
    assert spans(plant) == {("A", 1): (40, 120)}


def test_machines_wait_for_an_operator_who_is_held_only_for_the_set_up():
    needs = [{"resource": "crew", "minutes": 10}]
    document = {
        "machines": [{"id": name} for name in "abcd"],
        "resources": [{"id": "crew", "capacity": [[0, 1], [15, 0], [30, 2]]}],
        "jobs": [with_mode(job(name, (name, 60, 9)), needs=needs) for name in "abcd"],
    }
    plant = exact_plant(document)
    run_to(plant, 120)
    assert sorted(start for start, _ in spans(plant).values()) == [0, 30, 30, 40]


def test_an_operator_who_is_off_sick_is_missed_in_the_plant_and_in_its_replay():
    document = {
        "machines": [{"id": "a"}],
        "resources": [{"id": "crew", "capacity": 1}],
        "jobs": [with_mode(job("A", ("a", 20, 9), release=10), needs=[{"resource": "crew"}])],
    }
    sick = Happening(at(1), Capacity(resource="crew", capacity=0))
    back = Happening(at(2), Capacity(resource="crew", capacity=None, from_ts=at(50)))
    plant = exact_plant(document, [sick, back])
    history = record(plant, 7200)
    assert spans(plant) == {("A", 1): (50, 70)}
    rebuilt = rebuild(plant.scenario, history, WhatIf(), plant.log.notices).scenario
    capacity = series_trace(rebuilt.resources[0].capacity, rebuilt.timebase)
    assert [capacity.now(at(minute)) for minute in (0, 49, 50)] == [1, 0, 1]


def test_a_load_waits_for_its_members_fits_the_furnace_and_draws_once():
    def order(name, minutes, size):
        route = job(name, (name, minutes, 0), ("furnace", 60, 50), size=size)
        return planned(with_mode(route, 2, recipe="harden"), 0, 10)

    machines = [*({"id": name} for name in "abc"), {"id": "furnace", "batch_capacity": 10}]
    orders = [order("a", 10, 4), order("b", 14, 5), order("c", 10, 3)]
    plant = exact_plant({"machines": machines, "jobs": orders})
    score = drive(plant, None, at(1)).figures
    assert [spans(plant)[name, 2] for name in "abc"] == [(14, 74), (14, 74), (74, 134)]
    assert (score.energy_kwh, score.idle_kwh) == pytest.approx((100, 0))


def test_an_assembly_waits_for_its_parts_unless_they_are_cancelled():
    orders = [job("kit", ("c", 5, 1), after=["a", "b"]), job("a", ("a", 20, 1))]
    document = {"machines": [{"id": n} for n in "abc"], "jobs": [*orders, job("b", ("b", 90, 1))]}
    for script, start in (((), 90), ([Happening(at(30), JobChange(cancel=["b"]))], 30)):
        plant = exact_plant(document, script)
        run_to(plant, 200)
        assert spans(plant)["kit", 1][0] == start


def test_a_broken_maximum_wait_is_counted_and_the_reactive_policy_holds_no_hot_part():
    hot = job("hot", ("furnace", 30, 10), ("quench", 10, 40))
    hot["operations"][1]["max_wait_minutes"] = 5
    machines = [{"id": name} for name in ("furnace", "quench", "saw")]
    blocked = {"machines": machines, "jobs": [hot, job("slow", ("quench", 40, 1))]}
    assert drive(exact_plant(blocked), None, at(1)).figures.broken_waits == 1
    tight = {"machines": machines, "jobs": [hot, job("saw", ("saw", 60, 20))]}
    plant = exact_plant(tight | {"supply": {"limit_kw": 45}})
    score = drive(plant, Reactive(plant), at(1)).figures
    assert (score.broken_waits, score.breached_intervals) == (0, 1)


def test_a_feeder_has_a_meter_and_a_limit_that_the_reactive_policy_keeps():
    document = {
        "machines": [{"id": name} for name in "abc"],
        "feeders": [{"id": "hall", "machines": ["a", "b"], "limit_kw": 35, "base_kw": 3}],
        "jobs": [job(name, (name, 20, 20), release=2) for name in "abc"],
    }
    told = run_to(exact_plant(document), 30)
    assert {r.kw for r in told if isinstance(r, Reading) and r[0] == feeder_meter("hall")} == {
        3,
        43,
    }
    assert drive(exact_plant(document), None, at(1)).figures.feeder_intervals == 2
    plant = exact_plant(document)
    score = drive(plant, Reactive(plant), at(1)).figures
    assert (score.breached_intervals, score.starts_moved) == (0, 1)
    cut = Curtailment(from_ts=at(0), to_ts=at(60), limit_kw=5, feeder="hall")
    plant = exact_plant(document, [Happening(at(0), cut)])
    assert drive(plant, Reactive(plant), at(1)).figures.breached_intervals == 0
    assert [spans(plant)[name, 1][0] for name in "ca"] == [2, 60]


def test_a_run_that_takes_transfer_batches_waits_while_its_feeder_is_broken():
    route = step("saw", 10, 1), step("bench", 0, 1, transfer_quantity=10)
    document = {"machines": MACHINES, "jobs": [order_of(*route)]}
    plant = exact_plant(document, [Happening(at(30), Breakdown("saw", at(90)))])
    run_to(plant, 200)
    assert spans(plant) == {("A", 1): (0, 110), ("A", 2): (20, 120)}


def test_setters_change_one_machine_over_at_a_time_and_ahead_of_its_part():
    rule = {"from": "*", "to": "*", "minutes": 30, "needs": [{"resource": "setter"}]}
    keys = {"changeovers": [rule], "now": {"last_product": "old"}}
    orders = [
        order_of(step("saw", 40, planned_start=0), step("lathe", 5, planned_start=40), product="a"),
        order_of(step("bench", 5, planned_start=45), name="B", product="b"),
    ]
    machines = [MACHINES[0], *(each | keys for each in MACHINES[1:])]
    resources = [{"id": "setter", "capacity": 1}]
    plant = exact_plant({"machines": machines, "resources": resources, "jobs": orders})
    course = drive(plant, None, at(1))
    assert spans(plant) == {("A", 1): (0, 40), ("A", 2): (40, 45), ("B", 1): (70, 75)}
    assert [each.changeover_minutes for each in course.operations] == [0, 30, 30]


def test_an_interrupted_run_goes_on_where_the_schedule_sends_it():
    modes = [{"machine": name, "minutes": 10, "minutes_each": 1} for name in ("lathe", "bench")]
    document = {"machines": MACHINES, "jobs": [order_of({"modes": modes})]}
    plant = exact_plant(document, [Happening(at(30), Breakdown("lathe", at(900)))])
    run_to(plant, 35)
    row = {"job": "A", "operation": 1, "mode": 2, "machine": "bench"}
    keys = {"revision": 2, "reason": "", "origin_ts": at(0), "turn_offs": []}
    operations = [row | {"start_minute": 40, "end_minute": 70}]
    plant.receive([MachineSchedule(machine="bench", operations=operations, **keys)])
    figures = drive(plant, None, at(36)).figures
    assert spans(plant) == {("A", 1): (40, 70)} and figures.unfinished_jobs == 0
    assert [(ran.machine, ran.run.kwh()) for ran in plant.log.interrupted] == [("lathe", 3)]


def test_events_carry_operation_ids_and_quantities():
    order = job("A", ("a", 5, 1), ("a", 5, 1), quantity=40)
    for operation, name in zip(order["operations"], ("0020", "deburr"), strict=True):
        operation["id"] = name
    told = run_to(exact_plant({"machines": [{"id": "a"}], "jobs": [order]}), 20)
    assert len(events_of(told)) == 4
    booked = {(e.operation, e.operation_id, e.quantity) for e in told if isinstance(e, Event)}
    assert booked == {(20, None, 40), (None, "deburr", 40)}
