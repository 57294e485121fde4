"""A turn-off takes five unbroken minutes of rest on the meter, and we wake what we turned off."""

import pytest

from tests.twin.control.line import RULE, Line, at, planned
from twin.control.inputs import Replan
from twin.telemetry import Ack, Reading


def idle_until_later(rule=RULE):
    control = {"mode": "command", "rest_seconds": {}}
    line = Line([planned("later", "C", 90, release=90)], rule, control)
    line.tell(Replan())
    return line


def minutes_of(line, action):
    return [
        round((each.expires_ts - 60 - at(0)) / 60)
        for each in line.commands
        if each.action == action
    ]


def test_a_resting_machine_is_turned_off_after_five_minutes_and_not_on_its_first_reading():
    line = idle_until_later()
    line.run_to(8)
    assert minutes_of(line, "turn_off") == [5]


def test_a_start_that_is_booked_when_due_is_not_taken_for_rework_long_before():
    line = Line([planned("due", "C", 70), planned("next", "C", 200)])
    line.run_to(30)
    line.work("C", until=50)
    line.run_to(70)
    line.event("C", "started", "due")
    line.tick()
    assert line.states["due", 1] == ("running", "C")


def test_a_machine_is_ready_for_work_that_is_only_presumed_to_have_run_early():
    jobs = [planned("early", "C", 40, 10, release=15), planned("next", "C", 200, release=200)]
    line = Line(jobs, control={"mode": "command", "rest_seconds": {}})
    line.run_to(15)
    line.work("C", until=25)
    line.run_to(28)
    line.tell(Replan())
    line.run_to(33)
    assert line.states["early", 1] == ("done", "C")
    assert all(each.ready_ts <= at(40) for each in line.commands if each.ready_ts)
    line.run_to(75)
    assert line.commands[-1].ready_ts == at(200)


def books_a_start(line):
    line.event("C", "started", "something")
    line.event("C", "finished", "something")


def busy_for_a_moment(line):
    line.tell(Reading("C", line.now + 1, 30.0))


def silence(line):
    del line.kw["C"]
    line.run_to(6)
    line.kw["C"] = 5.0


def clock_steps_back(line):
    line.tell(Reading("C", line.now - 3600, 40.0))


@pytest.mark.parametrize("fault", [busy_for_a_moment, silence, clock_steps_back, Line.restart])
def test_the_five_minutes_begin_again(fault):
    line = idle_until_later()
    line.run_to(4)
    fault(line)
    line.run_to(9)
    assert not line.commands
    line.run_to(13)
    assert len(line.commands) == 1


def test_a_finished_event_does_not_make_a_pause_in_the_work_a_rest():
    line = idle_until_later()
    line.event("C", "finished", "something")
    for second in range(1, 900):
        line.minute = second / 60
        line.kw["C"] = 5.0 if (second + 2) % 60 < 4 else 30.0
        line.tick() if second % 60 == 0 else line.tell(Reading("C", line.now, line.kw["C"]))
    assert not line.commands


def test_a_booked_run_that_rests_is_not_turned_off_before_its_finish_is_booked():
    line = Line([planned("a", "C", 0, 10)], control={"mode": "command", "rest_seconds": {}})
    line.tell(Replan())
    line.event("C", "started", "a")
    line.work("C", until=9)
    line.run_to(26)
    assert not line.commands
    line.event("C", "finished", "a")
    line.run_to(28)
    assert minutes_of(line, "turn_off") == [27]


@pytest.mark.parametrize(
    ("reads_every", "run_down", "acks"),
    [(10, 0, True), (1, 7, True), (1, 2, False)],
)
def test_a_machine_that_we_turned_off_is_woken_however_late_its_meter_shows_it(
    reads_every, run_down, acks
):
    line, off_minute = idle_until_later(), None
    for line.minute in range(1, 92):
        dark = off_minute is not None and line.minute > off_minute + run_down
        line.kw["C"] = 0.0 if dark else 5.0
        if line.minute % reads_every:
            del line.kw["C"]
        line.tick()
        if line.commands and off_minute is None:
            off_minute = line.minute
            line.tell(*[Ack("C", line.commands[0].id, True)] * acks)
    assert off_minute and minutes_of(line, "turn_on")[0] == 86


@pytest.mark.parametrize("ours", [True, False])
def test_a_restart_that_only_the_meter_shows_is_respected(ours):
    line = idle_until_later()
    line.run_to(5 if ours else 2)
    line.kw["C"] = 0.0
    line.run_to(15)
    line.kw["C"] = 5.0
    line.run_to(30)
    line.tell(Replan())
    line.run_to(70)
    assert len(line.commands) == ours
