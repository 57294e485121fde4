"""What the first release saved still opens. Its twelve runs are the first of `SHIFTS`."""

import json
from pathlib import Path

import pytest

from benchmarks.learning.shifts import MACHINE, Truth, draw_shifts
from tests.twin.learning.helpers import ALL_EVENTS, TWO
from twin.learning import Learner, Learnt
from twin.model.base import validate
from twin.model.scenario import Mode, Scenario

SHIFTS = draw_shifts(Truth(products=TWO, off_every=3, period_seconds=30), 24)
SHAFT_THEN = [26.25, 26.27, 20.92, 19.57, 19.67, 18.89, 11.77, 9.63, 17.25, 19.31, 14.97, 14.61]
TYPED = Mode(machine=MACHINE, minutes=10, kw=10)


def saved(name):
    folder = Path(__file__).parents[2] / "fixtures" / "learning"
    return json.loads((folder / f"{name}-format-1.json").read_text())


def test_a_saved_calibration_gives_the_modes_that_it_gave():
    learnt = validate(Learnt, saved("calibration"))
    assert learnt.mode(TYPED, "shaft", 1).profile_kw == pytest.approx(SHAFT_THEN, abs=0.006)
    longer = TYPED.model_copy(update={"minutes": 30})
    assert learnt.mode(longer, "flange", 1).minutes == pytest.approx(25.4, rel=0.02)


def test_a_saved_learner_knows_what_it_knew_and_carries_on():
    learner, then = Learner(Scenario()), validate(Learnt, saved("calibration"))
    learner.restore(saved("learner"))
    now = learner.learnt()
    for old, new in zip(then.profiles, now.profiles, strict=True):
        assert (new.label, new.runs, new.minutes, new.kwh) == (
            old.label,
            old.runs,
            old.minutes,
            old.kwh,
        )
    old, new = then.machines[MACHINE], now.machines[MACHINE]
    assert (new.idle_kw, new.off_kw, new.turn_off) == (old.idle_kw, old.off_kw, old.turn_off)
    learnt = learner.refresh(SHIFTS.history(*ALL_EVENTS), SHIFTS.end_ts)
    assert sum(profile.runs for profile in learnt.profiles) == 24
    assert learnt.mode(TYPED, "shaft", 1).minutes == 12
