"""A run as a lead phase, such as set-up or heat-up, and a part that grows with the order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from twin.learning.readings import rebin, running_sum
from twin.learning.records import Cycle, Sample
from twin.model.arrays import Floats

_LONGEST_LEAD_SHARE = 0.65
_WORKING_SHARE = 1 / 3
"""A heavy phase that fills so much of the first runs is taken to grow with the order, as a melt
does. To take it for a fixed warm-up would understate a larger order."""
_LEAST_STEP = 0.15
"""A lead phase differs from the rest by at least this share of the higher power."""
_LEAST_EXPLAINED = 0.35
_MOST_RATIO = 50.0


class Lead(NamedTuple):
    """The first phase of a work's runs. It lasts `minutes`, or `share` of the run."""

    minutes: float = 0.0
    share: float = 0.0
    ratio: float = 1.0
    """Its power over the power of the rest."""

    def length(self, run_minutes: float) -> float:
        """Its minutes in a run of this length."""
        return min(self.minutes + self.share * run_minutes, 0.9 * run_minutes)

    def gain(self, run_minutes: float) -> float:
        """Such a run's mean power over the power of the part that grows."""
        return 1 + (self.ratio - 1) * self.length(run_minutes) / run_minutes


class RunTrace(NamedTuple):
    """Power in steps: `kw[i]` from minute `edges[i]` to `edges[i + 1]`."""

    edges: Floats
    kw: Floats

    @property
    def minutes(self) -> float:
        return float(self.edges[-1])

    def means(self, edges: Floats) -> Floats:
        """The mean power between any edges."""
        return rebin(self.edges, self.kw, edges).clip(0)

    def resized(self, minutes: float, lead: Lead) -> RunTrace:
        """For a run of another length, in which the lead phase is not stretched with the rest."""
        was = (0, lead.length(self.minutes), self.minutes)
        return RunTrace(np.interp(self.edges, was, (0, lead.length(minutes), minutes)), self.kw)


def two_levels(lead: Lead, minutes: float) -> RunTrace:
    """A run that is nothing but its lead phase and a steady 1 kW."""
    return RunTrace(np.array([0, lead.length(minutes), minutes]), np.array([lead.ratio, 1.0]))


def in_pieces(cycle: Cycle, lead: Lead, minutes: float, quantity: float | None) -> RunTrace:
    """A run that is its lead phase and then one cycle for each piece, about a level of 1 kW."""
    since = lead.length(minutes)
    pieces = max(1, round(quantity or (minutes - since) * 60 / cycle.seconds))
    if not cycle.course or pieces > minutes - since:  # They are lost in the minutes' means.
        return two_levels(lead, minutes)
    edges = np.linspace(since, minutes, pieces * len(cycle.course) + 1)
    return RunTrace(np.append(0, edges), np.append(lead.ratio, np.tile(cycle.course, pieces)))


def find_lead(trace: RunTrace) -> tuple[float, float]:
    """The minutes and the ratio of one run's lead phase: the step that explains most of it."""
    edges, kw = trace
    widths = np.diff(edges)
    so_far, minutes = running_sum(kw * widths), trace.minutes
    cuts = edges[1 : np.searchsorted(edges, _LONGEST_LEAD_SHARE * minutes)]
    if not len(cuts):
        return 0.0, 1.0
    mean_kw, before = so_far[-1] / minutes, so_far[1 : len(cuts) + 1]
    explained = (before - cuts * mean_kw) ** 2 * minutes / (cuts * (minutes - cuts))
    best = int(explained.argmax())
    lead_kw, rest_kw = (
        before[best] / cuts[best],
        (so_far[-1] - before[best]) / (minutes - cuts[best]),
    )
    clear = explained[best] > _LEAST_EXPLAINED * (widths @ (kw - mean_kw) ** 2)
    if not clear or abs(lead_kw - rest_kw) <= _LEAST_STEP * max(lead_kw, rest_kw):
        return 0.0, 1.0
    ratio = lead_kw / max(rest_kw, lead_kw / _MOST_RATIO)
    return round(float(cuts[best]), 3), round(float(ratio), 4)


def usual_lead(samples: Sequence[Sample], otherwise: Lead | None = None) -> Lead:
    """The lead phase that most of these runs have, if they have one.

    It is a fixed time unless it clearly keeps its share better. Too few runs cannot show which,
    and take after `otherwise`.
    """
    high = [each for each in samples if each.lead_ratio > 1]
    low = [each for each in samples if each.lead_ratio < 1]
    led = max(high, low, key=len)
    if not led or len(led) < 0.5 * len(samples):
        return Lead()
    minutes = [each.lead_minutes for each in led]
    shares = [each.lead_minutes / each.minutes for each in led]
    ratio = median(each.lead_ratio for each in led)
    if len(led) < 3:
        is_the_work = ratio > 1 and median(shares) > _WORKING_SHARE
        keeps_share = bool(otherwise.share) if otherwise else is_the_work
    else:
        keeps_share = _scatter(shares) < 0.8 * _scatter(minutes)
    return Lead(0, median(shares), ratio) if keeps_share else Lead(median(minutes), 0, ratio)


def _scatter(values: list[float]) -> float:
    middle = median(values)
    return sum(abs(math.log((value + 1e-9) / (middle + 1e-9))) for value in values)
