"""Samples of the load that is committed.

Timing is sampled: when each run begins, and how long it takes. Doubt about power is added to each
sample as a normal error, which gives small chances that samples alone could not.
"""

from __future__ import annotations

from copy import copy
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from twin.control.admission.problem import Ceiling, Draw, Hours
from twin.control.parameters import EARLY_TAIL, INDEPENDENT_SPREAD, SAMPLES
from twin.model.arrays import TOLERANCE_KW, Floats

NEVER_MINUTES = 1e7
_COLUMNS = 97
_EVENLY = np.full(SAMPLES, 1 / SAMPLES)


@cache
def _strata() -> tuple[Floats, Floats]:
    """Shuffles of evenly spaced quantiles, as shares and as standard normal values."""
    shares = (np.arange(SAMPLES) + 0.5) / SAMPLES
    normal = np.array([NormalDist().inv_cdf(share) for share in shares])
    random = np.random.default_rng(0)
    order = np.array([random.permutation(SAMPLES) for _ in range(_COLUMNS)])
    return shares[order], normal[order]


def stretches(spread: float, column: int) -> Floats:
    """Samples of a run's length, as shares of the expected one. Overruns reach further.

    So do the earliest ends, since a spread from few runs may be too narrow, and the work after an
    end that no sample foresaw would start unguarded.
    """
    z = normal_values(column)
    z = (z + EARLY_TAIL * z.clip(max=0) ** 3) * min(spread, 0.8)
    return np.where(z < 0, np.maximum(0.02, 1 + z), np.exp(z))


def shares(column: int) -> Floats:
    return _strata()[0][column % _COLUMNS]


def normal_values(column: int) -> Floats:
    return _strata()[1][column % _COLUMNS]


def next_open(hours: Hours | None, begin: Floats, minutes: float) -> Floats:
    """People start nothing in a break, nor what a break would cut short where it cannot pause."""
    for since, until in hours.closed if hours else ():
        lead = 0.8 * minutes if hours and hours.rule == "avoid" else 0.0
        begin = np.where((begin >= since - lead) & (begin < until), until, begin)
    return begin


def _worked(hours: Hours | None, minutes: Floats) -> Floats:
    """Clock minutes as working minutes."""
    worked = minutes
    for since, until in hours.closed if hours and hours.rule == "pause" else ():
        worked = worked - (minutes - since).clip(0, until - since)
    return worked


def ends(hours: Hours | None, begin: Floats, minutes: Floats) -> Floats:
    end = begin + minutes
    for since, until in hours.closed if hours and hours.rule == "pause" else ():
        end = end + np.where((begin < until) & (end > since), until - np.maximum(begin, since), 0)
    return end


def chance_over(limit_kw: Floats, kw: Floats, sd_kw: Floats) -> Floats:
    """The chance that a normal load is over a limit, by Lin's approximation (1989)."""
    z = (limit_kw + TOLERANCE_KW - kw) / np.maximum(sd_kw, 1e-9)
    size = np.minimum(np.abs(z), 12)
    upper = 0.5 * np.exp(-(0.717 + 0.416 * size) * size)
    return np.where(z >= 0, upper, 1 - upper)


class Added(NamedTuple):
    """What some runs add to the cells of one ceiling."""

    cells: slice
    kw: Floats
    """[sample, cell]"""
    variance: Floats
    bias_kw: Floats

    def within(self, cells: slice) -> Added:
        """The same over other cells."""
        if cells == self.cells:
            return self
        first, last = max(cells.start, self.cells.start), min(cells.stop, self.cells.stop)
        count = cells.stop - cells.start
        kw, (variance, bias_kw) = np.zeros((SAMPLES, count)), np.zeros((2, count))
        if first < last:
            own = slice(first - self.cells.start, last - self.cells.start)
            there = slice(first - cells.start, last - cells.start)
            kw[:, there], variance[there] = self.kw[:, own], self.variance[own]
            bias_kw[there] = self.bias_kw[own]
        return Added(cells, kw, variance, bias_kw)


class LoadSamples:
    """The committed load under one ceiling."""

    def __init__(self, ceiling: Ceiling) -> None:
        self.ceiling, self.width = ceiling, np.diff(ceiling.edges)
        self._edges = ceiling.edges.clip(0)
        self._members = None if ceiling.machines is None else set(ceiling.machines)
        self.kw = ceiling.rest_kw[:, None].repeat(SAMPLES, axis=1).T
        self.variance, self.bias_kw = ceiling.sd_kw**2, np.zeros(len(self.width))

    def copy(self) -> LoadSamples:
        other = copy(self)
        other.kw, other.variance = self.kw.copy("F"), self.variance.copy()
        other.bias_kw = self.bias_kw.copy()
        return other

    def added(
        self, machine: str, draw: Draw, hours: Hours | None, begin: Floats, stretch: Floats
    ) -> Added | None:
        """What a run would add that begins at `begin` and is `stretch` times as long."""
        soonest = begin[begin.argmin()]
        if soonest >= NEVER_MINUTES / 2 or not (self._members is None or machine in self._members):
            return None
        end = ends(hours, begin, stretch * draw.minutes)[begin < NEVER_MINUTES / 2]
        first = max(0, int(self._edges.searchsorted(soonest, "right")) - 1)
        last = min(len(self.width), int(self._edges.searchsorted(end[end.argmax()])))
        if first >= last:
            return None
        edges, width = _worked(hours, self._edges[first : last + 1]), self.width[first:last]
        # Samples run along the rows here, since NumPy is slow on many short rows.
        part_minutes = stretch * (draw.minutes / len(draw.kw))
        parts = (edges[:, None] - _worked(hours, begin)) / part_minutes
        energy = np.interp(parts, np.arange(len(draw.kw) + 1.0), _running_total(draw.kw))
        kw = ((energy[1:] - energy[:-1]) * part_minutes / width[:, None]).T
        square = _EVENLY @ np.square(kw)
        variance = square * min(draw.kw_spread, INDEPENDENT_SPREAD) ** 2
        if draw.swing_kw:
            swing_kw = draw.swing_kw * np.minimum(1, 0.3 * draw.cycle_minutes / width)
            variance += swing_kw**2 * (kw > TOLERANCE_KW).mean(axis=0)
        ignorance = max(0.0, draw.kw_spread**2 - INDEPENDENT_SPREAD**2) ** 0.5
        return Added(slice(first, last), kw, variance, ignorance * np.sqrt(square))

    def add(self, added: Added | None, sign: int = 1) -> None:
        """A `sign` of -1 takes it out again."""
        if added:
            self.kw[:, added.cells] += sign * added.kw
            self.variance[added.cells] += sign * added.variance
            self.variance.clip(0, out=self.variance)
            self.bias_kw[added.cells] += sign * added.bias_kw

    def load(self, cells: slice, *more: Added) -> tuple[Floats, Floats]:
        """[sample, cell]: the load with some runs on top, and its standard deviation."""
        kw, variance, bias_kw = self.kw[:, cells], self.variance[cells], self.bias_kw[cells]
        for added in more:
            added = added.within(cells)
            kw, variance = kw + added.kw, variance + added.variance
            bias_kw = bias_kw + added.bias_kw
        return kw, np.sqrt(variance + bias_kw**2)


def joined(parts: list[Added]) -> Added:
    """Several runs as one."""
    if len(parts) == 1:
        return parts[0]
    cells = slice(min(each.cells.start for each in parts), max(each.cells.stop for each in parts))
    _, kw, variance, bias_kw = zip(*(each.within(cells) for each in parts), strict=True)
    return Added(cells, np.sum(kw, axis=0), np.sum(variance, axis=0), np.sum(bias_kw, axis=0))


def _running_total(values: Floats) -> Floats:
    total = np.zeros(len(values) + 1)
    np.add.accumulate(values, out=total[1:])
    return total
