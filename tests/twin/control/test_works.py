"""Breaks, crews, waits, loads and feeders while the plant runs."""

import pytest

from tests.support.scenarios import job
from tests.twin.control.line import RULE, Line, at, curtailment, planned
from twin.control.inputs import Capacity, JobChange, Replan
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Job
from twin.telemetry import Reading, feeder_meter

PLAIN = [{"id": "A", "idle_kw": 2}, {"id": "B", "idle_kw": 2}, {"id": "C", "idle_kw": 5}]
QUIET = {"risk_level": 0.999, "far_risk_level": 0.999}


def test_a_paused_run_is_neither_finished_nor_turned_off():
    machines = [*PLAIN[:2], PLAIN[2] | {"turn_off": RULE, "at_shift_end": "pause"}]
    shifts = [{"from": "06:00", "to": "14:00", "breaks": [["06:30", "07:10"]]}]
    line = Line(
        [planned("a", "C", 0, 36)], machines=machines, shifts=shifts, control={"mode": "command"}
    )
    line.tell(Replan())
    line.work("C", until=29)
    line.run_to(69)
    (row,) = line.view.operations
    assert (row.state, row.end_ts) == ("running", pytest.approx(at(78), abs=120))
    assert line.view.machines[2].paused and not line.commands
    line.work("C", until=75)
    line.run_to(79)
    assert line.states == {("a", 1): ("done", "C")}


def test_the_furnace_is_held_and_not_the_quench():
    treat = job("treat", ("B", 10, 8), ("C", 10, 45))
    for operation, start in zip(treat["operations"], (16, 26), strict=True):
        operation["planned_start"] = start
    treat["operations"][1]["max_wait_minutes"] = 2
    line = Line([treat], supply={"limit_kw": 90}, control=QUIET, machines=PLAIN)
    line.event("A", "started", "unplanned", kw=50)
    line.run_to(16)
    assert line.plan.operations[0].start_minute > 16 and not line.permit("B").permit

    line.event("B", "started", "treat", kw=8)
    line.run_to(26)
    line.event("B", "finished", "treat", kw=2)
    line.run_to(27)
    assert line.permit("C").permit


def load_of_two():
    jobs = [planned(name, "A", 5, quantity=10) for name in ("one", "two")]
    for each in jobs:
        each["operations"][0]["modes"][0]["recipe"] = "harden"
    return Line(jobs, machines=[PLAIN[0] | {"batch_capacity": 20}, *PLAIN[1:]])


@pytest.mark.parametrize("booked", [[], ["two"], ["one", "two"]])
def test_the_members_of_a_load_start_and_finish_together_and_draw_once(booked):
    line = load_of_two()
    line.run_to(5)
    for name in booked:
        line.event("A", "started", name)
    line.work("A", until=12, then_idle=False)
    assert set(line.states.values()) == {("running", "A")}
    assert line.view.forecast.median_kw[2] == pytest.approx(37, abs=2)
    line.work("A", until=25)
    line.run_to(28)
    assert set(line.states.values()) == {("done", "A")}


def fed(**control):
    jobs = [planned("one", "A", 20), planned("two", "B", 20), planned("three", "C", 20)]
    feeders = [{"id": "hot", "machines": ["A", "B"], "limit_kw": 120}]
    return Line(jobs, machines=PLAIN, feeders=feeders, control=control)


def test_a_curtailment_of_a_feeder_alerts_and_staggers_only_its_machines():
    line = fed()
    line.tell(curtailment(0, 200, limit_kw=50, feeder="hot"))
    line.tick()
    assert abs(line.starts["one"] - line.starts["two"]) >= 20 and line.starts["three"] == 20
    raised, cleared = line.alerts("feeder_at_risk")
    assert "feeder hot" in raised.message and cleared.state == "cleared"
    (feeder,) = line.view.feeders
    assert feeder.limit_kw == 50 and 30 < max(feeder.median_kw) < 50
    assert not line.alerts("supply_at_risk") and line.view.limit_kw is None
    with pytest.raises(InputError, match="unknown feeder 'cold'"):
        line.tell(curtailment(0, 200, limit_kw=50, feeder="cold"))


def test_a_feeders_own_meter_shows_load_that_no_machine_does():
    line = fed(**QUIET)
    for line.minute in range(1, 21):
        line.tell(Reading(feeder_meter("hot"), line.now, 64.0))
        line.tick()
    assert [line.permit(name).permit for name in "ABC"] == [True, False, True]
    assert line.view.feeders[0].kw == 64 and line.view.load_kw == 9


def test_work_is_planned_again_when_someone_is_off_sick_and_when_they_are_back():
    jobs = [planned("one", "A", 5, due=25), planned("two", "B", 5, due=25)]
    for each in jobs:
        each["operations"][0]["modes"][0]["needs"] = [{"resource": "crew"}]
    line = Line(jobs, machines=PLAIN, resources=[{"id": "crew", "capacity": 2}])
    line.tell(Capacity(resource="crew", capacity=1))
    line.tick()
    assert sorted(line.starts.values()) == [5, 25] and line.view.resources[0].capacity == 1
    line.restart()
    line.tell(Capacity(resource="crew"))
    line.tick()
    assert max(line.starts.values()) <= 10


def test_an_order_by_product_takes_its_routing_and_waits_for_its_parts():
    mode = {"machine": "B", "minutes": 5, "minutes_each": 2, "kw": 9}
    routings = [{"product": "gear", "operations": [{"id": "0010", "modes": [mode]}]}]
    line = Line([planned("part", "A", 0)], routings=routings)

    def order(*after):
        return JobChange(
            add=[validate(Job, {"id": "g", "product": "gear", "quantity": 10, "after": after})]
        )

    with pytest.raises(InputError, match="unknown job 'prat'"):
        line.tell(order("prat"))
    line.tell(order("part"))
    line.tick()
    row = line.plan.operations[1]
    assert (row.operation_id, row.start_minute, row.end_minute) == ("0010", 20, 45)


def treatment(start):
    treat = job("treat", ("B", 30, 40), ("C", 10, 20))
    for operation, minute in zip(treat["operations"], (start, start + 30), strict=True):
        operation["planned_start"] = minute
    treat["operations"][1]["max_wait_minutes"] = 5
    return treat


def test_the_furnace_waits_while_the_quench_is_down():
    line = Line([treatment(10)], machines=PLAIN)
    line.event("C", "down")
    for minute in range(1, 70):
        line.run_to(minute)
        assert not line.permit("B").permit and line.plan.operations[0].start_minute > minute
    line.event("C", "up")
    while not line.permit("B").permit and line.minute < 120:
        line.run_to(line.minute + 1)
    assert line.permit("B").permit


def test_the_furnace_waits_for_a_quench_that_began_its_other_work_late():
    line = Line([planned("other", "C", 0, 50), treatment(20)], machines=PLAIN)
    line.run_to(18)
    line.event("C", "started", "other", kw=30)
    while not line.permit("B").permit and line.minute < 60:
        line.run_to(line.minute + 1)
    assert 68 - 5 - 1 <= line.minute + 30 <= 72


def test_a_wait_that_can_no_longer_be_kept_raises_an_alert():
    line = Line([treatment(0), planned("other", "C", 100, 90)], machines=PLAIN)
    line.event("B", "started", "treat", kw=40)
    line.run_to(5)
    line.event("C", "started", "other", kw=30)
    line.run_to(29)
    assert "treat" in line.alerts("plan_violations")[0].message


def test_a_permit_waits_for_a_crew_that_is_still_at_other_work():
    jobs = [planned("one", "A", 0), planned("two", "B", 20)]
    for each in jobs:
        each["operations"][0]["modes"][0]["needs"] = [{"resource": "fitters"}]
    line = Line(jobs, machines=PLAIN, resources=[{"id": "fitters", "capacity": 1}])
    line.event("A", "started", "one", kw=30)
    line.run_to(25)
    assert (line.permit("B").permit, line.permit("B").reason) == (False, "two waits for fitters.")
    line.event("A", "finished", "one", kw=2)
    line.run_to(26)
    assert line.permit("B").permit


@pytest.mark.parametrize("rule", ["break", "unavailable"])
@pytest.mark.parametrize(("late", "start"), [(2, 20), (10, 110)])
def test_a_late_run_is_put_off_past_what_it_would_run_into(rule, late, start):
    shifts = [{"from": "06:00", "to": "14:00", "breaks": [["07:20", "07:50"]]}]
    machines = [PLAIN[0] | {"unavailable": [[80, 110]]}, *PLAIN[1:]]
    keys = {"shifts": shifts, "machines": PLAIN} if rule == "break" else {"machines": machines}
    line = Line([planned("one", "A", 0), planned("two", "A", 20, 60)], **keys)
    line.run_to(late)
    line.event("A", "started", "one", kw=30)
    line.run_to(20 + late)
    line.event("A", "finished", "one", kw=2)
    line.tick()
    assert (line.starts["two"], line.permit("A").permit) == (start, start == 20)


def test_a_permit_waits_for_the_whole_load():
    one, two = planned("one", "A", 20), job("two", ("B", 20, 30), ("A", 20, 30))
    for operation, minute in zip(two["operations"], (0, 20), strict=True):
        operation["planned_start"] = minute
    for each in (one, two):
        each["operations"][-1]["modes"][0]["recipe"] = "harden"
    line = Line([one, two], machines=[PLAIN[0] | {"batch_capacity": 2}, *PLAIN[1:]])
    line.event("B", "started", "two", kw=30)
    line.run_to(24)
    assert not line.permit("A").permit and "rest of its batch: two" in line.permit("A").reason
    line.event("B", "finished", "two", kw=2)
    line.run_to(25)
    assert line.permit("A").permit
