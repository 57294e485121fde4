"""The power that some runs share, minute by minute, with its peaks left standing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from twin.learning.prediction.phases import RunTrace
from twin.learning.readings import minute_edges, rebin, running_sum
from twin.model.arrays import Floats

_MOST_CELLS = 240
_BAND_SHARE = 0.25
_BEND_SHARE = 0.1
_NOISE_SHARE = 0.025
"""A single run's highest minute stands about this far above its level from noise alone."""


def shared_shape(runs: Sequence[RunTrace], minutes: float, kwh: float) -> Floats:
    """The mean power of each minute of a run of this length and energy."""
    edges = minute_edges(minutes)
    cell_edges, cells_kw = _barycentre(runs, int(min(_MOST_CELLS, max(3, round(3 * minutes)))))
    kw, whole = rebin(cell_edges * minutes, cells_kw, edges), int(minutes)
    if whole:
        kw[:whole] = _with_usual_heights(kw[:whole], runs)
    kw *= np.diff(edges)
    if not kw.any():
        return np.diff(edges) * kwh * 60 / minutes
    # What is missing or over goes mostly to the lower minutes, which leaves the peak as it is.
    give = kw * (1.1 - kw / kw.max())
    kw = np.maximum(kw + (kwh * 60 - kw.sum()) * give / give.sum(), 0.5 * kw)
    return kw * (kwh * 60 / kw.sum())


def _barycentre(runs: Sequence[RunTrace], cells: int) -> tuple[Floats, Floats]:
    """Edges from 0 to 1 and the power between them (after Petitjean, Ketterlin, Gançarski, 2011).

    Each phase gets the mean of its lengths and the median of its powers, wherever it fell in a run.
    """
    from twin.learning.runs.warping import warp

    even = np.linspace(0, 1, cells + 1)
    traces = np.array([run.means(even * run.minutes) for run in runs])
    template = traces[np.abs(traces - np.median(traces, axis=0)).sum(axis=1).argmin()]
    band, bend_cost = int(_BAND_SHARE * cells) + 1, _BEND_SHARE * float(traces.mean())
    for _ in range(2):
        values, widths = np.zeros_like(traces), np.zeros_like(traces)
        warp(template, traces, band, bend_cost, values, widths)
        template = np.median(values, axis=0)
    return running_sum(widths.mean(axis=0)) / cells, template


def _with_usual_heights(kw: Floats, runs: Sequence[RunTrace]) -> Floats:
    """Give the highest minute the runs' median highest minute, the second the second, and so on.

    Alignment cannot line up bursts that come at random, and the grid of minutes can cut one in two.
    """
    ranks = np.linspace(0, 1, len(kw))
    curves = []
    for run in runs:
        own_kw = np.sort(run.means(np.arange(max(1, int(run.minutes)) + 1.0)))[::-1]
        curves.append(np.interp(ranks, np.linspace(0, 1, len(own_kw)), own_kw))
    usual_kw = np.empty(len(kw))
    usual_kw[np.argsort(-kw, kind="stable")] = np.median(curves, axis=0)
    return kw.clip(usual_kw * (1 - _NOISE_SHARE), usual_kw * (1 + _NOISE_SHARE))
