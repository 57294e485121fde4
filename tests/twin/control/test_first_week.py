"""Days on which the line once stalled in silence, or got a command or a go that was not safe."""

from collections import Counter

import pytest

from tests.support.scenarios import job
from tests.twin.control.line import RULE, Line, at, curtailment, planned
from tests.twin.control.test_switching import curtailed
from twin.control.inputs import Correction, JobChange, Pin, Replan, SetMode, Undo
from twin.control.messages import Permit
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.model.base import validate
from twin.model.scenario import Job
from twin.telemetry import SITE, Ack, Event, Reading

TWO = [{"id": "A", "idle_kw": 4}, {"id": "B", "idle_kw": 4}, {"id": "C", "idle_kw": 0}]


def obey_permits(line, until, kw=40, minutes=30, each_minute=lambda: None):
    """Returns the jobs that a line starts which takes every go at once."""
    idle_kw, ends, started = dict(line.kw), {}, []
    while line.minute < until:
        for machine in "AB":
            permit = line.permit(machine)
            if machine in ends and line.minute >= ends[machine][0]:
                line.event(machine, "finished", ends.pop(machine)[1], kw=idle_kw[machine])
            elif machine not in ends and permit.permit and permit.job not in started:
                line.event(machine, "started", permit.job, kw=kw)
                ends[machine] = line.minute + minutes, permit.job
                started.append(permit.job)
        each_minute()
        line.run_to(line.minute + 1)
    return started


def busy_shop(**supply):
    jobs = [job(f"j{n}", ("AB"[n % 2], 30, 40)) for n in range(8)]
    line = Line(jobs, machines=TWO, supply={"base_kw": 10} | supply)
    line.kw = {"A": 4.0, "B": 4.0, "C": 0.0}
    return line


def raised(line, kind):
    return [alert for alert in line.alerts(kind) if alert.state == "raised"]


def actions(line):
    return [command.action for command in line.commands]


@pytest.mark.parametrize("limit_kw", [55, 75])
def test_work_starts_under_any_limit_that_has_room_for_one_run(limit_kw):
    assert len(obey_permits(busy_shop(demand_limit_kw=limit_kw), 130)) >= 3


def test_one_wild_reading_changes_nothing():
    calm, wild = busy_shop(limit_kw=160), busy_shop(limit_kw=160)

    def spike():
        if wild.minute == 5:
            wild.tell(Reading("A", wild.now + 1e-3, 6553.5))

    assert obey_permits(wild, 100, each_minute=spike) == obey_permits(calm, 100)
    assert wild.view.month_peak_kw == pytest.approx(calm.view.month_peak_kw)
    assert not wild.alerts("supply_at_risk")


def test_a_spike_on_a_machine_that_we_turned_off_is_no_restart():
    line = curtailed()
    line.obey()
    line.run_to(20)
    line.tell(Reading("C", line.now + 1e-3, 60.0))
    line.run_to(56)
    assert actions(line) == ["turn_off", "turn_on"] and not line.permit("C").permit


@pytest.mark.parametrize("evidence", ["meter", "booking"])
def test_a_machine_that_works_again_is_not_down(evidence):
    line = Line([planned("one", "A", 0), planned("two", "A", 20)])
    line.event("A", "started", "one", kw=30)
    line.run_to(10)
    line.event("A", "down", kw=2)
    line.run_to(30)
    if evidence == "meter":
        line.work("A", until=41)
    else:
        line.run_to(41)
        line.event("A", "finished", "one")
    line.run_to(45)
    assert (line.permit("A").permit, line.permit("A").job) == (True, "two")


def test_work_goes_at_once_when_its_machine_is_up():
    line = Line([job("one", ("A", 20, 30))])
    line.event("A", "down")
    line.run_to(10)
    line.event("A", "up")
    line.run_to(11)
    assert line.permit("A").permit


def test_work_that_waits_for_a_machine_that_a_person_switched_off_is_reported():
    line = Line([planned("one", "C", 10, due=60)], control={"mode": "command"})
    line.event("C", "off", kw=0.0)
    line.run_to(40)
    (alert,) = raised(line, "work_waits")
    assert "Switch it on by hand" in alert.message and not line.commands


def test_work_that_waits_for_the_rest_of_its_batch_is_reported():
    one, two = planned("one", "A", 20), job("two", ("B", 20, 30), ("A", 20, 30))
    for operation, minute in zip(two["operations"], (0, 20), strict=True):
        operation["planned_start"] = minute
    for each in (one, two):
        each["operations"][-1]["modes"][0]["recipe"] = "harden"
    line = Line([one, two], machines=[TWO[0] | {"batch_capacity": 2}, *TWO[1:]])
    for line.minute in range(0, 160, 2):
        line.tick()
    assert any("two, operation 1 could have" in each.message for each in raised(line, "work_waits"))


def test_one_booking_on_a_machine_with_no_meter_does_not_make_later_work_wait_for_one():
    jobs = [planned("one", "A", 0), job("two", ("A", 20, 30), ("B", 10, 30))]
    line = Line(jobs, control={"unmetered": ["A"]})
    del line.kw["A"]
    line.event("A", "started", "one")
    line.run_to(20)
    line.event("A", "finished", "one")
    line.run_to(90)
    assert line.permit("B").reason == "two may start now."


def unanswered(line):
    line.run_to(15)


def withheld(line):
    line.controller.withheld(line.commands[0])


def refused_late(line):
    line.run_to(4)
    line.tell(Ack("C", line.commands[0].id, False))


def worked_on(line):
    line.work("C", until=8)


def woke_while_we_were_away(line):
    line.obey()
    line.run_to(5)
    line.minute = 40
    line.restart()


def warming_up(line):
    line.obey()
    line.run_to(56)
    line.obey()
    line.run_to(58)


@pytest.mark.parametrize(
    "before", [unanswered, withheld, refused_late, worked_on, woke_while_we_were_away, warming_up]
)
@pytest.mark.parametrize("says_so", [True, False])
def test_a_machine_that_a_person_switched_off_is_not_woken(before, says_so):
    line = curtailed()
    before(line)
    sent, line.kw["C"] = len(line.commands), 0.0
    line.tell(*[Event("C", line.now, "off")] * says_so)
    line.run_to(80)
    assert "turn_on" not in actions(line)[sent:] and not line.permit("C").permit


def test_no_machine_is_woken_while_it_is_unavailable():
    machines = [*TWO[:2], {"id": "C", "idle_kw": 5, "turn_off": RULE, "unavailable": [[30, 1470]]}]
    line = Line(
        [planned("later", "C", 1500, release=1500)], None, {"mode": "command"}, machines=machines
    )
    line.tell(Replan())
    line.tick()
    line.obey()
    for line.minute in range(3, 1460, 3):
        line.tick()
    assert actions(line) == ["turn_off"] and line.commands[0].ready_ts > at(1470)


@pytest.mark.parametrize("again", [False, True])
def test_a_machine_that_may_have_a_part_inside_stays_on(again):
    line = Line([planned("a", "C", 0, 30)], control={"mode": "command", "rest_seconds": {}})
    line.event("C", "started", "a")
    line.tell(Replan())
    line.work("C", until=30 if again else 22)
    if again:
        line.event("C", "finished", "a")
        line.run_to(33)
        line.event("C", "started", "a")
    line.run_to(60 if again else 240)
    assert not line.commands


def test_a_permit_follows_a_curtailment_while_the_search_is_still_out():
    line = Line([planned("one", "A", 0)])
    assert line.permit("A").permit
    line.tell(Replan())
    assert line.controller.step(line.now).request
    line.tell(curtailment(0, 60, limit_kw=20))
    messages, request = line.controller.step(line.now)
    assert request and [m.permit for m in messages if isinstance(m, Permit)] == [False]


def test_new_work_gets_a_permit_though_no_search_ever_answers():
    line = Line([])
    line.tell(JobChange(add=[validate(Job, job("one", ("A", 20, 30)))]))
    line.said += line.controller.step(line.now).messages
    assert line.controller.next_due_ts <= line.now + 6
    line.said += line.controller.step(line.controller.next_due_ts).messages
    line.said += line.controller.step(at(1)).messages
    assert line.permit("A").permit


def test_a_pin_does_not_take_a_run_over_the_limit():
    line = Line([planned("one", "A", 5, kw=40)])
    line.tell(Pin(job="one", operation=1, start_ts=at(5)), curtailment(0, 60, limit_kw=20))
    line.run_to(10)
    assert not line.permit("A").permit and "pinned" in raised(line, "work_waits")[0].message


def test_no_go_for_a_machine_that_said_off_and_whose_meter_then_died():
    line = Line([planned("one", "A", 10)])
    line.event("A", "off")
    del line.kw["A"]
    line.run_to(15)
    assert not line.permit("A").permit


def test_work_that_nobody_has_named_lasts_as_the_machines_work_does():
    line = Line([planned(name, name, 600, minutes=120, release=600) for name in "AB"])
    line.kw |= {"A": 30.0, "B": 30.0}
    line.run_to(2)
    line.tell(curtailment(42, 100, limit_kw=50))
    line.run_to(15)
    assert line.view.outlook == "at_risk" and "A, B" in raised(line, "work_unnamed")[0].message


def test_a_gap_in_the_network_is_one_alert():
    line, kw = Line([]), {}
    line.kw, kw = kw, line.kw
    line.run_to(10)
    line.kw = kw
    line.run_to(15)
    assert [alert.state for alert in line.alerts("stale_meter")] == ["raised", "cleared"]


def test_a_broken_limit_is_recorded_as_such():
    line = Line([], supply={"demand_limit_kw": 50})
    line.kw[SITE] = 80.0
    line.run_to(17)
    (alert,) = raised(line, "limit_broken")
    assert "against 50 kW" in alert.message and "main meter shows" in alert.message


def test_a_curtailment_outlives_a_clock_that_was_days_ahead():
    line = Line([planned("one", "A", 30)])
    line.tell(curtailment(20, 120, limit_kw=20))
    for line.minute in (1, 4321, 4322, 4, 5):
        line.tick()
    line.run_to(35)
    assert line.view.limit_kw == 20 and not line.permit("A").permit


def by_hand(line, item):
    known = {fact.id for fact in line.view.facts}
    line.controller.observe(item, line.now, by_hand=True)
    line.tick()
    (fact,) = (each for each in line.view.facts if each.id not in known)
    return fact.id


def standing(line):
    permits = {name: (line.permit(name).permit, line.permit(name).job) for name in "AB"}
    return line.states, permits, Counter(row.pinned for row in line.view.operations)


SLIPS = [
    Event("A", at(5), "finished", "J", 1),
    Event("B", at(5), "finished", "J", 2),
    Event("B", at(5), "started", "J", 2),
    Event("B", at(5), "down"),
    Correction(job="J", operation=1, state="waiting"),
    Correction(job="K", operation=1, state="done"),
    Pin(job="K", operation=1, start_ts=at(200)),
]


def morning():
    line = Line([job("J", ("A", 60, 30), ("B", 10, 30)), job("K", ("B", 10, 30), due=10)])
    line.event("A", "started", "J", kw=30)
    line.run_to(5)
    return line


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_undone_even_after_a_restart(slip):
    line, careful = morning(), morning()
    name = by_hand(line, slip)
    assert standing(line) != standing(careful)
    line.restart()
    line.tell(Undo(id=name))
    for each in (line, careful):
        each.run_to(7)
    assert standing(line) == standing(careful)
    with pytest.raises(InputError, match="nothing to undo"):
        line.tell(Undo(id="never"))


@pytest.mark.parametrize("slip", SLIPS[::3])
def test_a_standby_knows_what_was_done_on_the_page_and_can_undo_it(slip):
    line, standby = morning(), morning()
    before, name = standing(line), by_hand(line, slip)
    standby.controller.take_facts(line.controller.facts_by_hand())
    standby.tick()
    assert standing(standby) == standing(line)
    standby.tell(Undo(id=name))
    line.controller.take_facts(standby.controller.facts_by_hand())
    for each in (line, standby):
        each.run_to(7)
        assert standing(each) == before


@pytest.mark.parametrize("meter", ["A", SITE])
def test_readings_that_keep_coming_late_are_counted_once(meter):
    line = Line([])
    line.kw.pop(meter, None)
    for line.minute in range(10, 30):
        line.tell(Reading(meter, line.now - 600, 50.0 + line.minute % 2))
        line.tick()
    assert max(line.view.measured_kw) == pytest.approx(51 if meter == SITE else 58, abs=1.5)


def test_a_hold_ends_with_its_cause_though_a_search_has_come_between():
    jobs = [planned("held", "B", 10, kw=40), planned("usual", "A", 900, minutes=90, release=900)]
    line = Line(jobs, supply={"limit_kw": 90}, control={"move_cost": 5})
    line.run_to(5)
    line.event("A", "started", "unlisted", kw=60)
    line.run_to(12)
    line.tell(Replan())
    line.run_to(20)
    assert line.starts["held"] > 40
    line.event("A", "finished", "unlisted", kw=2)
    line.run_to(22)
    assert line.permit("B").permit


def test_a_booking_that_was_undone_is_kept_from_the_learner():
    line, slip = morning(), Event("A", at(5), "finished", "J", 1)
    history = MemoryHistory({}, [Event("A", at(0), "started", "J", 1), slip])
    line.tell(Undo(id=by_hand(line, slip)))
    assert [each.type for each in line.controller.screened(history).events(0, at(9))] == ["started"]


def test_where_work_starts_without_leave_no_machine_is_turned_off_as_its_part_arrives():
    route = job("J", ("A", 10, 30), ("C", 10, 30))
    for operation, minute in zip(route["operations"], (30, 200), strict=True):
        operation["planned_start"] = minute
    line = Line([route])
    line.event("A", "started", "J")
    line.work("A", until=10)
    line.event("A", "finished", "J")
    line.tell(curtailment(10, 190, limit_kw=7), SetMode(mode="command"))
    line.run_to(30)
    assert not line.commands
    line.run_to(45)
    assert actions(line) == ["turn_off"]


def test_work_that_the_line_passes_over_is_one_alert_until_it_starts():
    line = Line([planned("shunned", "A", 0)])
    for line.minute in range(0, 70, 2):
        line.tick()
    line.event("A", "started", "other work")
    line.work("A", until=90)
    line.event("A", "finished", "other work")
    line.run_to(160)
    line.event("A", "started", "shunned", kw=30)
    line.run_to(175)
    assert [alert.state for alert in line.alerts("work_waits")] == ["raised", "cleared"]
