"""The guard keeps room for everything that may start, and the permits say what it decided."""

import json
from datetime import datetime

import numpy as np
import pytest

from tests.support.commands import ROOT
from tests.twin.control.line import Line, at, planned
from twin.control.admission.guard import rule_on
from twin.control.admission.problem import AdmissionProblem, Ceiling, Draw, Start
from twin.control.inputs import Replan
from twin.control.plan.decisions import Decision

QUIET = {"risk_level": 0.999}
"""No search gets in the guard's way."""


def known(document):
    for operation in document["operations"]:
        operation["modes"][0] |= {"kw_spread": 0.02, "minutes_spread": 0.05}
    return document


def test_what_has_never_been_measured_gets_more_room_than_what_has():
    jobs = [planned("one", "A", 5), planned("two", "B", 5)]
    unmeasured = Line(jobs, supply={"limit_kw": 80})
    measured = Line(list(map(known, jobs)), supply={"limit_kw": 80})
    for line in (unmeasured, measured):
        line.run_to(5)
    assert [line.permit("B").permit for line in (unmeasured, measured)] == [False, True]
    assert not unmeasured.alerts("supply_at_risk")


@pytest.mark.parametrize(("drawn_kw", "go"), [(30.0, True), (50.0, False)])
def test_unmeasured_work_is_expected_to_open_as_its_like_just_did(drawn_kw, go):
    jobs = [planned("one", "A", 0, minutes=60), planned("two", "B", 10, minutes=60)]
    line = Line(jobs, supply={"limit_kw": drawn_kw + 68}, control=QUIET)
    line.event("A", "started", "one", kw=drawn_kw)
    line.run_to(10)
    assert line.permit("B").permit == go


def test_a_start_keeps_its_room_until_it_is_seen():
    jobs = [known(planned("slow", "A", 2, minutes=5)), known(planned("next", "B", 9, minutes=5))]
    line = Line(jobs, supply={"limit_kw": 50}, control=QUIET)
    line.run_to(10)
    assert line.starts["slow"] == 2 and line.starts["next"] > 10
    assert line.permit("A").permit and not line.permit("B").permit


def test_a_withdrawn_start_keeps_its_room_when_it_is_held_again():
    def start(job, machine, standing, **more):
        return Start(job, 1, machine, Draw(np.array([30.0]), 30, 0.01, 0.01), standing, **more)

    edges, limit_kw = np.arange(0.0, 121, 5), np.full(24, 50.0)
    ceiling = Ceiling("load", edges, limit_kw, limit_kw, np.zeros(24), np.zeros(24))
    starts = [
        start("big", "A", "withdrawn", from_minute=0.5, until_minute=2),
        start("big", "A", "due", from_minute=3),
        start("other", "B", "due", from_minute=1),
    ]
    starts[1].draw = Draw(np.array([30.0, 60.0]), 30, 0.01, 0.01)
    ceiling.limit_kw[12:], ceiling.eases_later = 100, True
    ruling = rule_on(AdmissionProblem(0, starts, [ceiling], {}, [0.0], {}, 3.2, 60, 0, 1, 0.01))
    assert [hold.start.job for hold in ruling.holds] == ["big", "other"]
    assert ruling.pressures[0].mean_kw[1] == pytest.approx(30)

    starts[1].draw = starts[0].draw
    ruling = rule_on(AdmissionProblem(0, starts[:2], [ceiling], {}, [0.0], {}, 3.2, 60, 0, 1, 0.01))
    assert ruling.admitted == [starts[1]]
    assert ruling.pressures[0].mean_kw[1] == pytest.approx(30)


def test_a_start_that_the_line_neglects_gives_way_in_the_end():
    jobs = [known(planned("slow", "A", 2, minutes=5)), known(planned("next", "B", 9, minutes=5))]
    line = Line(jobs, supply={"limit_kw": 50}, control=QUIET)
    while not line.permit("B").permit and line.minute < 60:
        line.run_to(line.minute + 1)
    assert line.minute < 60 and not line.permit("A").permit


def test_a_hold_comes_early_enough_for_a_line_that_reads_late():
    jobs = [planned("long", "A", 0, minutes=10, kw=40), planned("next", "B", 16, kw=40)]
    line = Line(list(map(known, jobs)), supply={"limit_kw": 60}, control=QUIET)
    line.event("A", "started", "long", kw=40)
    line.run_to(18)
    assert line.revisions[1].ts <= at(14) and line.revisions[1].moves[0].job == "next"


def test_a_hold_moves_nothing_else():
    first, second = known(planned("first", "B", 16, kw=40)), known(planned("after", "B", 36, kw=5))
    line = Line(
        [known(planned("long", "A", 0, 10, 40)), first, second],
        supply={"limit_kw": 60},
        control=QUIET,
    )
    line.event("A", "started", "long", kw=40)
    line.run_to(15)
    assert line.starts["first"] > 16 and line.starts["after"] == 36


def test_a_lost_interval_is_still_kept_as_low_as_it_can_be():
    line = Line(
        [known(planned("small", "B", 9, kw=10))], supply={"demand_limit_kw": 60}, control=QUIET
    )
    line.event("A", "started", "unplanned", kw=150)
    line.run_to(6)
    line.event("A", "finished", "unplanned", kw=2)
    line.run_to(12)
    assert line.starts["small"] >= 15


@pytest.mark.parametrize(
    ("supply", "kw"),
    [
        ({"demand_limit_kw": 80, "base_kw": 51}, 42),
        ({"demand_limit_kw": 80, "base_kw": 51}, 28),
        ({"limit_kw": 90, "base_kw": 20}, 42),
    ],
)
def test_a_run_that_may_break_the_limit_even_alone_is_not_put_off_for_ever(supply, kw):
    big = planned("big", "A", 0, kw=kw)
    del big["operations"][0]["planned_start"]
    line = Line([big], supply=supply)
    while not line.permit("A").permit and line.minute < 45:
        line.tell(*[Replan()] * (line.minute % 10 == 9))
        line.run_to(line.minute + 1)
    assert line.minute < 45


def test_a_permit_names_the_run_expires_and_is_renewed_without_a_revision():
    line = Line([planned("one", "A", 7)])
    first = line.permit("A")
    assert (first.permit, first.job, first.operation) == (False, "one", 1)
    assert first.reason == "one may start at 06:07." and first.expires_ts == at(5)
    line.run_to(6)
    assert line.permit("A").expires_ts > at(8) and line.controller.next_due_ts == at(7)
    line.run_to(7)
    assert line.permit("A").permit and line.permit("A") in line.controller.retained()
    assert line.permit("B").reason == "No work is planned." and len(line.revisions) == 1


def test_the_lines_delays_are_learnt():
    line = Line([planned(f"j{n}", "A", 30 * n + 5, minutes=10) for n in range(3)])
    for n in range(3):
        line.run_to(30 * n + 11)
        line.work("A", until=30 * n + 21)
    assert line.controller.snapshot()["state"]["habits"]["delays_seconds"] == [420] * 3


def test_a_hold_that_the_first_release_saved_still_holds_the_same_start():
    saved = json.loads((ROOT / "tests/fixtures/state/format-1-hold.json").read_text())
    gate = Decision.model_validate(saved["decision"]).hold_inputs()
    (hold,) = rule_on(gate).holds
    then_ts = datetime.fromisoformat(saved["held"]["until"]).timestamp()
    assert hold.start.job == saved["held"]["job"]
    assert gate.ts + hold.minute * 60 == pytest.approx(then_ts, abs=300)
