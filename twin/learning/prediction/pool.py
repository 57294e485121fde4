"""The runs of a machine and its sisters, and what they say of the next one."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from statistics import median

import numpy as np

from twin.forecast import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD
from twin.learning.prediction import untyped
from twin.learning.prediction.phases import Lead, Trace, two_levels, usual_lead
from twin.learning.prediction.regression import Estimate, Point, Prior, Regression
from twin.learning.readings import minute_edges
from twin.learning.records import Profile, Sample, Work, snapped_minutes, typed_kw
from twin.model.scenario import LONGEST_RUN_MINUTES, Mode

MINUTES_PRIOR = Prior(pool=0.15, scatter=0.06, fixed=0.55)
KW_PRIOR = Prior(pool=0.2, scatter=0.035, fixed=0.2)

_MOST_CELLS = 16
"""A regression takes the runs of at most this many profiles."""
_MOST_REMEMBERED_MODES = 20_000
_LEAST_SPREAD = 0.01
_MISNAMED = 0.5
"""A presumed run this far from the others, as a log ratio, was probably of another job."""

Cell = tuple[str, Work]
"""One work on one machine."""


class Evidence:
    """Predicts a run's length and mean power from some earlier runs."""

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
        if quantity and _mostly(own, lambda each: each.quantity):
            counted = [(each.quantity, each.minutes) for each in own if each.quantity]
            quantities, minutes = zip(*counted, strict=True)
            measured = untyped.for_quantity(quantities, minutes, quantity)
            return untyped.blended(typed, measured, MINUTES_PRIOR.scatter)
        measured = untyped.seen([each.minutes for each in own])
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
        key = (of_power, cell if len(self._samples) > _MOST_CELLS else None)
        if key not in self._fits:
            cells = sorted(
                self._samples,
                key=lambda each: (each == cell, each[1] == cell[1], self._samples[each][-1].end_ts),
            )[-_MOST_CELLS:]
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


class Pool:
    """Turns typed modes into expected ones, and remembers its answers."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self.profiles = list(profiles)
        self._own = {(each.machine, each.work): each for each in profiles}
        self._of_work: dict[Work, list[Profile]] = defaultdict(list)
        for each in profiles:
            self._of_work[each.work].append(each)
        self._evidence = Evidence({cell: each.samples for cell, each in self._own.items()})
        self._modes: dict[tuple[int, Work, float | None], tuple[Mode, Mode]] = {}

    def mode(self, typed: Mode, work: Work, quantity: float | None) -> Mode:
        """`typed` as it is expected to run."""
        key = (id(typed), work, quantity)
        if key not in self._modes:
            if len(self._modes) >= _MOST_REMEMBERED_MODES:
                self._modes.clear()
            # The typed mode is kept too, so that no other object can take its id.
            self._modes[key] = typed, self._expected(typed, work, quantity)
        return self._modes[key][1]

    def _expected(self, mode: Mode, work: Work, quantity: float | None) -> Mode:
        typed = (
            Estimate(mode.run_minutes, _or(mode.minutes_spread, DEFAULT_MINUTES_SPREAD)),
            Estimate(typed_kw(mode), _or(mode.kw_spread, DEFAULT_KW_SPREAD)),
        )
        donor = self._own.get((mode.machine, work)) or max(
            self._of_work.get(work, []), key=lambda each: each.runs, default=None
        )
        length, power = self._estimates((mode.machine, work), donor, *typed, quantity)
        if (length, power) == typed and donor is None:
            spreads = {"minutes_spread": length.spread, "kw_spread": power.spread}
            return mode.model_copy(update=spreads)
        minutes = snapped_minutes(round(min(max(length.value, 0.01), LONGEST_RUN_MINUTES), 3))
        edges = minute_edges(minutes)
        kw = self._shape(mode, work, donor, minutes).means(edges)
        mean_kw = float(kw @ np.diff(edges)) / minutes
        kw = kw * (power.value / mean_kw) if mean_kw else kw + power.value
        return mode.model_copy(
            update={
                "minutes": minutes,
                "kw": None,
                "profile_kw": kw.round(5).tolist(),
                "minutes_spread": _as_spread(length.spread),
                "kw_spread": _as_spread(power.spread),
            }
        )

    def _estimates(
        self,
        cell: Cell,
        donor: Profile | None,
        length: Estimate,
        power: Estimate,
        quantity: float | None,
    ) -> tuple[Estimate, Estimate]:
        """Runs with no typed values cannot be pooled, so a sister's then stand in for its own."""
        if donor and not donor.samples:
            minutes = untyped.Seen(float(donor.edges[-1]), donor.minutes_spread, donor.runs)
            kw = untyped.Seen(donor.kwh * 60 / minutes.mean, donor.kw_spread, donor.runs)
            return (
                untyped.blended_minutes(length, minutes, MINUTES_PRIOR.scatter),
                untyped.blended(power, kw, KW_PRIOR.scatter) if kw.mean else power,
            )
        borrowed = 0.0
        if donor and donor.machine != cell[0] and not donor.samples[-1].typed_kw:
            cell, borrowed = (donor.machine, cell[1]), 0.1
        length = self._evidence.minutes(cell, length, quantity)
        power = self._evidence.kw(cell, power, length.value)
        return (
            Estimate(length.value, math.hypot(length.spread, borrowed)),
            Estimate(power.value, math.hypot(power.spread, borrowed)),
        )

    def _shape(self, mode: Mode, work: Work, donor: Profile | None, minutes: float) -> Trace:
        """The work's own course, else the typed one, else the lead phase of the pool's work."""
        lead = self._evidence.lead(work)
        if donor:
            return Trace(donor.edges, donor.drawn_kw).resized(minutes, lead)
        if mode.profile_kw:
            edges = np.append(np.arange(len(mode.profile_kw)), mode.run_minutes)
            return Trace(edges, np.array(mode.profile_kw, float)).resized(minutes, Lead())
        return two_levels(lead, minutes)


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


def _or(typed: float | None, default: float) -> float:
    return default if typed is None else typed


def _as_spread(share: float) -> float:
    return round(min(2.0, max(_LEAST_SPREAD, share)), 4)
