"""A run is a fixed part and a part that grows with the order."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.learning.orders import OVEN, Duty, Workplace, draw_orders
from tests.twin.learning.helpers import learner_of, learner_of_orders, mean_kw, sampled
from twin.history import MemoryHistory
from twin.learning import Learner, Learnt
from twin.model.base import validate
from twin.model.scenario import Mode, Scenario
from twin.telemetry import Event

MILL = Workplace(period_seconds=20)
EXACT = replace(MILL, minutes_spread=0, kw_spread=0)


def typed(minutes, kw=20, machine="mill"):
    return Mode(machine=machine, minutes=minutes, kw=kw)


def learnt_with_jobs(orders, *others):
    machines = [{"id": orders.runs[0].machine}, *others]
    return learner_of_orders(orders, None, {"machines": machines, "jobs": orders.jobs()}).learnt()


def test_a_larger_order_is_as_much_longer_and_hungrier_as_the_others_were():
    learnt = learnt_with_jobs(draw_orders(replace(EXACT, slower=1.2, lead_minutes=0), 14))
    saved = validate(Learnt, learnt.model_dump(mode="json"))
    mode = saved.mode(typed(200), "gear", 1)
    assert (mode.minutes, mean_kw(mode)) == pytest.approx((240, 26), rel=0.005)


@pytest.mark.parametrize("minutes", [10, 300])
def test_a_set_up_keeps_its_length_in_an_order_of_any_size(minutes):
    mode = learnt_with_jobs(draw_orders(EXACT, 8)).mode(typed(minutes), "gear", 1)
    assert mode.minutes == pytest.approx(1.1 * minutes, rel=0.01)
    assert mode.profile_kw[:3] == pytest.approx([8] * 3, rel=0.08)
    assert mode.profile_kw[5:] == pytest.approx([26] * len(mode.profile_kw[5:]), rel=0.05)


def test_a_heat_up_may_keep_its_share_and_the_hold_is_one_level():
    oven = replace(OVEN, typed_fixed_minutes=50, typed_minutes_each=1, period_seconds=20)
    learnt = learnt_with_jobs(draw_orders(oven, 8))
    kw = np.array(learnt.mode(typed(300, 60, "oven"), "gear", 1).profile_kw)
    assert np.mean(kw > 80) == pytest.approx(0.3, abs=0.04)
    assert kw[len(kw) // 2 : -10] == pytest.approx(oven.then.mean_kw, rel=0.1)
    cycle = learnt.machines["oven"].work_cycle
    assert (cycle.seconds, cycle.peak_kw, cycle.course) == (400, pytest.approx(100, 0.06), None)


def test_a_set_up_that_is_typed_too_short_weighs_more_in_small_orders():
    orders = draw_orders(replace(EXACT, slower=1, typed_fixed_minutes=20), 10)
    runs = [run._replace(mode=typed(run.mode.minutes - 15)) for run in orders.runs]
    learnt = learnt_with_jobs(orders._replace(runs=runs))
    found = [learnt.mode(typed(minutes), "gear", 1).minutes for minutes in (20, 200)]
    assert found == pytest.approx([35, 215], rel=0.04)


def test_a_new_product_and_a_sister_gain_from_the_runs_with_wider_spreads():
    orders = draw_orders(MILL, 10)
    machines = [{"id": "mill", "group": "mills"}, {"id": "sister", "group": "mills"}, {"id": "saw"}]
    scenario = {"machines": machines, "jobs": orders.jobs()}
    learnt = learner_of_orders(orders, None, scenario).learnt()
    known = learnt.mode(typed(60), "gear", 1)
    for mode, product in ((typed(60), "pin"), (typed(60, machine="sister"), "gear")):
        other = learnt.mode(mode, product, 1)
        assert (other.minutes, mean_kw(other)) == pytest.approx((66, mean_kw(known)), rel=0.07)
        assert other.profile_kw[0] < 0.4 * other.profile_kw[20]
        assert other.minutes_spread > known.minutes_spread
        assert other.kw_spread > 1.5 * known.kw_spread
    assert learnt.mode(typed(60, 5, "saw"), "gear", 1).kw == 5


def test_spreads_narrow_and_the_bands_cover_from_the_first_run_on():
    place, scores = replace(MILL, minutes_spread=0.08, period_seconds=60), []
    for seed in range(12):
        orders = draw_orders(replace(place, slower=0.9 + seed / 40), 7, seed)
        history, learner = MemoryHistory({"mill": orders.power}), Learner(Scenario())
        for done, run in zip(orders.runs, orders.runs[1:], strict=False):
            mode = learner.refresh(history, run.start_ts, tracked=[done]).mode(run.mode, "gear", 1)
            away = np.log((run.end_ts - run.start_ts) / 60 / mode.minutes)
            scores.append((abs(away) <= 1.645 * mode.minutes_spread, mode.minutes_spread))
    covered, spreads = np.reshape(scores, (12, 6, 2)).T
    assert 0.83 <= covered.mean() <= 0.97
    assert spreads[0].mean() > 1.3 * spreads[-1].mean() > 1.3 * 0.07


def test_quantities_alone_give_the_time_and_energy_of_a_piece():
    orders = draw_orders(replace(EXACT, slower=1), 8)
    learnt = learner_of_orders(orders).learnt()
    (profile,), pieces = learnt.profiles, sum(run.quantity for run in orders.runs)
    assert profile.growth.per == "piece"
    assert profile.growth.model_dump(exclude={"per"}) == pytest.approx(
        {
            "fixed_minutes": 6,
            "minutes_each": 0.8,
            "fixed_kwh": (4 * 8 + 2 * 26) / 60,
            "kwh_each": 0.8 * 26 / 60,
        },
        rel=0.05,
    )
    assert profile.kwh_per_piece == pytest.approx(sum(orders.kwh) / pieces, rel=0.01)
    assert learnt.mode(typed(100), "gear", 1, quantity=300).minutes == pytest.approx(246, rel=0.01)


def test_a_routing_gives_the_typed_size_of_orders_that_are_long_gone():
    mode = {"machine": "mill", "minutes": 6, "minutes_each": 0.8, "kw": 20}
    routing = {"product": "gear", "operations": [{"id": "0001", "modes": [mode]}]}
    scenario = {"machines": [{"id": "mill"}], "routings": [routing]}
    learnt = learner_of_orders(draw_orders(EXACT, 6), None, scenario).learnt()
    assert learnt.mode(typed(200), "gear", 1).minutes == pytest.approx(220, rel=0.01)


def test_runs_of_unknown_sizes_give_their_power_and_leave_the_typed_length():
    orders = draw_orders(EXACT, 10)
    events = [event._replace(quantity=None) for event in orders.events()]
    mode = learner_of_orders(orders, events).learnt().mode(typed(45), "gear", 1)
    assert (mode.minutes, mode.profile_kw[20]) == pytest.approx((45, 26), rel=0.02)


def test_a_typed_value_that_was_corrected_by_hand_is_not_corrected_again():
    alike = replace(EXACT, typed_fixed_minutes=20, typed_minutes_each=0, slower=1.5, lead_minutes=0)
    mode = learnt_with_jobs(draw_orders(alike, 5)).mode(typed(30, 26), "gear", 1)
    assert (mode.minutes, mean_kw(mode)) == pytest.approx((30, 26), rel=0.01)


def test_the_cycle_of_a_piece_is_found_and_repeated_for_each_piece():
    pieces = replace(
        EXACT,
        typed_fixed_minutes=4,
        typed_minutes_each=5,
        slower=1,
        quantities=(6, 20),
        then=Duty(10, 40, 0.4),
        per_piece=True,
    )
    learnt = learnt_with_jobs(draw_orders(pieces, 6))
    cycle = learnt.profiles[0].cycle
    assert (cycle.seconds, cycle.kwh) == pytest.approx((300, 22 / 12), rel=0.03)
    kw = np.array(learnt.mode(typed(154), "gear", 1, quantity=30).profile_kw)
    assert np.count_nonzero(np.diff((kw > 25).astype(int)) == 1) == 30
    assert kw.max() == pytest.approx(40, rel=0.1)


def test_a_cycle_of_several_steps_is_found_too():
    piece = [(20, 9), (10, 14), (35, 8), (15, 16), (10, 11)]
    power, _ = sampled([(900, 2), *piece * 30, (900, 2)])
    assert learner_of(power).learnt().profiles[0].cycle.seconds == pytest.approx(90, abs=1)


def test_pulses_that_a_programme_has_in_every_run_stay_in_its_profile():
    power, edges = sampled([(600, 1), *[(120, 30), (180, 8)] * 5] * 4 + [(600, 1)], 20)
    events = [Event("lathe", ts, "started") for ts in edges[1:-1:11]]
    events += [Event("lathe", ts, "finished") for ts in edges[11::11]]
    (profile,) = learner_of(power, events).learnt().profiles
    assert profile.profile_kw == pytest.approx([30, 30, 8, 8, 8] * 5, rel=0.08)
