from dataclasses import replace

import numpy as np
import pytest

from benchmarks.learning.shifts import MACHINE, START_TS, Truth, draw_shifts
from tests.support.scenarios import job
from tests.twin.learning.helpers import (
    ALL_EVENTS,
    JOB_EVENTS,
    TWO,
    learn,
    learner_of,
    sampled,
    without,
)
from twin.telemetry import Event

SWITCHED = Truth(off_every=2)
MACHINES = {
    "plain": SWITCHED,
    "off after every run": replace(SWITCHED, off_every=1),
    "work straight after the restart": replace(SWITCHED, ready_minutes=0),
    "two products": replace(SWITCHED, products=TWO, off_every=3),
    "slow meter": replace(SWITCHED, period_seconds=60),
    "meter of means": replace(SWITCHED, period_seconds=60, meter="means", off_every=1),
    "on change": replace(SWITCHED, meter="changes", meter_noise=0.005, off_kw=0),
    "noisy": replace(SWITCHED, meter_noise=0.1),
    "clockwork": replace(
        SWITCHED, meter_noise=0, minutes_spread=0, kw_spread=0, gap_minutes=(9, 9)
    ),
    "restart below idle": replace(SWITCHED, restart_kwh=0.12),
    "idle near work": replace(
        SWITCHED, products={"a": (10,) * 8 + (12,) * 8}, idle_kw=6, restart_kwh=1.3
    ),
    "small": replace(
        SWITCHED, products={"a": (3,) * 8 + (2,) * 8}, idle_kw=0.4, off_kw=0, restart_kwh=0.1
    ),
    "furnace": replace(
        SWITCHED, products={"a": (200,) * 30 + (60,) * 60}, idle_kw=3, restart_kwh=3
    ),
}


@pytest.mark.parametrize("kinds", [ALL_EVENTS, JOB_EVENTS, ("off", "on"), ()], ids=len)
@pytest.mark.parametrize("name", MACHINES)
def test_idle_off_restarts_and_runs_are_learnt_with_any_events(name, kinds):
    truth = MACHINES[name]
    learnt = learn(draw_shifts(truth, 20, seed=1), *kinds)
    machine = learnt.machines[MACHINE]
    assert machine.idle_kw == pytest.approx(truth.idle_kw, rel=0.02)
    assert machine.off_kw == pytest.approx(truth.off_kw, abs=0.01)
    assert machine.turn_off.kwh == pytest.approx(truth.restart_kwh, rel=0.1)
    assert machine.turn_off.minutes == pytest.approx(5, abs=1)
    assert machine.reports_on_change is (truth.meter == "changes")
    assert [each.runs for each in learnt.profiles] == [20 // len(truth.products)] * len(
        truth.products
    )


def test_what_the_data_cannot_show_is_null():
    machine = learn(draw_shifts(Truth(), 10), *JOB_EVENTS).machines[MACHINE]
    assert (machine.off_kw, machine.turn_off, machine.break_even_minutes) == (None, None, None)
    steady, _ = sampled([(7200, 5)])
    assert learner_of(steady).learnt().machines[MACHINE].idle_kw is None
    typed = {"machines": [{"id": MACHINE, "idle_kw": 4.5}]}
    assert learner_of(steady, (), typed).learnt().machines[MACHINE].idle_kw == pytest.approx(
        5, 0.01
    )


@pytest.mark.parametrize("on_edge", [2, 3], ids=["on at the switch", "on when warm"])
def test_restarts_are_learnt_with_no_job_at_all(on_edge):
    power, edges = sampled([(900, 2), (1800, 0.1), (240, 9)] * 10 + [(900, 2)])
    events = [Event(MACHINE, ts, "off") for ts in edges[1:-1:3]]
    events += [Event(MACHINE, ts, "on") for ts in edges[on_edge::3]]
    learnt = learner_of(power, events).learnt()
    machine = learnt.machines[MACHINE]
    assert (machine.turn_off.kwh, machine.turn_off.minutes) == pytest.approx((0.6, 4), rel=0.02)
    assert machine.break_even_minutes == pytest.approx((36 - 0.4) / 1.9, rel=0.02)
    assert not learnt.profiles


def test_idle_power_after_a_given_job():
    truth = Truth(products=TWO, idle_after_kw={"shaft": 3.2})
    learnt = learn(draw_shifts(truth, 12), *JOB_EVENTS)
    assert learnt.machines[MACHINE].idle_kw == pytest.approx(2.2, rel=0.01)
    assert [each.idle_after_kw for each in learnt.profiles] == pytest.approx([2.2, 3.2], rel=0.01)


def appliance(name, draw):
    """One cycle as (seconds, kW)."""
    vary = draw.uniform
    return {
        "fridge": [(5, 0.9), (vary(700, 1100), 0.09)],
        "kettle": [(vary(90, 240), 2.1)],
        "dryer": [
            (120, 0.2),
            *[(vary(200, 400), 2.4), (vary(60, 120), 0.2)] * draw.integers(5, 14),
            (600, 0.2),
        ],
        "dishwasher": [
            (240, 0.1),
            (vary(900, 1400), 2),
            (1500, 0.1),
            (200, 0.003),
            (600, 2),
            (90, 0.03),
        ],
        "coffee": [(70, 1.3), *[(vary(60, 200), 0.004), (12, 1.3)] * draw.integers(2, 6)],
        "computer": [(vary(1800, 9000), 0.07), (300, 0.13), (vary(600, 3000), 0.07)],
        "oven": [(1200, 20), (vary(1700, 1900), 3), (700, 20), (180, 0), (300, 3)],
        "press": [(360, 7), (vary(800, 900), 12), (300, 7)],
    }[name]


@pytest.mark.parametrize("standby_kw", [0, 0.004])
@pytest.mark.parametrize(
    "name", ["fridge", "kettle", "dryer", "dishwasher", "coffee", "computer", "oven", "press"]
)
def test_a_programme_with_light_phases_and_pauses_is_one_run(name, standby_kw):
    draw, phases, marks = np.random.default_rng(2), [(1800, standby_kw)], []
    for _ in range(10):
        marks.append(len(phases))
        phases += appliance(name, draw)
        marks.append(len(phases))
        phases.append((draw.uniform(1500, 4000), standby_kw))
    power, edges = sampled(phases)
    found = [run[1:3] for run in learner_of(power).runs()]
    assert np.ravel(found) == pytest.approx(edges[marks], abs=10)


def test_an_outage_in_a_run_does_not_make_two():
    shifts = draw_shifts(Truth(), 8)
    power = without(shifts.power, shifts.runs[2].start_ts + 100, shifts.runs[2].start_ts + 500)
    (profile,) = learner_of(power).learnt().profiles
    assert (profile.runs, profile.set_aside) == (7, {"gap": 1})


def test_runs_from_power_are_named_by_the_schedule_though_late_and_alike():
    names = ["a", "b", "b", "c", "a", "c", "b", "a"]
    jobs = [job(f"J{n}", (MACHINE, 10, 9), product=name) for n, name in enumerate(names)]
    for number, each in enumerate(jobs):
        each["operations"][0]["planned_start"] = 10 + 13 * number
    scenario = {
        "start": "2026-03-02T06:00",
        "machines": [{"id": MACHINE, "idle_kw": 1}],
        "jobs": jobs,
    }
    power, _ = sampled([(600, 1)] + [(720, 10), (180, 1)] * 8)
    assert [run.product for run in learner_of(power, (), scenario).runs()] == names


def test_operations_with_no_pause_between_them_are_cut_apart():
    jobs = [job("J", (MACHINE, 10, 9), product="a"), job("K", (MACHINE, 20, 15), product="b")]
    for each, start in zip(jobs, (10, 20), strict=True):
        each["operations"][0]["planned_start"] = start
    scenario = {
        "start": "2026-03-02T06:00",
        "machines": [{"id": MACHINE, "idle_kw": 1}],
        "jobs": jobs,
    }
    power, _ = sampled([(600, 1), (720, 10), (1140, 16), (900, 1)])
    found = [(run.product, run.end_ts - START_TS) for run in learner_of(power, (), scenario).runs()]
    assert found == [("a", 1320), ("b", 2460)]


def test_jobs_that_come_in_like_batches_stay_single_runs():
    draw, phases = np.random.default_rng(0), [(1800, 2)]
    for count in (4, 5, 4, 5, 3, 5):
        for minutes in draw.permutation([8, 12, 8, 15, 11][:count]):
            phases += [(minutes * 60, 10), (draw.uniform(45, 110), 2)]
        phases.append((3600, 2))
    assert len(learner_of(sampled(phases)[0]).runs()) == 26


def test_a_start_that_is_told_late_is_no_restart():
    power, edges = sampled([(1800, 0), (900, 12), (600, 2)] * 6)
    events = [Event(MACHINE, ts + 20, "started") for ts in edges[1::3]]
    events += [Event(MACHINE, ts, "finished") for ts in edges[2::3]]
    machine = learner_of(power, events).learnt().machines[MACHINE]
    assert (machine.off_kw, machine.turn_off) == (0, None)


def test_work_of_any_length_is_not_split_into_kinds():
    minutes = np.append(np.full(12, 5), np.random.default_rng(0).lognormal(4.5, 0.6, 12))
    phases = [phase for length in minutes for phase in ((1800, 2), (length * 60, 10))]
    power, _ = sampled([*phases, (1800, 2)], period_seconds=30)
    assert len(learner_of(power).learnt().profiles) == 1
