import subprocess
import sys

import pytest

from benchmarks.learning.shifts import MACHINE, SHAFT, Truth, draw_shifts
from tests.support.commands import environment
from tests.support.scenarios import job
from tests.twin.learning.helpers import ALL_EVENTS, JOB_EVENTS, TWO, learn, learner_of
from twin.learning import Learnt
from twin.model.base import validate
from twin.model.compile import compile_problem
from twin.model.jobs import DEFAULT_MINUTES_SPREAD
from twin.model.scenario import Machine, Mode, Scenario

EXACT = Truth(minutes_spread=0, kw_spread=0, meter_noise=0)
TYPED = Mode(machine=MACHINE, minutes=22, kw=10)


def test_nothing_learnt_leaves_typed_values_and_fills_the_spreads():
    mode = Learnt().mode(TYPED, "shaft", 1)
    assert (mode.minutes, mode.kw, mode.minutes_spread) == (22, 10, DEFAULT_MINUTES_SPREAD)


def test_a_mode_moves_from_typed_to_learnt_as_runs_accumulate():
    modes = [
        learn(draw_shifts(EXACT, runs), *JOB_EVENTS).mode(TYPED, "shaft", 1) for runs in (1, 3, 9)
    ]
    assert [mode.minutes for mode in modes] == pytest.approx([16, 12.3, 12], abs=0.1)
    assert modes[2].profile_kw == pytest.approx(SHAFT, rel=0.03)
    assert modes[0].minutes_spread > modes[1].minutes_spread > modes[2].minutes_spread > 0


def test_another_product_operation_or_speed_keeps_its_typed_values():
    learnt = learn(draw_shifts(EXACT, 6), *JOB_EVENTS)
    slow = TYPED.model_copy(update={"speed": "slow"})
    for mode, product, operation in ((TYPED, "flange", 1), (TYPED, "shaft", 2), (slow, "shaft", 1)):
        assert learnt.mode(mode, product, operation).minutes == 22


def test_each_speed_gets_a_profile_of_its_own():
    shifts = draw_shifts(Truth(products=TWO, minutes_spread=0), 12)
    events = [event._replace(product="part") for event in shifts.events]
    modes = [
        {"machine": MACHINE, "speed": "slow", "minutes": 22, "kw": 10},
        {"machine": MACHINE, "speed": "fast", "minutes": 10, "kw": 20},
    ]
    order = {"id": "A", "product": "part", "operations": [{"modes": modes}]}
    learnt = learner_of(
        shifts.power, events, {"machines": [{"id": MACHINE}], "jobs": [order]}
    ).learnt()
    assert [learnt.mode(Mode(**mode), "part", 1).minutes for mode in modes] == [25, 12]


@pytest.mark.parametrize("typed_jobs", [[], ["J0"], ["another id"]])
def test_events_with_no_product_still_serve_the_machines_only_work(typed_jobs):
    shifts = draw_shifts(EXACT, 6)
    jobs = [job(name, (MACHINE, 22, 10), product="shaft") for name in typed_jobs]
    events = [event._replace(product=None) for event in shifts.events]
    learnt = learner_of(
        shifts.power, events, {"machines": [{"id": MACHINE}], "jobs": jobs}
    ).learnt()
    assert learnt.mode(TYPED, "shaft", 1).minutes == 12


def test_jobs_with_no_product_are_told_apart_by_their_typed_modes():
    shifts = draw_shifts(Truth(products=TWO, minutes_spread=0), 10)
    jobs = [job(f"J{n}", (MACHINE, 20 if n % 2 else 10, 10)) for n in range(10)]
    document = {"machines": [{"id": MACHINE}], "jobs": jobs}
    events = [event._replace(product=None) for event in shifts.events]
    applied = (
        learner_of(shifts.power, events, document).learnt().apply(validate(Scenario, document))
    )
    assert compile_problem(applied).modes.steps.tolist() == [12, 25] * 5


def test_a_machine_never_gains_a_turn_off_and_keeps_what_was_not_seen():
    switched = learn(draw_shifts(Truth(off_every=1), 8), *ALL_EVENTS)
    typed = Machine(id=MACHINE, idle_kw=3, off_kw=0.5, turn_off={"kwh": 2, "min_gap_minutes": 30})
    assert switched.machine(Machine(id=MACHINE)).turn_off is None
    rule = switched.machine(typed).turn_off
    assert (rule.kwh, rule.minutes, rule.min_gap_minutes) == pytest.approx((0.6, 5, 30), rel=0.02)
    never_off = learn(draw_shifts(Truth(), 8), *JOB_EVENTS).machine(typed)
    assert (never_off.off_kw, never_off.turn_off) == (0.5, typed.turn_off)
    assert never_off.idle_kw == pytest.approx(2.2, rel=0.01)


@pytest.mark.parametrize("runs", range(1, 7))
def test_an_applied_scenario_is_valid_and_keeps_the_learnt_energy(runs):
    learnt = learn(
        draw_shifts(Truth(products={"shaft": (9, 5, 7)}, minutes_spread=0.1), runs, runs),
        *JOB_EVENTS,
    )
    document = {
        "machines": [{"id": MACHINE}],
        "jobs": [job("A", (MACHINE, 2.5, 6), product="shaft")],
    }
    applied = validate(Scenario, learnt.apply(validate(Scenario, document)).model_dump(mode="json"))
    kwh = compile_problem(applied).modes.kwh[0]
    assert kwh == pytest.approx(learnt.profiles[0].kwh, rel=0.01 if runs >= 5 else 0.35)


def test_the_result_types_load_without_numba():
    code = "import sys, twin.learning; sys.exit('numba' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], env=environment(), check=False).returncode == 0
    )
