"""The runs of a machine and its sisters, and what they say of the next one."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from twin.learning.prediction import untyped
from twin.learning.prediction.evidence import KW_PRIOR, MINUTES_PRIOR, Cell, Evidence
from twin.learning.prediction.phases import Lead, RunTrace, in_pieces, two_levels
from twin.learning.prediction.regression import Estimate
from twin.learning.readings import minute_edges
from twin.learning.records import Profile, Work, snapped_minutes, typed_kw
from twin.model.jobs import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD
from twin.model.scenario import LONGEST_RUN_MINUTES, Mode

_MOST_REMEMBERED_MODES = 20_000
_LEAST_SPREAD = 0.01


class ModePredictor:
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
        kw = self._shape(mode, work, donor, minutes, quantity).means(edges)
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

    def _shape(
        self, mode: Mode, work: Work, donor: Profile | None, minutes: float, quantity: float | None
    ) -> RunTrace:
        """The work's own course, else the typed one, else the lead phase of the pool's work."""
        lead = self._evidence.lead(work)
        if donor and donor.cycle and donor.cycle.course:
            return in_pieces(donor.cycle, lead, minutes, quantity)
        if donor:
            return RunTrace(donor.edges, donor.drawn_kw).resized(minutes, lead)
        if mode.profile_kw:
            edges = np.append(np.arange(len(mode.profile_kw)), mode.run_minutes)
            return RunTrace(edges, np.array(mode.profile_kw, float)).resized(minutes, Lead())
        return two_levels(lead, minutes)


def _or(typed: float | None, default: float) -> float:
    return default if typed is None else typed


def _as_spread(share: float) -> float:
    return round(min(2.0, max(_LEAST_SPREAD, share)), 4)
