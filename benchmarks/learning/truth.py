"""Simulated machines: what is learnt from ten runs and ten restarts, against the truth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.learning.report import line
from benchmarks.learning.shifts import MACHINE, Truth, draw_shifts
from twin.learning import Learner
from twin.model.scenario import Scenario

_SEEDS = 20
_METERS = {
    "10 s samples": Truth(),
    "60 s means": Truth(period_seconds=60, meter="means"),
    "on change": Truth(meter="changes"),
}
_EVENTS = {
    "all events": ("started", "finished", "off", "on"),
    "job events": ("started", "finished"),
    "power alone": (),
}
_MOST_PERCENT = np.array([2, 2, 10])


def report() -> Iterator[str]:
    for meter, truth in _METERS.items():
        for told, kinds in _EVENTS.items():
            errors = [_errors(replace(truth, off_every=1), kinds, seed) for seed in range(_SEEDS)]
            worst = 100 * np.max(errors, axis=0)
            figure = "job energy {:.1f} %, idle {:.1f} %, restart {:.1f} %".format(*worst)
            name = f"worst of {_SEEDS}, {meter}, {told}"
            yield line(name, figure, "2, 2, 10 %", bool(np.all(worst <= _MOST_PERCENT)))


def _errors(truth: Truth, kinds: tuple[str, ...], seed: int) -> list[float]:
    """Job energy is held against the mean of the ten runs: their own scatter is not an error."""
    shifts = draw_shifts(truth, 10, seed)
    learnt = Learner(Scenario()).refresh(shifts.history(*kinds), shifts.end_ts)
    machine = learnt.machines[MACHINE]
    pairs = (
        (
            learnt.profiles[0].kwh if learnt.profiles else 0,
            np.mean([run.kwh for run in shifts.runs]),
        ),
        (machine.idle_kw or 0, truth.idle_kw),
        (machine.turn_off.kwh if machine.turn_off else 0, truth.restart_kwh),
    )
    return [float(abs(found / true - 1)) for found, true in pairs]
