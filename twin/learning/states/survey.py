"""Finds a machine's levels, also where its power pulses or its meter flickers."""

from __future__ import annotations

import math

import numpy as np

from twin.learning.readings import Held
from twin.learning.records import Levels
from twin.learning.states import spans
from twin.learning.states.bursts import find_runs
from twin.learning.states.coarse import coarse_step_kw, levels_below_a_step, steadied
from twin.learning.states.cycling import Levelled, levelled
from twin.learning.states.levels import Labels, find_levels, typed_levels
from twin.model.scenario import Machine

_LONGEST_GAP_SECONDS = 1800


def survey_levels(
    held: Held, typed: Machine, labels: Labels | None, longest_pulse_seconds: float
) -> Levels | None:
    """None when the readings do not show both rest and work."""
    step_kw = coarse_step_kw(held)
    held = steadied(held, step_kw) if step_kw else held

    def levels_of(power: Held, labels: Labels | None) -> Levels | None:
        below = levels_below_a_step(power, step_kw) if step_kw else None
        levels = below or find_levels(power, typed, labels)
        return levels and levels.model_copy(update={"step_kw": step_kw})

    level = levelled(held, longest_pulse_seconds)
    if period := level.usual_period():
        levels = levels_of(_without_stray_gaps(level, period), labels and _widened(labels, period))
        if levels is None and typed.idle_kw:
            levels = typed_levels(typed)
        # With nothing but like pulses, they are the machine's work.
        if levels is not None:
            return levels.model_copy(
                update={
                    "cycle_seconds": period,
                    "pulse_seconds": min(period, longest_pulse_seconds),
                    "pause_seconds": max(levels.pause_seconds, _gap_at_work(held, level, levels)),
                }
            )
    levels = levels_of(held, labels)
    if levels and _pulses_at_rest(held, levels, typed.idle_kw, longest_pulse_seconds):
        # What looked like being off was then only the gap between pulses.
        off_below_kw = None if levels.idle_kw is None else levels.off_below_kw
        return levels.model_copy(
            update={"pulse_seconds": longest_pulse_seconds, "off_below_kw": off_below_kw}
        )
    return levels


def _widened(labels: Labels, period: float) -> Labels:
    """The mean of a run's first and last cycle spills over its edges."""
    return labels._replace(working=spans.union(labels.working + np.array([-period, period])))


def _gap_at_work(held: Held, level: Levelled, levels: Levels) -> float:
    """How long the gap between two pulses may be, if it pulses only at work and down to rest.

    Cycles are not always regular enough to be levelled, and such a gap must not end the run.
    """
    seconds = held.seconds * (level.period_seconds > 0)
    at_work = level.held.kw > levels.working_above_kw
    if seconds[at_work].sum() < 0.9 * seconds.sum():
        return 0.0
    gap_share = seconds[held.kw <= levels.working_above_kw].sum() / seconds.sum()
    return round(float(min(_LONGEST_GAP_SECONDS, 3 * gap_share * level.usual_period())))


def _without_stray_gaps(level: Levelled, period: float) -> Held:
    """A gap between two pulses that are in no regular row is not a level of rest."""
    held = level.held
    low = spans.where(held, held.kw < 0.85 * held.kw[level.period_seconds > 0].min())
    return held.without(spans.steps_in(held, low[spans.lengths(low) < period]))


def _pulses_at_rest(held: Held, levels: Levels, typed_kw: float, longest_seconds: float) -> bool:
    """Whether the short bursts are what the rest lacks of the typed idle power."""
    if not typed_kw or (levels.idle_kw or 0) > 0.87 * typed_kw:
        return False
    found = find_runs(held, levels)
    apart_kw = []
    for work in (found, found[spans.lengths(found) > longest_seconds]):
        rest = spans.outside(work, held.edges[0], held.edges[-1])
        kw = held.kwh(rest).sum() * 3600 / max(1, held.known_seconds(rest).sum())
        apart_kw.append(abs(math.log(max(kw, 1e-6) / typed_kw)))
    return bool(apart_kw[1] < min(0.7, apart_kw[0]))
