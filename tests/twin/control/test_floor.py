import numpy as np
import pytest

from tests.support.scenarios import job
from tests.twin.control.line import T0, Line, at, curtailment, planned
from twin.control.controller import Controller
from twin.control.inputs import JobChange
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.telemetry import SITE, Event, MeterStatus, PowerSeries, Reading

ROUTE = job("J", ("A", 10, 30), ("B", 10, 30))


def test_finished_work_leaves_and_a_repeated_order_does_not_bring_it_back():
    line = Line([planned("one", "A", 0)])
    line.event("A", "started", "one")
    line.run_to(20)
    line.event("A", "finished", "one")
    line.tell(JobChange(add=line.scenario.jobs))
    line.run_to(21)
    assert line.states == {("one", 1): ("done", "A")}
    for line.minute in range(30, 900, 30):
        line.tick()
    line.tell(JobChange(add=line.scenario.jobs))
    assert line.controller.snapshot()["state"]["book"]["orders"] == {}
    assert len(line.revisions) == 1


@pytest.mark.parametrize("order", ["sfSs", "fsS", "Ssf", "ssffSS", "sS", "S", "SfsfS"])
def test_late_duplicate_and_missing_events_end_in_the_same_state(order):
    events = {
        "s": Event("A", at(0), "started", "J", 1),
        "f": Event("A", at(10), "finished", "J", 1),
        "S": Event("B", at(10), "started", "J", 2),
    }
    line = Line([ROUTE])
    line.minute = 12
    line.tell(*(events[letter] for letter in order))
    line.tick()
    assert line.states == {("J", 1): ("done", "A"), ("J", 2): ("running", "B")}
    assert [each.state for each in line.view.machines] == ["idle", "working", "idle"]


def test_work_done_out_of_order_or_elsewhere_is_followed():
    line = Line([planned("first", "A", 0), planned("second", "A", 20), planned("third", "A", 40)])
    line.event("A", "started", "second", kw=30)
    line.event("B", "started", "third", kw=30)
    line.run_to(1)
    assert line.states == {
        ("first", 1): ("waiting", "A"),
        ("second", 1): ("running", "A"),
        ("third", 1): ("running", "B"),
    }
    assert next(row for row in line.view.operations if row.job == "first").start_ts == at(20)


def test_a_breakdown_suspends_the_run():
    line = Line([planned("one", "A", 0, minutes=30)])
    line.event("A", "started", "one", kw=30)
    line.run_to(10)
    line.event("A", "down", kw=2)
    line.run_to(40)
    line.event("A", "up", kw=30)
    line.tick()
    assert line.view.operations[0].end_ts == at(60)


def test_a_cancelled_job_finishes_what_is_running():
    line = Line([ROUTE])
    line.event("A", "started", "J", kw=30)
    line.tell(JobChange(cancel=["J"]))
    line.tick()
    assert line.states == {("J", 1): ("running", "A")}


def test_runs_are_found_from_power_where_no_events_come():
    line = Line([planned("one", "A", 10)])
    line.run_to(11)
    line.kw["A"] = 30
    line.run_to(20)
    assert line.states == {("one", 1): ("running", "A")}
    line.run_to(31)
    line.kw["A"] = 2
    line.run_to(50)
    assert line.states == {("one", 1): ("done", "A")}


def test_an_unmetered_machine_is_taken_to_follow_the_plan():
    line = Line([planned("one", "A", 10)], control={"unmetered": ["A"]})
    del line.kw["A"]
    line.run_to(20)
    assert line.view.load_kw == pytest.approx(37)
    line.run_to(35)
    assert line.states == {("one", 1): ("done", "A")} and not line.alerts("stale_meter")


def test_a_stale_meter_is_alerted_and_its_planned_draw_assumed():
    line = Line([planned("one", "A", 5)])
    del line.kw["A"]
    line.run_to(8)
    assert line.view.load_kw == 37 and line.view.machines[0].stale
    line.kw["A"] = 2
    line.run_to(10)
    assert [(each.state, each.machine) for each in line.alerts("stale_meter")] == [
        ("raised", "A"),
        ("cleared", "A"),
    ]


def test_silence_is_no_fault_in_a_meter_that_reports_on_change_until_it_dies():
    line = Line([])
    del line.kw["A"]
    line.tell(MeterStatus("A", line.now, online=True, on_change=True))
    line.run_to(10)
    assert not line.alerts("stale_meter")
    line.tell(MeterStatus("A", line.now, online=False))
    line.tick()
    assert line.alerts("stale_meter")


def test_the_main_meter_is_the_load_and_sets_the_months_peak():
    line = Line([], start="2026-03-01T00:00Z", supply={"month_peak_kw": 30})
    line.kw[SITE] = 50.0
    line.tick()
    line.run_to(16)
    assert (line.view.month_peak_kw, line.view.month_peak_ts) == (50, T0)
    assert line.view.forecast.median_kw[5] == pytest.approx(50)
    line.minute = 31 * 1440
    line.tick()
    assert line.view.month_peak_kw == 0


def test_a_view_between_steps_shows_the_open_minute_at_its_true_level():
    line = Line([])
    line.minute = 5 / 60
    line.tick()
    line.minute = 50 / 60
    line.tell(*(Reading(machine, line.now, kw) for machine, kw in line.kw.items()))
    assert line.view.measured_kw == [9]


def test_a_reading_that_comes_late_corrects_the_energy():
    line = Line([])
    del line.kw["A"]
    line.run_to(2)
    line.tell(Reading("A", at(1), 62), Reading("A", at(0.5), 500))
    assert line.view.interval.drawn_kwh == pytest.approx((9 * 2 + 60) / 60)


def test_a_restart_keeps_the_state_and_recalls_what_was_drawn_meanwhile():
    line = Line([planned("one", "A", 60), planned("two", "B", 60)])
    line.tell(curtailment(50, 150, limit_kw=50))
    line.run_to(3)
    before = line.view
    line.restart()
    line.tick()
    permits = {"machines": {"__all__": {"permit"}}}
    assert line.view.model_dump(exclude=permits) == before.model_dump(exclude=permits)
    assert len(line.revisions) == 2

    line.minute = 12
    line.restart()
    ts = np.arange(T0, line.now, 30)
    line.controller.recall(MemoryHistory({"A": PowerSeries(ts, ts * 0 + 60)}), line.now)
    assert line.view.interval.drawn_kwh == pytest.approx(60 * 12 / 60)


def test_a_state_from_a_later_release_is_refused():
    line = Line([])
    with pytest.raises(InputError, match="upgrade shopwatt"):
        Controller(line.scenario, line.settings, T0, snapshot={"format": 99})


def test_a_machine_that_left_the_scenario_takes_only_its_own_jobs_along():
    either = planned("either", "A", 30)
    either["operations"][0]["modes"].append({"machine": "B", "minutes": 5, "kw": 5})
    line = Line([either, planned("only", "A", 60)])
    line.scenario = line.scenario.model_copy(update={"machines": line.scenario.machines[1:]})
    del line.kw["A"]
    line.restart()
    line.tick()
    assert line.states == {("either", 1): ("waiting", "B")}
    assert "only" in line.alerts("jobs_dropped")[0].message


@pytest.mark.parametrize("minutes", [-90, 60 * 24 * 400])
def test_a_step_of_the_clock_invents_no_energy(minutes):
    line = Line([planned("one", "A", 200)], supply={"demand_limit_kw": 60})
    line.run_to(20)
    line.minute += minutes
    line.tick()
    line.run_to(line.minute + 30)
    assert line.view.month_peak_kw == pytest.approx(9) and line.view.outlook == "safe"


@pytest.mark.parametrize(("kw_now", "kw_next"), [(60, 60), (20, 20)])
def test_a_run_that_is_still_in_its_heavy_phase_is_expected_to_stay_there(kw_now, kw_next):
    mode = {"machine": "A", "profile_kw": [60] * 20 + [20] * 20}
    line = Line([{"id": "J", "operations": [{"modes": [mode], "planned_start": 0}]}])
    line.event("A", "started", "J", kw=60)
    line.run_to(20)
    line.kw["A"] = kw_now
    line.run_to(26)
    assert line.view.forecast.median_kw[0] == pytest.approx(kw_next + 7, rel=0.1)
