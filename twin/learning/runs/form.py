"""What one run's power shows of how it is built: its lead phase and its repeating cycle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.learning.prediction.phases import RunTrace, find_lead
from twin.learning.readings import Held
from twin.learning.states.cycling import levelled
from twin.model.arrays import Floats

COURSE_CELLS = 12

_MOST_SAMPLES = 4096
_LEAST_CYCLES = 4
_LEAST_CORRELATION = 0.55
_LEAST_SWING = 0.08


class RunCycle(NamedTuple):
    """The cycle of one run."""

    seconds: float
    level_kw: float
    peak_kw: float
    swing_kw: float
    course: tuple[float, ...]
    """The power through one cycle from its sharpest rise, over its mean."""


class Form(NamedTuple):
    """One run's lead phase and cycle."""

    lead_minutes: float = 0.0
    lead_ratio: float = 1.0
    beat: RunCycle | None = None
    level_trace: str = ""
    """Its packed power with each cycle at its mean. Empty if there is no cycle."""


def means(held: Held, edges: Floats) -> Floats:
    """The mean power between each two edges, with silences bridged."""
    return (held.kwh(edges, bridged=True) * 3600 / np.diff(edges)).clip(0)


def form_of(own: Held, start_ts: float, cells: Floats) -> tuple[Form, Floats]:
    """Also the level of each of the run's `cells`, which are edges in minutes."""
    edges, level = start_ts + 60 * cells, levelled(own, np.inf, least_cycles=3)
    level_kw, beat = means(level.held, edges), None
    if period := level.usual_period():
        cycling = np.flatnonzero(level.period_seconds)
        since_ts = float(own.edges[cycling[0]])
        # The pulses may be the steps of a longer pattern.
        whole = _period_of_any_pattern(own, since_ts, float(own.edges[cycling[-1] + 1]))
        period = whole if 1.7 * period < whole < 5 * period else period
        # What is left of a last cycle is a part of a pulse, or the opening of the next run.
        if edges[-1] - own.edges[cycling[-1] + 1] < 0.75 * period:
            level_kw[edges[1:] > own.edges[cycling[-1] + 1]] = level.held.kw[cycling[-1]]
        beat = _beat(own, own.kw[cycling], level.held.kw[cycling], since_ts, period)
    else:
        since_ts = start_ts + 60 * find_lead(RunTrace(cells, level_kw))[0]
        if period := _period_of_any_pattern(own, since_ts, edges[-1]):
            level_kw = _smoothed(own, edges, since_ts, period, level_kw)
            steps = own.kw[own.edges[:-1] >= since_ts]
            beat = _beat(own, steps, np.full(len(steps), steps.mean()), since_ts, period)
    return Form(*find_lead(RunTrace(cells, level_kw)), beat), level_kw


def _period_of_any_pattern(own: Held, since_ts: float, until_ts: float) -> float:
    """By autocorrelation, for a cycle that is more than one pulse. 0 if there is none."""
    step_seconds = max(own.lag_seconds or 5, (until_ts - since_ts) / _MOST_SAMPLES)
    edges = np.arange(since_ts, until_ts, step_seconds)
    if len(edges) < 6 * _LEAST_CYCLES:
        return 0.0
    kw = means(own, edges)
    if kw.std() <= _LEAST_SWING * kw.mean():
        return 0.0
    spectrum = np.abs(np.fft.rfft(kw - kw.mean(), 2 * _MOST_SAMPLES if len(kw) > 512 else 1024))
    alike = np.fft.irfft(spectrum**2)[: len(kw) // _LEAST_CYCLES + 2]
    alike = alike / alike[0] * len(kw) / (len(kw) - np.arange(len(alike)))
    peaks = 1 + np.flatnonzero((alike[1:-1] > alike[:-2]) & (alike[1:-1] >= alike[2:]))
    peaks = peaks[np.minimum.accumulate(alike)[peaks] < 0]
    if not len(peaks) or alike[peaks].max() < _LEAST_CORRELATION:
        return 0.0
    lag = int(peaks[np.argmax(alike[peaks] >= 0.8 * alike[peaks].max())])
    before, at, after = alike[lag - 1 : lag + 2]
    between = 0.5 * (before - after) / (before - 2 * at + after)
    return round(float((lag + between) * step_seconds), 1)


def _smoothed(own: Held, edges: Floats, since_ts: float, period: float, kw: Floats) -> Floats:
    """From `since_ts` on, each cell at the mean of the cycle around it."""
    middle = (edges[:-1] + edges[1:]) / 2
    first_ts = (middle - period / 2).clip(since_ts, edges[-1] - period)
    around_kw = means(own, np.column_stack((first_ts, first_ts + period)))[:, 0]
    return np.where(middle > since_ts, around_kw, kw)


def _beat(own: Held, kw: Floats, level_kw: Floats, since_ts: float, period: float) -> RunCycle:
    edges = since_ts + period * np.arange(2 * COURSE_CELLS + 1) / COURSE_CELLS
    course = means(own, edges).reshape(2, -1).mean(axis=0)
    course = np.roll(course, -int(np.argmax(course - np.roll(course, 2)))) / (course.mean() or 1)
    figures = np.round([level_kw.mean(), np.quantile(kw, 0.98), (kw - level_kw).std()], 4).clip(0)
    level, peak, swing = figures.tolist()
    return RunCycle(period, level, peak, swing, tuple(course.round(3).tolist()))
