"""Meters whose smallest step is a good part of the load, as when they count whole kWh.

Such a meter shows 0.4 of a step as 0, 1, 0, 0, 1. Single readings then say little, but their
running sum is never more than one count from the truth.
"""

from __future__ import annotations

import numpy as np

from twin.learning.readings import Held, running_sum
from twin.learning.records import Levels
from twin.learning.states import spans
from twin.learning.states.bursts import with_run_habits

_MOST_STEPS = 12
"""A meter is coarse if the machine's usual high power is no more than so many steps."""
_SLACK_COUNTS = 0.8
_MOST_RESTING_SHARE = 0.13
_WORK_SHARE = 0.7
"""Below one step, work is told from rest at this share of the usual power at work."""


def coarse_step_kw(held: Held) -> float:
    """The meter's step, if its readings flicker by one. Else 0."""
    kw = held.kw[held.known][-20_000:]
    if len(kw) < 30 or not (kw > 0).any():
        return 0.0
    changes = np.diff(kw)
    moves = changes[changes != 0]
    if len(moves) < 12:
        return 0.0
    step_kw = float(np.quantile(np.abs(moves), 0.25, method="lower"))
    steps = kw / step_kw
    whole = np.mean(np.abs(steps - steps.round()) < 0.02) > 0.9
    if not whole or np.quantile(steps[kw > 0], 0.9) > _MOST_STEPS:
        return 0.0
    # One step there and straight back. A load that really switches stays for several readings.
    single = np.abs(np.abs(changes) - step_kw) < 0.05 * step_kw
    flickers = single[1:] & single[:-1] & (changes[1:] * changes[:-1] < 0)
    return step_kw if flickers.sum() > 0.25 * len(moves) and held.lag_seconds else 0.0


def steadied(held: Held, step_kw: float) -> Held:
    """The steadiest power that such a meter could have shown in this way."""
    from twin.learning.states.taut_string import pull_taut

    counted = held.seconds > 1e-3
    seconds, rates = held.seconds[counted], np.zeros(np.count_nonzero(counted))
    slack = _SLACK_COUNTS * step_kw * held.lag_seconds
    pull_taut(running_sum(seconds), running_sum(seconds * held.kw[counted]), slack, rates)
    kw = held.kw.copy()
    kw[counted] = rates
    return held.with_power(kw)


def levels_below_a_step(steady: Held, step_kw: float) -> Levels | None:
    """For a machine that rests below one step, where off cannot be told from idle."""
    kw, seconds = steady.kw, steady.seconds
    lowest_kw, high_kw = (spans.quantile(kw, seconds, share) for share in (0.02, 0.99))
    raised = seconds * (kw > lowest_kw + 0.3 * (high_kw - lowest_kw))
    if lowest_kw >= step_kw or high_kw < 2 * lowest_kw or not raised.any():
        return None
    above_kw = min(_WORK_SHARE * spans.quantile(kw, raised, 0.5), lowest_kw + 1.2 * step_kw)
    # A long hold is lighter than the heat-up, but holds too much of the energy to be rest.
    kwh = seconds * (kw - lowest_kw).clip(0)
    while kwh[kw <= above_kw].sum() > _MOST_RESTING_SHARE * kwh.sum():
        above_kw = _WORK_SHARE * spans.quantile(kw, kwh * (kw <= above_kw), 0.3)
    resting = seconds * (kw <= above_kw)
    if not resting.any():
        return None
    idle_kw = float(np.average(kw, weights=resting))
    levels = Levels(idle_kw=idle_kw, working_above_kw=above_kw, high_kw=high_kw)
    return with_run_habits(steady, levels)
