"""Predicts the length and the mean power of a run from some earlier runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from statistics import median

from twin.learning.prediction import untyped
from twin.learning.prediction.phases import Lead, usual_lead
from twin.learning.prediction.regression import Estimate, Point, Prior, Regression
from twin.learning.records import Sample, Work

MINUTES_PRIOR = Prior(pool=0.15, scatter=0.08, fixed=0.55)
KW_PRIOR = Prior(pool=0.2, scatter=0.035, fixed=0.2)

MOST_CELLS = 16
"""A regression takes the runs of at most this many profiles."""
_MISNAMED = 0.5
"""A presumed run this far from the others, as a log ratio, was probably of another job."""

Cell = tuple[str, Work]
"""One work on one machine."""


class Evidence:
    """The runs of a pool, by machine and work."""

    def __init__(self, samples: Mapping[Cell, Sequence[Sample]]) -> None:
        self._samples = {cell: own for cell, own in samples.items() if own}
        self._leads: dict[Work, Lead] = {}
        self._fits: dict[tuple[bool, Cell | None], Regression | None] = {}

    def minutes(self, cell: Cell, typed: Estimate, quantity: float | None) -> Estimate:
        """The next run's length."""
        own = self._samples.get(cell, [])
        size = _as_typed_then(typed.value, [(s.typed_minutes, s.minutes) for s in own])
        if fit := self._fit(cell, of_power=False):
            ratio = fit.predict(*cell, size)
            typed = Estimate(size * ratio.value, ratio.spread)
        if not own or _mostly(own, lambda each: each.typed_minutes):
            return typed
        measured = untyped.seen_minutes(own, quantity)
        if quantity and untyped.are_counted(own):
            return untyped.blended(typed, measured, MINUTES_PRIOR.scatter)
        return untyped.blended_minutes(typed, measured, MINUTES_PRIOR.scatter)

    def kw(self, cell: Cell, typed: Estimate, minutes: float) -> Estimate:
        """The next run's mean power, if it lasts so long."""
        own, gain = self._samples.get(cell, []), self._gain(cell[1], minutes)
        if fit := self._fit(cell, of_power=True):
            ratio = fit.predict(*cell, minutes)
            size = _as_typed_then(typed.value, [(each.typed_kw, each.kw) for each in own])
            typed = Estimate(size * ratio.value * gain, ratio.spread)
        if not own or (typed.value and _mostly(own, lambda each: each.typed_kw)):
            return typed
        return untyped.blended(typed, self.measured_kw(cell, minutes), KW_PRIOR.scatter)

    def measured_kw(self, cell: Cell, minutes: float) -> untyped.Seen:
        """The mean power of a cell's runs, had they been of this length."""
        own, lead = self._samples[cell], self.lead(cell[1])
        kw = [each.kw * lead.gain(minutes) / lead.gain(each.minutes) for each in own]
        return untyped.seen(kw, [each.minutes for each in own])

    def lead(self, work: Work) -> Lead:
        """A work's lead phase or, for one that has not run yet, that of the others."""
        if work not in self._leads:
            own = [s for cell, some in self._samples.items() if cell[1] == work for s in some]
            self._leads[work] = usual_lead(own, self._shared_lead) if own else self._shared_lead
        return self._leads[work]

    def _gain(self, work: Work, minutes: float) -> float:
        """How the lead phase moves the mean power of such a run from that of a usual one."""
        lead = self.lead(work)
        return lead.gain(minutes) / lead.gain(self._usual_minutes)

    @cached_property
    def _usual_minutes(self) -> float:
        return median([s.minutes for some in self._samples.values() for s in some] or [1.0])

    @cached_property
    def _shared_lead(self) -> Lead:
        typed = [s for some in self._samples.values() for s in some[-10:] if s.typed_kw]
        return usual_lead(typed)

    def _fit(self, cell: Cell, of_power: bool) -> Regression | None:
        """Of a large pool, the same work and the latest other work decide."""
        key = (of_power, cell if len(self._samples) > MOST_CELLS else None)
        if key not in self._fits:
            cells = sorted(
                self._samples,
                key=lambda each: (each == cell, each[1] == cell[1], self._samples[each][-1].end_ts),
            )[-MOST_CELLS:]
            points = self._points(sorted(cells, key=str), of_power)
            prior = KW_PRIOR if of_power else MINUTES_PRIOR
            self._fits[key] = Regression(points, prior) if points else None
        return self._fits[key]

    def _points(self, cells: list[Cell], of_power: bool) -> list[Point]:
        found = []
        for cell in cells:
            for each in self._samples[cell]:
                if of_power and each.typed_kw:
                    ratio = each.kw / self._gain(cell[1], each.minutes) / each.typed_kw
                    found.append((Point(*cell, each.minutes, math.log(ratio)), each.presumed))
                elif not of_power and each.typed_minutes:
                    ratio = each.minutes / each.typed_minutes
                    found.append((Point(*cell, each.typed_minutes, math.log(ratio)), each.presumed))
        ratios = [0.0, *(point.log_ratio for point, _ in found)]
        middle = median(ratios)
        reach = max(_MISNAMED, 5 * median(abs(each - middle) for each in ratios))
        return [p for p, presumed in found if not presumed or abs(p.log_ratio - middle) <= reach]


def _mostly(samples: Sequence[Sample], has: Callable[[Sample], object]) -> bool:
    """Whether the latest run has a figure, or enough of them do."""
    return bool(has(samples[-1])) or sum(bool(has(s)) for s in samples) >= min(3, len(samples) / 2)


def _as_typed_then(typed: float, runs: list[tuple[float | None, float]]) -> float:
    """Someone may have corrected a typed value to the measured one: do not correct it twice."""
    was = {then for then, _ in runs}
    if len(runs) < 3 or len(was) > 1 or not (then := was.pop()):
        return typed
    measured = median(value for _, value in runs)
    return then if abs(typed - measured) <= min(0.05 * measured, abs(typed - then)) else typed
