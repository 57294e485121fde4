from dataclasses import replace

import numpy as np
import pytest

from benchmarks.learning.shifts import MACHINE, SHAFT, Truth, draw_shifts
from tests.twin.learning.helpers import JOB_EVENTS, TWO, learn, learner_of, sampled, without
from twin.learning.runs.judging import judge, rise
from twin.learning.runs.ledger import MeasuredRun
from twin.learning.runs.order import TypedOrder
from twin.learning.runs.warping import warp
from twin.telemetry import Event, PowerSeries


@pytest.mark.parametrize(
    "truth",
    [
        Truth(),
        Truth(period_seconds=60, meter="means"),
        Truth(meter="changes"),
        Truth(period_seconds=30),
    ],
)
def test_ten_runs_give_the_duration_energy_peak_and_spreads(truth):
    shifts = draw_shifts(truth, 10, seed=3)
    (profile,) = learn(shifts, *JOB_EVENTS).profiles
    minutes = np.array([(run.end_ts - run.start_ts) / 60 for run in shifts.runs])
    assert (profile.product, profile.operation, profile.runs) == ("shaft", 1, 10)
    assert profile.minutes == pytest.approx(minutes.mean(), rel=0.015)
    assert profile.kwh == pytest.approx(np.mean([run.kwh for run in shifts.runs]), rel=0.02)
    assert sum(profile.profile_kw) / 60 == pytest.approx(profile.kwh, rel=1e-4)
    assert profile.peak_kw == pytest.approx(26, rel=0.04)
    assert profile.minutes_spread == pytest.approx(minutes.std(ddof=1) / minutes.mean(), abs=1e-3)
    assert 0.01 < profile.kw_spread < 0.04


def test_a_peak_that_wanders_is_not_smeared():
    phases, events = [(600, 1)], []
    for before in (6, 14, 8, 12, 10, 7, 13, 9, 11):
        phases += [(before * 60, 5), (120, 40), ((28 - before) * 60, 5), (600, 1)]
    power, edges = sampled(phases)
    for start_ts, end_ts in zip(edges[1::4], edges[4::4], strict=False):
        events += [Event(MACHINE, start_ts, "started"), Event(MACHINE, end_ts, "finished")]
    (profile,) = learner_of(power, events).learnt().profiles
    assert profile.profile_kw == pytest.approx([5] * 10 + [40] * 2 + [5] * 18, rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_warping_keeps_each_runs_length_and_energy(seed):
    template, *runs = np.random.default_rng(seed).uniform(0, 9, (4, 20))
    runs = np.array([template, *runs])
    values, widths = np.zeros_like(runs), np.zeros_like(runs)
    warp(template, runs, 5, 0.3, values, widths)
    assert widths.sum(axis=1) == pytest.approx(20)
    assert (values * widths).sum(axis=1) == pytest.approx(runs.sum(axis=1))
    assert values[0] == pytest.approx(template)
    assert np.all(np.abs(values - template)[1:].sum(1) < np.abs(runs - template)[1:].sum(1))


def test_bad_runs_are_set_aside_and_counted_by_reason():
    shifts = draw_shifts(Truth(), 20, gains={5: 2})
    events, runs = list(shifts.events), shifts.runs
    events[3] = events[3]._replace(ts=runs[1].start_ts + 200)
    events += [
        Event(MACHINE, runs[7].start_ts + 100, "down"),
        Event(MACHINE, runs[7].start_ts + 200, "up"),
    ]
    del events[2 * 12], events[2 * 9 + 1]
    power = without(shifts.power, runs[3].start_ts + 60, runs[3].end_ts - 60)
    power.kw[np.searchsorted(power.ts, runs[15].start_ts + 300)] = 65_535
    learnt = learner_of(power, events).learnt()
    (profile,) = learnt.profiles
    assert profile.set_aside == {
        "aborted": 1,
        "breakdown": 1,
        "gap": 1,
        "outlier": 2,
    }
    assert profile.runs == 15, "the power shows the edges of the runs that lack one booking"
    assert profile.kwh == pytest.approx(sum(SHAFT) / 60, rel=0.04)
    assert learnt.machines[MACHINE].idle_kw == pytest.approx(2.2, rel=0.01)


@pytest.mark.parametrize("job_named", [True, False])
def test_doubled_events_change_nothing(job_named):
    shifts = draw_shifts(Truth(), 8)
    events = [event if job_named else event._replace(job=None) for event in shifts.events]
    doubled = (
        events
        + events[::3]
        + [event._replace(ts=event.ts + 2) for event in events[::2] + events[1::4]]
    )
    assert learner_of(shifts.power, doubled).learnt() == learner_of(shifts.power, events).learnt()


@pytest.mark.parametrize("late_seconds", [0, 3])
def test_a_finish_at_or_just_after_the_next_start_is_still_paired(late_seconds):
    shifts = draw_shifts(Truth(products=TWO, gap_minutes=(0, 0)), 8)
    events = [
        e._replace(ts=e.ts + late_seconds * (e.type == "finished")) for e in shifts.events[::-1]
    ]
    profiles = learner_of(shifts.power, events).learnt().profiles
    assert [(each.product, each.runs) for each in profiles] == [("flange", 4), ("shaft", 4)]


def test_runs_that_are_all_bad_are_reported_for_the_machine():
    shifts = draw_shifts(Truth(), 3)
    learnt = learner_of(
        PowerSeries(shifts.power.ts[:9], shifts.power.kw[:9]), shifts.events[:2]
    ).learnt()
    assert (learnt.profiles, learnt.machines[MACHINE].set_aside) == ([], {"gap": 1})


def test_a_lasting_rise_is_followed_and_alerted():
    learnt = learn(draw_shifts(Truth(), 25, gains=dict.fromkeys(range(20, 25), 1.25)), *JOB_EVENTS)
    (profile,), (drift,) = learnt.profiles, learnt.drifts
    assert (profile.runs, profile.peak_kw) == (25, pytest.approx(26 * 1.25, rel=0.03))
    assert (drift.machine, drift.key) == (MACHINE, "lathe/shaft / 1")
    assert "% more" in drift.message


def test_slow_wear_is_alerted_too():
    gains = {number: 1 + number / 500 for number in range(150)}
    learnt = learn(draw_shifts(Truth(period_seconds=30), 150, gains=gains), *JOB_EVENTS)
    assert len(learnt.drifts) == 1
    assert learnt.profiles[0].peak_kw == pytest.approx(26 * 1.27, rel=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_scatter_a_fall_or_two_odd_runs_raise_no_alert(seed):
    gains = [{}, {28: 1.5, 29: 1.5}, dict.fromkeys(range(20, 30), 0.7)][seed % 3]
    truth = replace(Truth(period_seconds=30), minutes_spread=0.1, kw_spread=0.05)
    assert not learn(draw_shifts(truth, 30, seed, gains), *JOB_EVENTS).drifts


@pytest.mark.parametrize("late_seconds", [-2, 0, 2])
@pytest.mark.parametrize("period_seconds", [60, 600], ids=["each minute", "on change"])
def test_events_stamped_a_moment_off_the_readings_cost_no_energy(period_seconds, late_seconds):
    power, edges = sampled([(600, 2), (600, 18)] * 8 + [(600, 2)], period_seconds, noise=0)
    events = [
        Event(MACHINE, ts + late_seconds, JOB_EVENTS[number % 2])
        for number, ts in enumerate(edges[1:-1])
    ]
    assert learner_of(power, events).learnt().profiles[0].kwh == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("gain", [1, 1.3])
def test_the_scatter_of_a_few_runs_is_no_drift_but_a_clear_rise_is(gain):
    draw = np.random.default_rng(7)
    typed = draw.uniform(15, 60, 16)
    minutes = typed * np.exp(draw.normal(0, 0.09, 16))
    kw = 30 * np.exp(draw.normal(0, 0.04, 16)) * np.where(np.arange(16) >= 12, gain, 1)
    runs = [
        MeasuredRun(
            9000 * n,
            9000 * n + 60 * minutes[n],
            minutes[n] * kw[n] / 60,
            order=TypedOrder(typed_minutes=typed[n]),
        )
        for n in range(16)
    ]
    risen = [bool(rise(runs[:n], judge(runs[:n]), False)) for n in range(9, 17)]
    assert risen == [False] * 7 + [gain > 1]


def test_longer_orders_of_unknown_size_are_no_drift():
    minutes = np.tile([10, 20], 20) * np.repeat([1, 3], 20)
    runs = [MeasuredRun(9000 * n, 9000 * n + 60 * own, own / 2) for n, own in enumerate(minutes)]
    assert rise(runs, judge(runs), False) is None
