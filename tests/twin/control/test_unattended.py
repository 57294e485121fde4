"""What goes wrong only in months of running with nobody watching."""

import math

import numpy as np
import pytest

from tests.support.scenarios import job
from tests.twin.control.line import RULE, SOLVE, Line, at, curtailment, planned, view_of
from twin.control.controller import Controller
from twin.control.inputs import JobChange, Replan, Withdrawal
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.learning import Learnt
from twin.model.base import validate
from twin.model.scenario import Job, Scenario
from twin.telemetry import SITE, Event, Reading

DAYS = [{"from": "06:00", "to": "14:00"}]


def order(*documents):
    return JobChange(add=[validate(Job, each) for each in documents])


def states(line, kind):
    return [alert.state for alert in line.alerts(kind)]


class Slower(Learnt):
    def mode(self, mode, *work):
        return mode.model_copy(update={"minutes": mode.minutes * 1.1})


def test_a_run_that_is_learnt_to_outlast_the_shift_begins_with_the_shift():
    line = Line([planned("long", "A", 1440, minutes=470)], shifts=DAYS)
    line.controller.learn(Slower())
    line.tell(Replan())
    line.run_to(1)
    assert line.starts == {"long": 1440} and not line.alerts("optimiser_failed")


class WithSite(Learnt):
    def site_load(self, now_ts, step_seconds, steps, recent):
        return np.full(steps, 10 + 2.0), np.zeros(steps)


def test_an_unmetered_machine_is_not_counted_again_in_the_learnt_site_load():
    line = Line([], control={"unmetered": ["A"]})
    line.controller.learn(WithSite())
    line.kw = {"B": 2.0, "C": 5.0, SITE: 19.0}
    line.run_to(20)
    assert line.view.forecast.median_kw[5] == pytest.approx(19, abs=0.5)


@pytest.mark.parametrize("keys", [{"start": "2026-03-02T06:00:20Z"}, {"step_seconds": 2700}])
def test_a_run_that_fills_its_shift_is_planned_on_any_grid(keys):
    line = Line([job("long", ("A", 480, 30))], shifts=DAYS, **keys)
    assert line.starts["long"] % 1440 <= 45


def test_an_order_whose_changeover_fills_every_shift_is_refused():
    slow = {"id": "A", "changeovers": [{"from": "x", "to": "y", "minutes": 480}]}
    machines = [slow, {"id": "B"}, {"id": "C"}]
    line = Line([planned("x", "A", 0, product="x")], shifts=DAYS, machines=machines)
    with pytest.raises(InputError, match="no shift of A"):
        line.tell(order(job("y", ("A", 5, 30), product="y")))


def test_a_site_with_no_machines_is_still_watched():
    scenario = validate(Scenario, {"start": "2026-03-02T06:00Z", "supply": {"limit_kw": 50}})
    controller = Controller(scenario, ControlSettings(), at(0))
    for minute in range(3):
        controller.observe(Reading(SITE, at(minute), 60.0), at(minute))
        controller.observe(Replan(), at(minute))
        controller.tick(at(minute), SOLVE)
    assert view_of(controller, at(2)).outlook == "over" and controller.revision.operations == []


def test_times_decades_ahead_do_not_stop_the_planning():
    retired = {"id": "A", "unavailable": [[0, "2099-01-01T00:00"]]}
    either = job("j", ("A", 5, 30))
    either["operations"][0]["modes"].append({"machine": "B", "minutes": 5, "kw": 30})
    line = Line([either], machines=[retired, {"id": "B"}, {"id": "C"}], end="2099-01-01T00:00")
    assert line.states == {("j", 1): ("waiting", "B")}


@pytest.mark.parametrize("kind", ["started", "down"])
def test_an_event_from_a_clock_that_was_never_set_costs_at_most_a_week(kind):
    line = Line([planned("a", "A", 0), planned("b", "A", 20)])
    line.tell(Event("A", 1.0, kind, "a", 1), Replan())
    line.run_to(1)
    assert line.starts["b"] <= 8 * 1440


@pytest.mark.parametrize("kw", [math.nan, math.inf, 3.4e38])
def test_a_reading_that_is_no_power_is_refused(kw):
    line = Line([])
    with pytest.raises(InputError, match="kW"):
        line.tell(Reading("A", line.now, kw))


def test_events_count_again_after_the_clock_has_stepped_back():
    line = Line([planned("a", "A", 0), planned("b", "A", 20)])
    line.minute = 90
    line.event("A", "finished", "a")
    line.minute = 30
    line.event("A", "started", "b")
    assert line.states["b", 1] == ("running", "A")


@pytest.mark.parametrize("heard_before", [True, False])
def test_a_start_stamped_just_before_the_last_finish_is_still_running(heard_before):
    line = Line([planned("a", "A", 0), planned("b", "A", 20)])
    line.event("A", "started", "a")
    line.minute = 21
    start, finish = Event("A", at(20), "started", "b", 1), Event("A", at(20) + 1, "finished", "a")
    line.tell(*[start] * heard_before, finish, start)
    assert line.states["b", 1] == ("running", "A")


def test_a_start_that_is_heard_again_does_not_undo_a_move_to_another_machine():
    line = Line([planned("a", "A", 0)])
    line.event("A", "started", "a")
    line.minute = 5
    line.event("B", "started", "a")
    line.event("A", "started", "a", minute=0)
    assert line.states["a", 1] == ("running", "B")


def test_a_job_may_be_shortened_while_a_later_operation_seems_to_run():
    line = Line([job("j", ("A", 20, 30), ("A", 20, 30), ("B", 20, 30))])
    line.minute = 40
    line.event("B", "started", "j", 3)
    line.tell(order(job("j", ("A", 25, 30))))
    line.run_to(41)
    line.event("A", "finished", "j", 2)
    assert line.states["j", 3] == ("running", "B")


def test_with_no_pause_between_plans_a_step_still_searches_once():
    line = Line([planned("a", "A", 0)], control={"replan_minutes": 0, "improve": True})
    request = line.controller.step(at(1)).request
    answer = line.controller.adopt(request, SOLVE(request.problem, request.budget), at(1))
    assert answer.request is None


def test_a_curtailment_that_is_withdrawn_during_its_search_moves_nothing():
    line = Line([planned("a", "A", 20), planned("b", "B", 20)])
    line.tell(curtailment(10, 100, limit_kw=50, id="c"))
    request = line.controller.step(line.now).request
    line.tell(Withdrawal(id="c"))
    answer = line.controller.adopt(request, SOLVE(request.problem, request.budget), line.now)
    line.said += answer.messages
    line.run_to(2)
    assert line.starts == {"a": 20, "b": 20}


def test_an_order_with_its_own_start_is_planned_at_once_if_it_is_a_risk():
    line = Line([planned("a", "A", 30)], supply={"limit_kw": 50})
    line.tell(Replan())
    line.run_to(1)
    line.tell(order(planned("b", "B", 30)))
    line.tick()
    assert abs(line.starts["a"] - line.starts["b"]) >= 20


def test_a_risk_far_ahead_ends_with_the_order_that_caused_it():
    line = Line([planned("a", "A", 200, deadline=220)])
    line.tell(curtailment(100, 3000, limit_kw=20))
    line.controller.failed(line.controller.step(line.now).request, "broken", line.now)
    line.tell(JobChange(cancel=["a"]))
    line.tick()
    assert line.view.outlook == "safe"
    line.run_to(20)
    assert states(line, "optimiser_failed") == ["cleared"]


@pytest.mark.parametrize("withdrawn", [True, False])
def test_a_curtailment_that_cannot_be_kept_shows_in_the_plan_until_it_is_over(withdrawn):
    line = Line([planned("a", "A", 0, minutes=90)], rule=None)
    line.event("A", "started", "a", kw=30)
    line.tell(curtailment(0, 30, limit_kw=20, id="c"))
    line.run_to(25)
    assert [each.status for each in line.revisions] == ["feasible", "violations"]
    assert states(line, "supply_at_risk") == ["raised"]
    line.tell(*[Withdrawal(id="c")] * withdrawn)
    line.run_to(26 if withdrawn else 31)
    assert states(line, "supply_at_risk") == ["raised", "cleared"]


def test_the_alert_for_a_missed_deadline_clears_when_the_job_is_done():
    line = Line([job("a", ("A", 20, 30), deadline=10)])
    line.event("A", "started", "a", kw=30)
    line.run_to(22)
    assert states(line, "plan_violations") == ["raised"]
    line.event("A", "finished", "a", kw=2)
    line.run_to(23)
    assert states(line, "plan_violations") == ["raised", "cleared"]


def test_a_machine_that_says_on_as_its_warm_up_begins_is_turned_off_again():
    jobs = [planned("one", "C", 30, release=30), planned("two", "C", 120, release=120)]
    line = Line(jobs, control={"mode": "command"})
    line.tell(Replan())
    line.tick()
    line.obey()
    line.run_to(26)
    line.obey()
    line.event("C", "on")
    line.run_to(30)
    line.event("C", "started", "one", kw=30)
    line.run_to(50)
    line.event("C", "finished", "one", kw=5)
    line.run_to(55)
    assert [each.action for each in line.commands] == ["turn_off", "turn_on", "turn_off"]


def test_no_machine_is_kept_off_for_a_line_that_starts_work_ahead_of_the_plan():
    jobs = [planned(name, name, 20) for name in "ABC"] + [planned("D", "A", 40)]
    line = Line(jobs, RULE, control={"mode": "command"})
    line.tell(curtailment(0, 100, limit_kw=10))
    line.tick()
    line.obey()
    line.run_to(20)
    line.event("A", "started", "A", kw=30)
    line.event("B", "started", "B", kw=30)
    line.run_to(37)
    line.event("A", "finished", "A", kw=2)
    line.run_to(40)
    line.event("A", "started", "D", kw=30)
    line.run_to(42)
    line.obey()
    line.run_to(65)
    assert [each.action for each in line.commands] == ["turn_off", "turn_on"]


def test_a_machine_that_ignores_a_command_keeps_one_alert_and_is_not_woken():
    line = Line([planned("later", "C", 70, release=70)], control={"mode": "command"})
    line.tell(Replan())
    for line.minute in range(0, 80, 2):
        line.tick()
    assert {each.action for each in line.commands} == {"turn_off"}
    assert states(line, "command_ignored") == ["raised"]


def test_work_does_not_wait_for_a_long_repair_that_has_ended():
    line = Line([job("j", ("A", 20, 30), ("B", 20, 30))])
    line.event("A", "down")
    line.minute = 4320
    line.tick()
    assert line.revisions[-1].operations[0].start_minute > 4320 + 1440
    line.event("A", "up")
    line.tick()
    assert max(row.expected_start_minute for row in line.revisions[-1].operations) <= 4320 + 30


@pytest.mark.parametrize("cap", [1, 2])
def test_turn_offs_from_before_the_first_start_count_towards_the_cap(cap):
    tired = {"id": "C", "idle_kw": 5, "turn_off": RULE | {"max_per_day": cap}}
    machines = [{"id": "A"}, {"id": "B"}, tired | {"now": {"turned_off_at": [-300]}}]
    line = Line(
        [job("j", ("C", 20, 30), release=400)], machines=machines, control={"mode": "command"}
    )
    line.run_to(5)
    assert len(line.commands) == cap - 1


def test_on_a_fine_grid_a_gap_of_under_a_minute_is_used():
    quick = {"kwh": 0.001, "minutes": 0.1}
    jobs = [job("j", ("C", 1, 30), release=0.75)]
    line = Line(jobs, quick, control={"mode": "command", "forecast_minutes": 15}, step_seconds=5)
    assert [each.ready_ts for each in line.commands] == [at(0.75)]


def test_a_job_that_changes_again_during_its_search_gets_another():
    line = Line([job("j", ("A", 20, 30))])
    line.tell(order(job("j", ("A", 25, 30))))
    request = line.controller.step(line.now).request
    line.tell(order(job("j", ("A", 30, 30))))
    answer = line.controller.adopt(request, SOLVE(request.problem, request.budget), line.now)
    assert answer.request.reason == "Changed j"


def test_nothing_is_promised_of_a_curtailment_beyond_the_forecast():
    line = Line([planned("a", "A", 10_000)])
    line.tell(curtailment(10_000, 10_060, limit_kw=20))
    line.tick()
    assert "keeps to" not in line.view.headline


def test_a_drift_is_raised_once_and_clears_when_two_refreshes_have_not_seen_it():
    line, drift = Line([]), {"key": "k", "machine": "A", "message": "It draws more."}
    line.controller.learn(Learnt(drifts=[drift]))
    line.run_to(3)
    line.controller.learn(Learnt())
    line.run_to(12)
    assert [(each.state, each.machine) for each in line.alerts("drift")] == [("raised", "A")]
    line.run_to(13)
    assert line.alerts("drift")[-1].state == "cleared"


def test_the_backlog_after_a_restart_adds_no_energy_to_time_that_was_not_counted():
    line = Line([], supply={"demand_limit_kw": 300})
    line.kw[SITE] = 50.0
    line.run_to(30)
    line.minute = 70
    line.restart()
    line.tell(*(Reading(SITE, at(minute), 200.0) for minute in range(31, 70)))
    line.kw[SITE] = 200.0
    line.run_to(72)
    assert line.view.interval.drawn_kwh == pytest.approx(200 * 12 / 60)
    assert not line.alerts("cannot_shed")


def test_the_months_peak_takes_stored_intervals_of_this_month_that_were_not_seen():
    line = Line([])
    line.run_to(30)
    stored = [(at(-3 * 1440), 500.0), (at(-1440), 80.0), (at(-900), 70.0), (at(0), 99.0)]
    line.controller.recall_demand(stored, line.now)
    assert (line.view.month_peak_kw, line.view.month_peak_ts) == (80, at(-1440))


def test_an_alert_stands_between_two_risks_that_the_regular_far_look_would_miss():
    limit_kw = [[0, 5], [10, 99], [490, 5]]
    line = Line([], supply={"limit_kw": limit_kw})
    line.run_to(40)
    assert [each.state for each in line.alerts("supply_at_risk")] == ["raised"]
