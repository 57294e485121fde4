"""Predicts from runs whose typed values are not known, so that only their own figures count."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.prediction.regression import Estimate
from twin.learning.records import VARIED_SPREAD, Sample

_TRUSTED_RUNS = 5
_PRIOR_RUNS = 1.5
"""The usual scatter counts as this many runs."""
_OTHER_SIZE = 3.0
"""An order that is typed at this many times the measured length is a larger one."""


class Seen(NamedTuple):
    """A mean of some runs, and their standard deviation as a share of it."""

    mean: float
    spread: float | None
    runs: int

    def next_run(self, usual_spread: float) -> Estimate:
        """The scatter of a few runs is unsure, and so is their mean."""
        freedom = 0 if self.spread is None else self.runs - 1
        squares = _PRIOR_RUNS * usual_spread**2 + freedom * (self.spread or 0) ** 2
        variance = squares / (_PRIOR_RUNS + freedom) * (1 + 1 / self.runs)
        return Estimate(self.mean, math.sqrt(variance * (1 + 0.5 / self.runs)))


class Line(NamedTuple):
    """A fixed part and a part for each piece."""

    fixed: float
    each: float

    def at(self, quantity: float) -> float:
        return self.fixed + self.each * quantity


def seen(values: Sequence[float], weights: Sequence[float] | None = None) -> Seen:
    """The mean and the spread of some positive values."""
    mean = float(np.average(values, weights=weights))
    if len(values) < 2:
        return Seen(mean, None, 1)
    variance = np.average((np.array(values) - mean) ** 2, weights=weights)
    return Seen(mean, math.sqrt(variance * len(values) / (len(values) - 1)) / mean, len(values))


def fit_line(quantities: Sequence[float], values: Sequence[float]) -> Line:
    """Least squares in relative errors, with neither part below zero.

    Orders of nearly one size cannot show a fixed part, so they get none.
    """
    x, y = np.array(quantities), np.array(values)
    if len(x) < 3 or x.max() < 1.3 * x.min():
        return Line(0.0, float(y.sum() / x.sum()))
    fitted = y
    for _ in range(2):
        each, fixed = np.linalg.lstsq(np.column_stack((x, x**0)) / fitted[:, None], y / fitted)[0]
        if fixed < 0:
            return Line(0.0, float(y.sum() / x.sum()))
        if each < 0:
            return Line(float(y.mean()), 0.0)
        fitted = fixed + each * x
    # A slope that the scatter could have made is none: a furnace takes as long when half full.
    scatter = math.sqrt(((y - fitted) ** 2).sum() / (len(x) - 2))
    if each * x.std() * math.sqrt(len(x)) < 2 * scatter and each * x.mean() < fixed:
        return Line(float(y.mean()), 0.0)
    return Line(float(fixed), float(each))


def are_counted(samples: Sequence[Sample]) -> bool:
    """Whether most of these runs have a quantity."""
    return 2 * sum(each.quantity is not None for each in samples) > len(samples)


def seen_minutes(samples: Sequence[Sample], quantity: float | None) -> Seen:
    """The length of these runs, for an order of `quantity` if theirs are known."""
    if quantity and are_counted(samples):
        counted = [(each.quantity, each.minutes) for each in samples if each.quantity]
        quantities, minutes = zip(*counted, strict=True)
        return _for_quantity(quantities, minutes, quantity)
    minutes = seen([each.minutes for each in samples])
    if minutes.spread is None:
        return minutes
    # Lengths that differ a lot do so by factors: from minutes to days.
    squares = sum(math.log(each.minutes / minutes.mean) ** 2 for each in samples)
    return minutes._replace(spread=math.sqrt(squares / (len(samples) - 1)))


def _for_quantity(quantities: Sequence[float], values: Sequence[float], quantity: float) -> Seen:
    """What the runs come to for an order of this size. Beyond their sizes it is less sure."""
    line = fit_line(quantities, values)
    ratios = seen([value / line.at(each) for each, value in zip(quantities, values, strict=True)])
    beyond = max(0.0, math.log(quantity / max(quantities)), math.log(min(quantities) / quantity))
    parts = 2 if line.fixed and line.each else 1
    spread = (ratios.spread or 0) * math.sqrt((len(values) - 1) / max(1, len(values) - parts))
    spread = math.hypot(spread, (0.05 if parts == 2 else 0.25) * beyond)
    return Seen(line.at(quantity), spread, len(values))


def blended(expected: Estimate, measured: Seen, usual_spread: float) -> Estimate:
    """Move from what was expected to what was measured: most of the way at the first run."""
    doubt = max(0.0, 1 - measured.runs / _TRUSTED_RUNS) ** 4
    own = measured.next_run(usual_spread)
    value = own.value + doubt * (expected.value - own.value)
    apart = (own.value - expected.value) / value
    return Estimate(value, math.sqrt(own.spread**2 + doubt * (1 - doubt) * apart**2))


def blended_minutes(expected: Estimate, measured: Seen, usual_spread: float) -> Estimate:
    """Runs of unknown and different sizes say nothing of how long the next order takes."""
    if (measured.spread or 0) > VARIED_SPREAD or expected.value > _OTHER_SIZE * measured.mean:
        return expected
    return blended(expected, measured, usual_spread)
