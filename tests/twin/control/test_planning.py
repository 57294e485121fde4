import json

import pytest

from optimisers.methods import METHODS
from tests.support.commands import shopwatt
from tests.support.scenarios import job
from tests.twin.control.line import SOLVE, Line, at, curtailment, planned
from twin.control.inputs import Acknowledge, JobChange, Pin, Replan, Withdrawal
from twin.control.messages import Alert, MachineSchedule
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Job

TOGETHER = [planned("one", "A", 60, due=80), planned("two", "B", 60, due=80)]


def order(document):
    return JobChange(add=[Job.model_validate(document)])


def test_while_the_supply_is_safe_the_starts_are_left_alone():
    line = Line(TOGETHER, supply={"limit_kw": 110}, control={"mode": "command"})
    line.run_to(70)
    assert (len(line.revisions), line.starts) == (1, {"one": 60, "two": 60})
    assert not line.commands and not line.alerts("supply_at_risk")
    assert line.view.outlook == "safe"


def test_a_curtailment_brings_one_alert_staggered_starts_and_reasons():
    line = Line(TOGETHER)
    line.tell(curtailment(50, 150, limit_kw=50))
    assert line.controller.urgent
    messages = line.tick()
    assert isinstance(messages[0], Alert)
    assert messages[0].chance > 0.9 and sorted(messages[0].jobs) == ["one", "two"]
    assert messages[0].excess_kw == pytest.approx(15, abs=2)
    first, second = sorted(line.starts.values())
    assert second - first >= 20 and line.revisions[-1].status == "feasible"
    assert all("65 kW against a limit of 50 kW" in m.reason for m in line.revisions[-1].moves)
    schedules = [each for each in messages if isinstance(each, MachineSchedule)]
    assert [len(each.operations) for each in schedules] == [1, 1, 0]

    line.tell(curtailment(50, 150, limit_kw=50), Acknowledge(alert=messages[0].id))
    line.run_to(8)
    raised, cleared = line.alerts("supply_at_risk")
    assert (cleared.id, cleared.state) == (raised.id, "cleared")
    assert line.view.alerts[0].acknowledged_ts == at(0)
    assert "Revision 2 moved" in cleared.action and len(line.revisions) == 2


def test_once_starts_are_staggered_the_alert_stays_cleared():
    line = Line([planned(name, name, 15, release=15, due=35) for name in "ABC"])
    line.tell(curtailment(0, 150, limit_kw=50))
    line.run_to(10)
    first, second, third = sorted(line.starts.values())
    assert min(second - first, third - second) >= 20
    assert [each.state for each in line.alerts("supply_at_risk")] == ["raised", "cleared"]


def test_the_lowest_of_overlapping_curtailments_holds_and_withdrawal_restores_the_plan():
    line = Line(TOGETHER)
    line.tell(
        curtailment(0, 200, limit_kw=90, id="mild"), curtailment(0, 120, limit_kw=20, id="deep")
    )
    line.tick()
    assert min(line.starts.values()) >= 120
    line.tell(Withdrawal(id="deep"))
    line.tick()
    assert line.starts == {"one": 60, "two": 60}
    assert line.view.limit_kw == 90


def test_running_work_stays_put_even_over_the_limit():
    line = Line([planned("one", "A", 0, minutes=40), planned("two", "B", 5)])
    line.event("A", "started", "one", kw=30)
    line.run_to(2)
    line.tell(curtailment(2, 30, limit_kw=25))
    line.tick()
    assert line.starts["one"] == 0 and line.starts["two"] >= 30
    assert line.revisions[-1].status == "violations" and line.alerts("supply_at_risk")
    assert line.view.outlook == "over"


def test_near_starts_are_frozen_unless_a_limit_needs_them():
    jobs = [planned("near", "A", 5), planned("far", "B", 40, due=20)]
    line = Line(jobs)
    line.tell(order(job("rush", ("A", 20, 30), due=20, weight=100)))
    line.tick()
    assert line.starts == {"near": 5, "rush": 25, "far": 10}
    line.tell(curtailment(0, 30, limit_kw=12))
    line.tick()
    assert min(line.starts.values()) >= 30


@pytest.mark.parametrize(
    ("control", "revisions"),
    [({}, 1), ({"improve": True}, 2), ({"improve": True, "improve_gain": 0.9}, 1)],
)
def test_a_cheaper_plan_is_adopted_only_when_asked_for_and_worth_it(control, revisions):
    supply = {"price_per_kwh": [[0, 3], [100, 0.1]]}
    line = Line([planned("one", "A", 30)], supply=supply, objective={"cost": 1}, control=control)
    line.run_to(25)
    assert len(line.revisions) == revisions


def test_a_result_that_went_stale_while_it_was_solved_lets_nothing_unsafe_start():
    line = Line([planned("one", "A", 20, due=40), planned("two", "B", 20, due=40)])
    line.tell(curtailment(0, 150, limit_kw=50))
    _, request = line.controller.step(line.now)
    schedule = SOLVE(request.problem, request.budget)
    delayed = ["one", "two"][schedule.start.argmax()]
    line.minute = 15
    line.event("AB"[schedule.start.argmax()], "started", delayed, kw=30)
    line.said += line.controller.adopt(request, schedule, line.now).messages
    line.run_to(25)
    assert not line.permit("AB"[schedule.start.argmin()]).permit
    assert max(line.view.forecast.median_kw[:10]) < 50


def test_a_failed_or_faulty_search_leaves_the_last_plan_and_is_tried_again():
    line = Line(TOGETHER)
    line.tell(curtailment(50, 150, limit_kw=50))
    _, request = line.controller.step(line.now)
    faulty = request.current()._replace(start=request.current().start * 0)
    line.said += line.controller.adopt(request, faulty, line.now).messages
    assert line.controller.revision.revision == 1
    line.run_to(1)
    assert [each.state for each in line.alerts("optimiser_failed")] == ["raised", "cleared"]
    assert line.starts["one"] != line.starts["two"]


def test_a_breakdown_moves_work_to_another_machine():
    either = planned("one", "A", 15, due=40)
    either["operations"][0]["modes"].append({"machine": "B", "minutes": 25, "kw": 30})
    line = Line([either])
    line.event("A", "down")
    line.tick()
    (move,) = line.revisions[-1].moves
    assert (move.from_machine, move.machine) == ("A", "B") and "down since 06:00" in move.reason


def test_a_cancellation_moves_nothing_else():
    line = Line([planned("one", "A", 30), planned("two", "A", 50, due=20)])
    line.tell(JobChange(cancel=["one", "never heard of"]))
    line.tick()
    assert line.starts == {"two": 50} and line.revisions[-1].reason == "Cancelled one."


def test_a_pin_survives_a_replan():
    line = Line(TOGETHER)
    line.tell(Pin(job="two", operation=1, start_ts=at(70)), curtailment(0, 200, limit_kw=50))
    line.tick()
    line.tell(Replan())
    line.tick()
    assert line.starts["two"] == 70 and abs(line.starts["one"] - 70) >= 20
    with pytest.raises(InputError, match="no open operation"):
        line.tell(Pin(job="two", operation=2))


def overrun_before_a_start(**control):
    jobs = [planned("long", "A", 0, minutes=10, kw=40), planned("next", "B", 16, kw=40)]
    line = Line(jobs, supply={"limit_kw": 60}, control={"risk_level": 0.999} | control)
    saved = []
    line.controller.on_hold(lambda ts, text: saved.append(text))
    line.event("A", "started", "long", kw=40)
    line.run_to(18)
    return line, saved


def test_the_guard_holds_a_start_that_would_meet_an_overrun(tmp_path):
    line, saved = overrun_before_a_start()
    assert line.starts["next"] > 18
    assert "it is held, as the load could have reached" in line.revisions[1].moves[0].reason
    (tmp_path / "hold.json").write_text(saved[0])
    (hold,) = json.loads(shopwatt("rerun", tmp_path / "hold.json", "--json").stdout)["holds"]
    assert hold["until"] == line.revisions[1].operations[-1].start


def test_a_saved_search_gives_the_same_plan_again(tmp_path):
    line = Line(TOGETHER, supply={"demand_limit_kw": 100, "price_per_kwh": [[0, 1], [70, 2]]})
    line.tell(curtailment(50, 150, limit_kw=50))
    _, request = line.controller.step(line.now)
    (tmp_path / "search.json").write_text(request.saved())
    plan = json.loads(shopwatt("rerun", tmp_path / "search.json", "--json").stdout)
    starts = SOLVE(request.problem, request.budget).start.tolist()
    assert [row["start_minute"] for row in plan["operations"]] == starts


def test_energy_already_drawn_in_the_open_interval_delays_a_start():
    line = Line([planned("one", "B", 9, minutes=6, kw=50)], supply={"demand_limit_kw": 40})
    line.event("A", "started", "unplanned", kw=45)
    line.run_to(8)
    line.event("A", "finished", "unplanned", kw=2)
    line.run_to(10)
    assert line.view.interval.drawn_kwh == pytest.approx((9 * 10 + 43 * 8) / 60)
    assert line.starts["one"] > 11


def test_a_sudden_load_is_noticed_at_the_next_step_however_calm_it_was():
    line = Line([], supply={"limit_kw": 100})
    line.run_to(1)
    line.event("A", "started", "unplanned", kw=120)
    line.run_to(2)
    assert line.alerts("supply_at_risk")


def test_when_the_site_alone_is_over_its_limit_shedding_stops_and_says_so():
    line = Line(
        TOGETHER, supply={"base_kw": 80, "demand_limit_kw": 50}, control={"mode": "command"}
    )
    line.run_to(62)
    assert line.starts == {"one": 60, "two": 60} and not line.commands
    (alert,) = line.alerts("cannot_shed")
    assert "89 kW" in alert.message and "stopped" in alert.message


def test_a_job_that_alone_exceeds_the_limit_is_not_held_for_ever():
    line = Line([planned("big", "A", 5, kw=90, due=25)], supply={"limit_kw": 50})
    line.run_to(5)
    assert line.starts["big"] <= 5


def test_a_line_that_ignores_the_plan_is_forecast_by_its_own_schedule():
    jobs = [planned(f"{m}{n}", m, 20 + 30 * n, minutes=10) for n in range(5) for m in "AB"]
    line = Line(jobs)
    line.tell(curtailment(0, 600, limit_kw=20))
    for n in range(2):
        for minute, kind, kw in ((20, "started", 30), (30, "finished", 2)):
            line.run_to(minute + 30 * n)
            for machine in "AB":
                line.event(machine, kind, f"{machine}{n}", kw=kw)
    line.run_to(65)
    assert line.alerts("plan_ignored")[0].state == "raised"
    assert line.view.outlook == "at_risk" and line.view.alerts[0].state == "raised"


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (job("x", ("Z", 5, 1)), "unknown machine 'Z'"),
        (job("x", ("A", 5, 1), release=1e9), "days ahead"),
        (job("x", ("A", 600, 1)), "closing time at 14:00"),
    ],
)
def test_an_order_that_could_never_be_planned_is_refused_whole(document, cause):
    line = Line(TOGETHER, shifts=[{"from": "06:00", "to": "14:00"}])
    with pytest.raises(InputError, match=cause):
        line.tell(order(document).model_copy(update={"cancel": ["one"]}))
    assert set(line.states) == {("one", 1), ("two", 1)}


def test_work_is_planned_into_the_next_shift():
    shifts = [{"days": ["mon", "wed"], "from": "07:00", "to": "08:00"}]
    line = Line([job(name, ("A", 50, 9)) for name in "xy"], shifts=shifts, timezone="Europe/Berlin")
    assert sorted(row.start for row in line.revisions[-1].operations) == [
        "2026-03-02T07:00:00+01:00",
        "2026-03-04T07:00:00+01:00",
    ]


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_published_method_can_answer_a_curtailment(method):
    jobs = [job | {"release": 60} for job in TOGETHER]
    line = Line(jobs, control={"method": method, "parameters": {"population": 8}})
    line.tell(curtailment(50, 150, limit_kw=50))
    line.tick()
    first, second = sorted(line.starts.values())
    assert second - first >= 20 and line.revisions[-1].status == "feasible"


@pytest.mark.parametrize(("supply", "due"), [({}, 100), ({"demand_limit_kw": 500}, 73)])
def test_under_a_standing_limit_a_search_aims_before_the_due_date(supply, due):
    line = Line([planned("one", "A", 60, due=100)], supply=supply)
    line.tell(Replan())
    request = line.controller.step(line.now).request
    assert request.problem.jobs.due_minute.tolist() == [due]


def test_while_starts_are_held_a_far_change_is_published_once_it_comes_near():
    jobs = [planned("one", "A", 2), planned("two", "B", 2), planned("far", "C", 120, release=120)]
    line = Line(jobs, supply={"limit_kw": 80}, control={"risk_level": 0.999})
    line.run_to(3)
    assert any("Held" in each.reason for each in line.revisions)
    rush = job("rush", ("C", 40, 10), release=110, due=150, weight=9)
    line.tell(JobChange(add=[validate(Job, rush)]))
    line.tick()
    far = next(row for row in line.plan.operations if row.job == "far")
    assert (far.start_minute, far.expected_start_minute) == (120, 150)
    line.run_to(112)
    assert line.starts["far"] >= 140
