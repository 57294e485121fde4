"""Coarse meters, furnaces, late bookings, and what the twin says of itself."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.learning.furnaces import is_learnt
from benchmarks.learning.orders import Duty, Workplace, draw_orders
from benchmarks.learning.shifts import MACHINE, START_TS
from tests.twin.learning.helpers import learner_of, learner_of_orders, sampled
from twin.learning.readings import Held, rebin, running_sum
from twin.learning.states.taut_string import pull_taut
from twin.model.jobs import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD
from twin.model.scenario import Mode
from twin.telemetry import Event, PowerSeries

MILL = Workplace(period_seconds=20)


def in_whole_kw(power):
    """As a counter that is read every five minutes shows it."""
    ts = np.arange(power.ts[0], power.ts[-1], 300)
    counts = np.floor(rebin(power.ts, power.kw[:-1], ts).cumsum())
    return PowerSeries(ts[:-1], np.diff(counts, prepend=0))


@pytest.mark.parametrize("booked", [True, False])
@pytest.mark.parametrize(("idle_kw", "work_kw"), [(0.08, 0.55), (0.2, 1.45), (0.3, 2.9)])
def test_whole_kw_readings_give_the_mean_idle_power_and_runs_that_hold_the_energy(
    idle_kw, work_kw, booked
):
    place = Workplace(
        idle=Duty(idle_kw),
        then=Duty(work_kw),
        lead_minutes=0,
        typed_minutes_each=8,
        gap_minutes=(200, 900),
        period_seconds=300,
    )
    orders = draw_orders(place, 12)
    events = orders.events() if booked else []
    learnt = learner_of_orders(orders._replace(power=in_whole_kw(orders.power)), events).learnt()
    machine, (profile,) = learnt.machines["mill"], learnt.profiles
    assert (machine.idle_kw, machine.off_kw) == (pytest.approx(idle_kw, rel=0.2), None)
    assert profile.runs * profile.kwh == pytest.approx(sum(orders.kwh), rel=0.05)
    assert (profile.peak_kw, profile.cycle) == (pytest.approx(work_kw, rel=0.15), None)


@pytest.mark.parametrize("seed", range(5))
def test_the_taut_string_keeps_the_total_and_its_slack(seed):
    draw = np.random.default_rng(seed)
    times, counts = running_sum(draw.uniform(0.1, 3, 200)), running_sum(draw.poisson(1.5, 200))
    rates = np.zeros(200)
    pull_taut(times, counts, 2.0, rates)
    away = running_sum(rates * np.diff(times)) - counts
    assert (np.abs(away).max(), away[-1]) == pytest.approx((2, 0), abs=1e-9)
    bends = np.diff(rates)
    # It bends only where it touches: upwards at the ceiling, downwards at the floor.
    assert away[1:-1][bends != 0] == pytest.approx(2 * np.sign(bends[bends != 0]))


def test_many_blips_do_not_make_outliers_of_the_real_work():
    hours = [0.1] * 30 + [3, 7, 12, 5]
    phases = [phase for each in hours for phase in ((2400, 0.3), (each * 3600, 3))]
    power, edges = sampled([*phases, (2400, 0.3)], 60)
    kinds = ("started", "finished")
    events = [Event(MACHINE, ts, kinds[n % 2], product="a") for n, ts in enumerate(edges[1:-1])]
    (profile,) = learner_of(power, events).learnt().profiles
    assert (profile.runs, profile.runs * profile.kwh) == (34, pytest.approx(90, rel=0.02))


@pytest.mark.parametrize("booked", [True, False])
def test_one_cycle_with_a_light_phase_a_drip_and_a_blow_dry_is_one_run(booked):
    cycle = [(40, 4), (320, 12), (280, 4), (500, 0.25), *[(5, 7), (7, 0.55)] * 9]
    power, edges = sampled([(300, 0.25), *cycle, (70, 0.55), (200, 0.25)], 1)
    events = [Event(MACHINE, edges[1], "started"), Event(MACHINE, edges[-3], "finished")]
    learnt = learner_of(power, events if booked else []).learnt()
    machine, (profile,) = learnt.machines[MACHINE], learnt.profiles
    assert (machine.idle_kw, machine.turn_off) == (pytest.approx(0.25, rel=0.03), None)
    assert (profile.minutes, profile.kwh) == pytest.approx((20.8, 1.555), rel=0.02)


@pytest.mark.parametrize(
    ("control", "meter", "loads", "seed"),
    [
        ("smooth", "60 s means", 1, 1),
        ("smooth", "whole kWh a minute", 3, 1),
        ("fast pulses", "10 s samples", 1, 0),
        ("slow pulses", "15 min means", 3, 1),
        ("slow pulses", "whole kWh a minute", 3, 0),
        ("uneven pulses", "60 s means", 3, 0),
    ],
)
def test_a_furnaces_ramps_and_holds_are_one_run(control, meter, loads, seed):
    assert is_learnt(control, meter, loads, seed)


@pytest.mark.parametrize("seed", range(4))
def test_power_says_when_and_late_or_lost_bookings_say_what(seed):
    orders = draw_orders(replace(MILL, products=("a", "b"), gap_minutes=(1, 30)), 16, seed)
    events = orders.events(late_minutes=4, lost_share=0.1, seed=seed)
    found = {run.jobs[0].job: run for run in learner_of_orders(orders, events).runs()}
    booked = [run for run in orders.runs if run.job in {event.job for event in events}]
    right = [run for run in booked if found[run.job][1:3] == pytest.approx(run[1:3], abs=20)]
    assert len(right) >= len(booked) - 1


@pytest.mark.parametrize("tails", [[300] * 6, [300, 0, 280, 0, 0, 320]])
def test_punctual_bookings_stand_though_runs_end_at_idle_power(tails):
    runs = [phase for tail in tails for phase in ((900, 2), (1500 - tail, 15), (tail, 2))]
    power, edges = sampled([*runs, (900, 2)], 20)
    events = [Event(MACHINE, ts, "started") for ts in edges[1:-1:3]]
    events += [Event(MACHINE, ts, "finished") for ts in edges[3::3]]
    assert learner_of(power, events).learnt().profiles[0].minutes == 25


def test_a_good_twin_says_so_from_predictions_made_before_each_run():
    orders = draw_orders(MILL, 12)
    scenario = {"machines": [{"id": "mill"}], "jobs": orders.jobs()}
    quality = learner_of_orders(orders, None, scenario).learnt().machines["mill"].quality
    assert (quality.explained_share, quality.predicted_runs, quality.is_poor) == (1, 12, False)
    assert 0.02 < quality.minutes_error < 0.08
    first = orders._replace(runs=orders.runs[:1])
    alone = learner_of_orders(first, None, scenario).learnt().machines["mill"].quality
    run = orders.runs[0]
    typed_error = abs(1 - run.mode.minutes * 60 / (run.end_ts - run.start_ts))
    assert alone.minutes_error == pytest.approx(typed_error, abs=1e-3)


def test_work_that_was_never_booked_is_not_dropped_in_silence_and_widens_the_spreads():
    orders = draw_orders(replace(MILL, minutes_spread=0.01), 12)
    scenario = {"machines": [{"id": "mill"}], "jobs": orders.jobs()}
    learnt = learner_of_orders(orders, orders.events()[:8], scenario).learnt()
    quality = learnt.machines["mill"].quality
    unbooked = sum(orders.kwh[4:]) / Held(orders.power).kwh()[0]
    assert (quality.explained_share, quality.is_poor) == (pytest.approx(1 - unbooked, 0.05), True)
    mode = learnt.mode(Mode(machine="mill", minutes=50, kw=20), "gear", 1)
    assert (mode.minutes_spread, mode.kw_spread) == (DEFAULT_MINUTES_SPREAD, DEFAULT_KW_SPREAD)


def test_runs_of_unknown_size_make_a_twin_poor_but_leave_their_steady_power_known():
    orders = draw_orders(MILL, 14)
    events = [event._replace(quantity=None) for event in orders.events()]
    learnt = learner_of_orders(orders, events, {"machines": [{"id": "mill"}]}).learnt()
    quality = learnt.machines["mill"].quality
    assert quality.is_poor and quality.kw_error < 0.1 < quality.kwh_error
    mode = learnt.mode(Mode(machine="mill", minutes=50, kw=20), orders.runs[0].product, 1)
    assert mode.minutes_spread >= DEFAULT_MINUTES_SPREAD and mode.kw_spread < DEFAULT_KW_SPREAD


def test_a_power_that_never_changes_explains_nothing():
    quality = learner_of(sampled([(7200, 5)], 60)[0]).learnt().machines[MACHINE].quality
    assert (quality.explained_share, quality.is_poor) == (0, True)


def test_a_load_is_not_held_through_days_of_silence():
    ts = START_TS + np.array([0, 900, 1800, 11 * 86_400])
    assert Held(PowerSeries(ts, np.array([3, 9, 8, 2.0]))).kwh()[0] < 6
