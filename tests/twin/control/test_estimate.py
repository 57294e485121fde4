"""What the controller believes of each machine, from power, events and the plan together."""

import pytest

from tests.support.scenarios import job
from tests.twin.control.line import Line, at, planned
from twin.control.inputs import Correction, JobChange, Replan
from twin.model.base import validate
from twin.model.scenario import Job
from twin.telemetry import Event, Reading

OVEN = [{"id": "A", "idle_kw": 12}, {"id": "B", "idle_kw": 2}, {"id": "C", "idle_kw": 5}]


def thermostat(line, until, high_kw, on_minutes, period=7):
    while line.minute < until:
        line.kw["A"] = high_kw if (line.minute + 1) % period < on_minutes else 2.0
        line.run_to(line.minute + 1)


def listed(line):
    line.tell(Replan())
    line.tick()
    return {(row.job, row.operation): (row.state, row.presumed) for row in line.plan.operations}


def test_an_idle_thermostat_is_not_taken_for_the_next_run():
    line = Line([planned("bake", "A", 25, minutes=60, kw=55)], machines=OVEN)
    thermostat(line, 66, high_kw=72, on_minutes=1)
    assert line.states == {("bake", 1): ("waiting", "A")}
    assert line.controller.take_finished_runs() == []


def test_a_cycling_run_is_one_run_and_ends_when_only_idle_pulses_are_left():
    line = Line([planned("bake", "A", 28, minutes=70, kw=55)], machines=OVEN)
    thermostat(line, 27, high_kw=72, on_minutes=1)
    thermostat(line, 55, high_kw=95, on_minutes=7)
    thermostat(line, 97, high_kw=95, on_minutes=3)
    assert line.states == {("bake", 1): ("running", "A")}
    thermostat(line, 115, high_kw=72, on_minutes=1)
    (run,) = line.controller.take_finished_runs()
    assert (run.start_ts, run.end_ts) == (at(28), pytest.approx(at(96), abs=200))


def test_runs_with_no_pause_between_them_are_told_apart_by_their_set_up():
    line = Line([planned("one", "A", 1), planned("two", "A", 21)])
    for until, kw in ((3, 10), (23, 31), (26, 10), (43, 31), (47, 2)):
        line.kw["A"] = kw
        line.run_to(until)
    assert ended(line) == [("one", at(1), at(24)), ("two", at(24), at(44))]


def ended(line):
    return [(run.job, run.start_ts, run.end_ts) for run in line.controller.take_finished_runs()]


def test_a_dip_of_seconds_ends_a_run_when_the_next_is_due():
    line = Line([planned("one", "A", 1), planned("two", "A", 22)])
    line.work("A", until=21, then_idle=False)
    line.minute = 22
    line.tell(Reading("A", at(21.6), 2.0))
    line.tick()
    line.work("A", until=24, then_idle=False)
    assert line.states == {("one", 1): ("done", "A"), ("two", 1): ("running", "A")}


def test_a_run_that_is_far_too_long_is_two_though_the_second_was_not_yet_due_at_its_planned_end():
    line = Line([planned("one", "A", 1), planned("two", "A", 25)])
    line.work("A", until=40, then_idle=False)
    assert line.states == {("one", 1): ("done", "A"), ("two", 1): ("running", "A")}


def test_a_set_up_that_came_too_soon_to_be_believed_divides_a_run_that_proves_too_long():
    jobs = [planned("one", "A", 1, minutes=30), planned("two", "A", 2, minutes=40)]
    jobs[0]["operations"][0]["modes"][0]["minutes_spread"] = 0.08
    line = Line(jobs)
    for until, kw in ((3, 10), (21, 31), (24, 10), (61, 31), (66, 2)):
        line.kw["A"] = kw
        line.run_to(until)
    assert ended(line) == [("one", at(1), at(22)), ("two", at(22), at(62))]


def test_presumed_work_stays_in_the_plan_until_the_line_has_long_left_it_alone():
    line = Line([planned("one", "A", 1)])
    line.work("A", until=21)
    line.run_to(30)
    assert listed(line) == {("one", 1): ("done", True)}
    assert line.plan.operations[0].start_minute <= 1
    for line.minute in range(40, 900, 10):
        line.tick()
    assert listed(line) == {}


def test_a_guess_gives_way_to_a_late_booking():
    line = Line([planned("one", "A", 0), planned("two", "A", 1)])
    line.work("A", until=6, then_idle=False)
    assert line.states["one", 1] == ("running", "A") and line.view.machines[0].presumed
    line.event("A", "started", "two")
    assert line.states == {("one", 1): ("waiting", "A"), ("two", 1): ("running", "A")}
    assert next(row for row in line.view.operations if row.job == "two").start_ts == at(1)


def test_bookings_that_come_after_the_run_do_not_start_it_again():
    line = Line([planned("one", "A", 0, minutes=10), planned("two", "A", 12, minutes=30)])
    line.work("A", until=10)
    line.run_to(12)
    line.work("A", until=15, then_idle=False)
    line.event("A", "started", "one")
    line.event("A", "finished", "one")
    line.tick()
    assert line.states == {("one", 1): ("done", "A"), ("two", 1): ("running", "A")}


def test_a_lost_finish_does_not_put_the_next_operation_off():
    route = job("J", ("A", 10, 30), ("B", 10, 30))
    line = Line([route])
    line.event("A", "started", "J")
    line.work("A", until=10)
    line.run_to(14)
    assert listed(line) == {("J", 1): ("done", True), ("J", 2): ("waiting", False)}
    assert line.plan.operations[1].start_minute == 10 and line.permit("B").permit


def test_a_start_is_not_put_off_because_the_work_before_it_seems_late():
    line = Line([job("J", ("A", 10, 30), ("B", 10, 30))])
    line.event("A", "started", "J", kw=30)
    line.run_to(25)
    listed(line)
    row = line.plan.operations[1]
    assert row.start_minute == 10 and row.expected_start_minute > 25


@pytest.mark.parametrize("start_first", [True, False])
def test_a_start_stamped_ten_seconds_before_the_last_finish_is_running(start_first):
    line = Line([planned("a", "A", 0), planned("b", "A", 20)])
    line.event("A", "started", "a", kw=30)
    line.run_to(21)
    events = [Event("A", at(20) - 10, "started", "b", 1), Event("A", at(20), "finished", "a", 1)]
    line.tell(*(events if start_first else events[::-1]))
    line.run_to(25)
    assert line.states == {("a", 1): ("done", "A"), ("b", 1): ("running", "A")}


def test_a_start_that_is_booked_early_moves_to_where_the_power_rose():
    line = Line([planned("a", "A", 0)])
    line.event("A", "started", "a")
    line.run_to(7)
    line.work("A", until=10, then_idle=False)
    assert line.view.operations[0].start_ts == at(8)


@pytest.mark.parametrize(("number", "name"), [(20, None), (None, "0020"), (2, None)])
def test_an_event_names_an_operation_by_its_id_or_its_position(number, name):
    route = job("J", ("A", 10, 30), ("B", 10, 30), ("A", 5, 30))
    for place, operation in enumerate(route["operations"], 1):
        operation["id"] = f"00{place}0"
    line = Line([route])
    line.tell(Event("B", line.now, "started", "J", number, operation_id=name))
    assert [line.states["J", n][0] for n in (1, 2, 3)] == ["done", "running", "waiting"]

    route["operations"] = route["operations"][1:]
    line.tell(JobChange(add=[validate(Job, route)]))
    assert [row.operation_id for row in line.view.operations] == ["0010", "0020", "0030"]


@pytest.mark.parametrize("state", ["waiting", "running", "done"])
def test_a_person_can_correct_what_was_presumed(state):
    line = Line([planned("one", "A", 1)])
    line.work("A", until=21)
    line.run_to(24)
    line.tell(Correction(job="one", operation=1, state=state))
    line.run_to(25)
    (row,) = line.view.operations
    assert (row.state, row.presumed) == (state, False)


@pytest.mark.parametrize("evidence", ["silent meter", "run before its time"])
def test_work_that_may_never_have_run_stays_until_a_person_says(evidence):
    line = Line([planned("one", "A", 30)])
    if evidence == "silent meter":
        del line.kw["A"]
        line.run_to(70)
        line.kw["A"] = 2.0
    else:
        line.run_to(5)
        line.work("A", until=23)
        line.run_to(70)
    for line.minute in range(71, 700, 10):
        line.tick()
    assert listed(line) == {("one", 1): ("done", True)}
    assert line.alerts("work_in_doubt")[0].jobs == ["one"]
    assert "presumed done" in line.permit("A").reason
    line.tell(Correction(job="one", operation=1, state="waiting"))
    line.tick()
    assert line.permit("A").permit and line.alerts("work_in_doubt")[-1].state == "cleared"


@pytest.mark.parametrize("name", [None, "J"])
def test_a_finish_that_names_no_operation_just_after_a_start_is_that_of_the_run_before(name):
    line = Line([job("J", ("A", 20, 30), ("A", 20, 30))])
    line.event("A", "started", "J", kw=30)
    line.run_to(20)
    line.event("A", "started", "J", 2, minute=20 - 1 / 6)
    line.tell(Event("A", line.now, "finished", name))
    line.run_to(22)
    assert line.states == {("J", 1): ("done", "A"), ("J", 2): ("running", "A")}


def test_a_run_that_ends_with_a_long_soak_at_idle_power_is_done_and_teaches_no_length():
    soak = {"machine": "A", "profile_kw": [40] * 10 + [2] * 40}
    line = Line([{"id": "soak", "operations": [{"planned_start": 0, "modes": [soak]}]}])
    line.work("A", until=10)
    line.run_to(75)
    assert line.states == {("soak", 1): ("done", "A")} and ended(line) == []
