"""Runs that the controller hands over, and machines with a thermostat."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.learning.orders import OVEN, Duty, Workplace, draw_orders
from tests.twin.learning.helpers import learner_of_orders, mean_kw
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import PowerSeries

MILL = Workplace(period_seconds=30, products=("a", "b"))
OVENS = {"machines": [{"id": name, "idle_kw": 12} for name in ("oven", "second oven")]}


def edges(runs):
    return np.array([(run.start_ts, run.end_ts) for run in runs])


def test_the_first_run_of_one_oven_serves_its_sister_and_another_product():
    orders = draw_orders(OVEN, 1)
    typed = orders.runs[0].mode.model_copy(update={"machine": "second oven"})
    learner = Learner(validate(Scenario, OVENS))
    idling = draw_orders(OVEN, 1, seed=1).power
    history = MemoryHistory({"oven": orders.power, "second oven": idling})
    learnt = learner.refresh(history, orders.runs[0].end_ts + 60, tracked=orders.runs)
    mode = learnt.mode(typed, "another product", 3)
    assert (mode.profile_kw[5], mode.profile_kw[-5]) == pytest.approx((100, 41), rel=0.12)


@pytest.mark.parametrize("typed", [OVENS, None], ids=["typed", "untyped"])
@pytest.mark.parametrize("told", ["tracked", "bookings", "late bookings", "nothing"])
def test_a_thermostat_at_rest_is_one_level_and_its_pulses_are_no_runs(told, typed):
    orders = draw_orders(replace(OVEN, period_seconds=20), 6)
    events = orders.events(late_minutes=4 * ("late" in told)) if "bookings" in told else []
    learner = learner_of_orders(orders, events, typed, orders.runs if told == "tracked" else ())
    oven = learner.learnt().machines["oven"]
    found = (oven.idle_kw, oven.idle_peak_kw, oven.idle_cycle_seconds)
    assert found == pytest.approx((OVEN.idle.mean_kw, 45, 400), rel=0.06)
    assert (oven.off_kw, oven.turn_off) == (None, None)
    assert edges(learner.runs()) == pytest.approx(edges(orders.runs), abs=400)


@pytest.mark.parametrize("minutes", [15, 30, 60, 120])
def test_a_thermostats_first_hours_never_give_a_far_wrong_idle_power(minutes):
    for seed in range(4):
        power = draw_orders(replace(OVEN, gap_minutes=(0, 30)), 2, seed).power
        learner = Learner(validate(Scenario, OVENS))
        learnt = learner.refresh(MemoryHistory({"oven": power}), power.ts[0] + 60 * minutes)
        used = learnt.machine(validate(Scenario, OVENS).machines[0])
        assert used.idle_kw == pytest.approx(12, rel=0.3)


def test_the_holding_phase_of_a_run_that_is_still_going_is_not_learnt_as_idling():
    orders = draw_orders(replace(OVEN, gap_minutes=(0, 0), period_seconds=20), 2)
    first, second = orders.runs
    busy = orders.power.ts >= first.start_ts
    power = PowerSeries(orders.power.ts[busy], orders.power.kw[busy])
    scenario = validate(Scenario, OVENS)
    learnt = Learner(scenario).refresh(
        MemoryHistory({"oven": power}), second.end_ts - 60, tracked=[first]
    )
    assert learnt.machine(scenario.machines[0]).idle_kw == pytest.approx(12, rel=0.3)


def test_tracked_runs_take_the_place_of_wrong_events_and_have_their_edges_mended():
    orders, draw = draw_orders(MILL, 8), np.random.default_rng(0)
    tracked = [
        run._replace(start_ts=run.start_ts + draw.uniform(-80, 80), end_ts=run.end_ts + 50)
        for run in orders.runs
    ]
    events = [event._replace(product="wrong") for event in orders.events(15, lost_share=0.3)]
    runs = learner_of_orders(orders, events, None, tracked).runs()
    assert [run.product for run in runs] == ["a", "b"] * 4
    assert edges(runs) == pytest.approx(edges(orders.runs), abs=30)


def test_a_run_that_is_handed_over_again_counts_once_also_across_a_restart():
    orders = draw_orders(MILL, 10)
    history, learner = MemoryHistory({"mill": orders.power}), Learner(Scenario())
    for run in orders.runs:
        guess = run._replace(job="guess", product="c", start_ts=run.start_ts + 200, confirmed=False)
        learner.refresh(history, run.end_ts + 60, tracked=[guess])
        learner.refresh(history, run.end_ts + 120, tracked=[run])
        snapshot, learner = json.dumps(learner.snapshot()), Learner(Scenario())
        learner.restore(json.loads(snapshot))
        learnt = learner.refresh(history, run.end_ts + 170, tracked=[run])
    assert [(each.product, each.runs) for each in learnt.profiles] == [("a", 5), ("b", 5)]
    assert [run.kwh for run in learner.runs()] == pytest.approx(orders.kwh, rel=0.03)


def test_a_run_that_is_handed_over_while_the_store_is_down_is_not_lost():
    orders = draw_orders(MILL, 1)
    learner, now_ts = Learner(Scenario()), orders.power.ts[-1]
    learner.refresh(MemoryHistory({}), now_ts, tracked=orders.runs)
    (profile,) = learner.refresh(MemoryHistory({"mill": orders.power}), now_ts + 1).profiles
    assert profile.product == "a"


def test_a_run_that_was_presumed_to_be_the_wrong_job_does_not_mislead():
    orders = draw_orders(replace(MILL, products=("a", "b", "c", "d")), 4)
    *right, last = [run._replace(confirmed=False) for run in orders.runs]
    wrong = last._replace(mode=last.mode.model_copy(update={"minutes": 5 * last.mode.minutes}))
    learnt = learner_of_orders(orders, [], None, [*right, wrong]).learnt()
    assert learnt.mode(last.mode, "d", 1).minutes == pytest.approx(1.1 * last.mode.minutes, 0.1)


@pytest.mark.parametrize("hold", [OVEN.then, Duty(40)], ids=["pulsed", "steady"])
def test_the_opening_of_the_next_run_is_not_learnt_as_a_runs_end(hold):
    orders = draw_orders(replace(OVEN, then=hold, gap_minutes=(0, 0), period_seconds=20), 6)
    tracked = [run._replace(end_ts=run.end_ts + 70) for run in orders.runs[:5]]
    (profile,) = [
        p for p in learner_of_orders(orders, [], OVENS, tracked).learnt().profiles if p.product
    ]
    assert max(profile.drawn_kw[-10:]) < 48


@pytest.mark.parametrize(("later_sizes", "gain"), [((70, 120), 1), ((15, 55), 1.3)])
@pytest.mark.parametrize("known", ["typed", "counted", "both in turn"])
def test_larger_orders_are_no_drift_but_more_power_is(known, later_sizes, gain):
    small, large = (
        draw_orders(replace(MILL, products=("a",), quantities=sizes), 10)
        for sizes in ((15, 45), later_sizes)
    )
    shift = small.power.ts[-1] + 30 - large.power.ts[0]
    power = PowerSeries(
        np.append(small.power.ts, large.power.ts + shift),
        np.append(small.power.kw, gain * large.power.kw),
    )
    later = [
        run._replace(
            job=f"later {run.job}", start_ts=run.start_ts + shift, end_ts=run.end_ts + shift
        )
        for run in large.runs
    ]
    orders = small._replace(power=power, runs=small.runs + later)
    tracked = {"typed": orders.runs, "counted": [], "both in turn": later}[known]
    assert len(learner_of_orders(orders, None, None, tracked).learnt().drifts) == (gain > 1)


def test_the_same_objects_are_returned_while_nothing_changes():
    places = [replace(MILL, gap_minutes=(200, 200)), replace(MILL, name="saw", typed_kw=5)]
    mill, saw = (draw_orders(place, 4) for place in places)
    history, learner = MemoryHistory({"mill": mill.power, "saw": saw.power}), Learner(Scenario())
    now_ts, run = mill.runs[1].end_ts + 3600, mill.runs[0]
    first = learner.refresh(history, now_ts, tracked=[*mill.runs[:2], *saw.runs[:3]])
    mode = first.mode(run.mode, "a", 1)
    assert mean_kw(mode) > 20
    assert all(learner.refresh(history, now_ts + 300 * n) is first for n in range(1, 15))
    later = learner.refresh(history, now_ts + 4500, tracked=saw.runs[3:])
    assert later is not first
    assert later.mode(run.mode, "a", 1) is mode
