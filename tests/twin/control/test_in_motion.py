"""The controller in a works that is already in motion."""

import pytest

from optimisers.methods import optimiser
from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.script import Breakdown, Happening
from simulator.policies.controlled import Controlled
from simulator.settings import SimulationSettings
from tests.support.plants import exact_plant, scenario_of
from tests.support.scenarios import moving_document
from tests.twin.control.line import Line, at
from tests.twin.model.test_in_motion import order, step
from twin.control.inputs import JobChange
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.compile import compile_problem
from twin.model.scenario import Job

DAY = 1440


def works(*jobs, lathe=None, **keys):
    """A and B are lathes."""
    machines = [
        {"id": name, "group": "lathe", "kw": 30, "idle_kw": 2} | (lathe or {}) for name in "AB"
    ]
    return Line(list(jobs), machines=[*machines, {"id": "C", "kw": 30, "idle_kw": 5}], **keys)


def gear(*progress, name="G", **keys):
    route = step("C", 5, id="0010"), step("lathe", 20, 2, id="0020"), step("C", 10, id="0030")
    return order(*route, name=name, progress=list(progress), **keys)


def export(line, *jobs):
    line.tell(JobChange(add=[Job.model_validate(each) for each in jobs]))
    line.tick()


def expected(line):
    """Each open run's machine, start and end, and whether it is running."""
    prediction = line.controller.situation(line.now).prediction
    return {
        key: (run.machine, line.minute + run.start, line.minute + run.end, run.running)
        for key, run in prediction.of.items()
    }


def about(machine, start, end, running):
    return machine, pytest.approx(start, abs=2), pytest.approx(end, abs=2), running


def test_running_work_comes_from_the_export_and_a_later_one_corrects_it():
    turning = {"operation": "0020", "started": -300, "machine": "B"}
    line = works(gear(turning | {"done": 10}))
    line.kw["B"] = 30
    line.run_to(10)
    assert expected(line) == {
        ("G", 2): about("B", 10, 60, True),
        ("G", 3): about("C", 60, 70, False),
    }
    export(line, gear(turning | {"done": 30}))
    line.restart()
    line.run_to(12)
    assert expected(line)["G", 2] == about("B", 12, 30, True)
    export(line, gear(turning | {"finished": 11}))
    assert list(expected(line)) == [("G", 3)]


def test_a_run_that_ends_before_its_confirmed_pieces_say_is_not_taken_for_a_fault():
    line = works(gear({"operation": 2, "started": -90, "machine": "B", "done": 0}, due=0))
    line.work("B", 10)
    line.run_to(35)
    assert list(expected(line)) == [("G", 3)] and line.permit("C").permit


def test_a_run_on_a_work_centre_is_matched_to_the_machine_that_draws_power():
    other = order(step("lathe", 30), name="N")
    line = works(gear({"operation": 2, "started": -30, "machine": "lathe"}), other)
    line.kw["B"] = 30
    line.run_to(5)
    assert expected(line)["G", 2] == about("B", 5, 70, True) and not expected(line)["N", 1][3]


def test_started_work_that_no_meter_shows_waits_with_its_rest():
    line = works(gear({"operation": 2, "started": -DAY, "machine": "A", "done": 30}))
    line.run_to(15)
    machine, start, end, running = expected(line)["G", 2]
    assert (machine, end - start, running) == ("A", 20, False) and line.permit("A").permit
    line.work("A", 35)
    line.run_to(40)
    assert list(expected(line)) == [("G", 3)]


def test_an_export_overrules_a_guess_and_no_booking():
    line = works(
        gear({"operation": 1, "finished": -5}), gear({"operation": 1, "finished": -5}, name="H")
    )
    (machine,) = [
        row.machine for row in line.plan.operations if (row.job, row.operation) == ("G", 2)
    ]
    line.work(machine, 10, then_idle=False)
    assert expected(line)["G", 2][3]
    export(line, gear({"operation": 2, "started": 1, "machine": machine}, name="H"))
    assert expected(line)["H", 2] == about(machine, 10, 101, True) and not expected(line)["G", 2][3]
    line.event(machine, "finished", "H", 2, kw=2)
    export(line, gear({"operation": 2, "started": 1, "machine": machine, "done": 3}, name="H"))
    assert ("H", 2) not in expected(line)


def test_a_part_is_back_from_outside_when_the_export_says():
    route = step("A", 5), {"away_days": 2, "id": "plating"}, step("C", 10), {"away_days": 1}
    assembly = order(step("B", 5), name="Z", after=["A"])
    line = works(order(*route, progress=[{"operation": 1, "finished": -DAY}]), assembly)
    assert line.starts == {"A": DAY, "Z": 2 * DAY + 10}
    assert [(row.operation, row.end_minute) for row in line.plan.away] == [
        (2, DAY),
        (4, 2 * DAY + 10),
    ]
    assert [row.end_ts for row in line.view.away] == [at(DAY), at(2 * DAY + 10)]
    with pytest.raises(InputError, match="A, operation plating is an outside step"):
        line.event("C", "finished", "A", 2)
    line.run_to(3)
    export(line, order(*route, progress=[{"operation": "plating", "finished": 2}], due=0))
    assert line.starts["A"] < 15 and [row.operation for row in line.plan.away] == [4]


def test_an_operation_overlaps_the_one_that_feeds_it():
    line = works(order(step("A", 10, 1), step("C", 5, 1, transfer_quantity=10), due=0))
    line.event("A", "started", "A", 1, kw=30)
    line.run_to(15)
    assert expected(line)["A", 2] == about("C", 20, 65, False) and not line.permit("C").permit
    line.run_to(21)
    assert line.permit("C").permit
    line.event("C", "started", "A", 2, kw=30)
    line.run_to(25)
    assert expected(line) == {
        ("A", 1): about("A", 25, 50, True),
        ("A", 2): about("C", 25, 66, True),
    }


def broken_down():
    line = works(
        gear({"operation": 2, "started": -40, "machine": "A"}, due=0),
        control={"repair_minutes": 240},
    )
    line.work("A", 20, then_idle=False)
    line.event("A", "down", kw=2)
    return line


def test_the_plan_sends_an_interrupted_run_to_another_machine_of_its_group():
    line = broken_down()
    line.run_to(31)
    assert expected(line)["G", 2] == about("B", 31, 91, False) and line.permit("B").permit
    assert any("0020 was sent to another machine" in each.reason for each in line.revisions)
    line.restart()
    line.work("B", 92)
    line.run_to(95)
    assert list(expected(line)) == [("G", 3)]


def test_people_may_move_it_themselves():
    line = broken_down()
    line.event("B", "started", "G", 2, kw=30)
    line.run_to(25)
    assert expected(line)["G", 2] == about("B", 25, 80, True)


def test_people_may_leave_it_and_go_on_after_the_repair():
    line = broken_down()
    line.run_to(30)
    line.event("A", "up", kw=30)
    line.run_to(35)
    assert expected(line)["G", 2] == about("A", 35, 70, True)


def test_the_plan_lists_changeovers_from_what_the_export_says_was_run_last():
    rule = {"from": "*", "to": "gears", "minutes": 30}
    done = order(
        step("A", 5), product="pin", progress=[{"operation": 1, "finished": -9, "machine": "A"}]
    )
    line = works(done, order(step("A", 5), name="N", family="gears"), lathe={"changeovers": [rule]})
    (changeover,) = line.plan.changeovers
    assert (changeover.from_family, changeover.end_minute, line.starts["N"]) == ("pin", 30, 30)
    assert line.view.operations[-1].changeover.to_family == "gears"


def test_machines_that_are_on_only_in_shifts_are_expected_off_at_night_and_never_switched():
    shifts = [{"from": "06:00", "to": "06:20"}, {"from": "07:00", "to": "12:00"}]
    line = works(
        order(step("A", 30)),
        shifts=shifts,
        lathe={"powered": "in_shifts"},
        control={"mode": "command"},
    )
    load_kw = line.controller.situation(line.now).prediction.load_kw[0]
    assert load_kw[[10, 30, 65]].tolist() == [9, 5, 37]
    line.run_to(20)
    line.kw |= {"A": 0, "B": 0}
    line.run_to(30)
    load_kw = line.controller.situation(line.now).prediction.load_kw[0]
    assert load_kw[[5, 35]].tolist() == [5, 37] and not line.commands
    assert not line.alerts("work_waits")


def steered(plant, **settings):
    settings = ControlSettings(solve_evaluations=300, **settings)
    policy = Controlled(plant.scenario, settings, optimiser("memetic", {}), plant.now_ts)
    course = drive(plant, policy, at(1))
    assert not policy.refused and not course.figures.unfinished_jobs and not plant.log.dropped


@pytest.mark.parametrize(("seed", "habits"), [(0, []), (1, []), (5, ["no-events"])])
def test_a_works_with_every_rule_is_steered_to_its_end(seed, habits):
    document = moving_document(seed, 4) | {"holidays": [], "feeders": []}
    document["shifts"][0]["to"] = "22:00"
    for operation in document["routings"][1]["operations"]:
        operation |= {"away_days": 0} if "away_days" in operation else {}
    settings = SimulationSettings(seed=seed, reading_seconds=30, habits=habits)
    plant = SimulatedPlant(scenario_of(document), settings, script=())
    steered(plant)
    assert len(plant.log.ran) == compile_problem(plant.scenario).size


def test_a_simulated_plant_goes_on_at_the_other_machine():
    machines = [{"id": name, "group": "lathe", "kw": 30, "idle_kw": 2} for name in "AB"]
    job = order(step("lathe", 10, 2, planned_start=0), due=0)
    plant = exact_plant(
        {"machines": machines, "jobs": [job]}, [Happening(at(50), Breakdown("A", at(900)))]
    )
    steered(plant, repair_minutes=240)
    (ran,) = plant.log.ran
    assert ran.machine == "B" and ran.end_ts == pytest.approx(at(110), abs=180)


def test_a_second_finish_of_one_operation_does_not_name_a_later_run():
    line = works(gear({"operation": 1, "finished": -5}))
    line.run_to(5)
    export(line, gear({"operation": 2, "finished": 4}))
    line.work("B", 8, then_idle=False)
    line.event("B", "finished", "G", 2)
    line.run_to(15)
    assert len(line.controller.snapshot()["state"]["machines"]["B"]["sightings"]) == 1
    assert line.controller.situation(line.now).state.machines["B"].run


def test_a_floor_that_leaves_a_part_in_its_machine_is_not_asked_again():
    line = broken_down()
    line.run_to(30)
    line.event("A", "up", kw=30)
    line.run_to(40)
    line.event("A", "down", kw=2)
    line.run_to(45)
    assert line.states["G", 2] == ("running", "A") and not line.permit("B").permit
