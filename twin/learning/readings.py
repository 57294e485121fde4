"""Irregular readings as power over time. A reading holds until the next, or until a silence."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Flags, Floats, Ints
from twin.telemetry import PowerSeries

_MISSED_PERIODS = 3.5
_LEAST_SILENCE_SECONDS = 60.0
_LEAST_BUSY_SILENCE_SECONDS = 3600.0
_LONGEST_FIRST_HOLD_SECONDS = 86_400.0
"""For a load, while too few readings show how long it usually holds."""


class MeterBehaviour(NamedTuple):
    """How a meter reports."""

    period_seconds: float
    """The usual time between readings; for a meter with a heartbeat, between its beats."""
    on_change: bool = False
    """Whether it says nothing for as long as nothing changes."""

    @property
    def silent_seconds(self) -> float:
        """A periodic meter that says nothing for longer has gone silent."""
        return max(_LEAST_SILENCE_SECONDS, _MISSED_PERIODS * self.period_seconds)


def metering_of(series: PowerSeries) -> MeterBehaviour:
    """Tell from its readings how a meter reports.

    One that reports on change hardly ever repeats a value, and its long silences follow a step in
    power. The outages of a periodic one begin at any reading.
    """
    ts, kw = series
    if len(ts) < 2:
        return MeterBehaviour(_LEAST_SILENCE_SECONDS)
    gaps, changes = np.diff(ts), np.abs(np.diff(kw))
    repeated = changes == 0
    period = float(np.quantile(gaps, 0.75, method="lower"))
    stepped = changes > 0.1 * np.maximum(np.abs(kw[1:]), np.abs(kw[:-1]))
    long = gaps > MeterBehaviour(period).silent_seconds
    if not long.any():
        uneven = np.mean(np.abs(gaps - period) > 0.25 * period) > 0.4
        steps_only = not repeated.any() and stepped.mean() > (0.5 if uneven else 0.95)
        return MeterBehaviour(period, bool(steps_only and len(ts) > 2))
    beats = gaps[repeated]
    if len(beats) >= 3:
        beat = float(np.median(beats))
        if np.mean(np.abs(beats - beat) <= 0.25 * beat) > 0.6 or repeated.mean() > 0.2:
            return MeterBehaviour(max(period, beat))
    # Noise makes some changes tiny. A meter with a dead band never reports those.
    smallest, small = np.quantile(changes, [0.02, 0.3])
    if long.sum() >= 5 and smallest > 0.25 * small:
        return MeterBehaviour(period, on_change=True)
    after_step = np.concatenate(([True], stepped[:-1]))[long]
    at_rest = kw[:-1][long] <= kw.min() + 0.02 * np.ptp(kw)
    # A periodic meter's outages may fall at rest too, but it also reports from there in time.
    resting = kw[:-1] <= kw.min() + 0.02 * np.ptp(kw)
    expected = after_step | (at_rest & (long[resting].sum() > 0.1 * resting.sum()))
    return MeterBehaviour(period, bool(expected.mean() > 0.5))


class Held:
    """A meter's power as steps: `kw[i]` from `edges[i]` to `edges[i + 1]`, where `known[i]`.

    In a silence `kw` keeps the last reading, for callers that choose to bridge it.
    """

    def __init__(
        self,
        series: PowerSeries,
        metering: MeterBehaviour | None = None,
        until_ts: float | None = None,
    ) -> None:
        """The last reading holds for one period or, on change, until `until_ts` if given."""
        self.metering = metering = metering or metering_of(series)
        ts, kw = series
        if len(ts):
            last_seconds = metering.period_seconds
            if metering.on_change:
                last_seconds = 0 if until_ts is None else max(0, until_ts - ts[-1])
            ts = np.append(ts, ts[-1] + last_seconds)
        else:
            ts = np.zeros(1)
        silent = np.flatnonzero(np.diff(ts) > _longest_holds(ts, kw, metering))
        self.edges: Floats = np.insert(ts, silent + 1, ts[silent] + metering.period_seconds)
        self.kw: Floats = np.insert(kw, silent + 1, kw[silent])
        self.known = np.insert(np.ones(len(kw), bool), silent + 1, False)

    def with_power(self, kw: Floats) -> Held:
        """The same steps at other powers."""
        return self._of(self.edges, kw, self.known)

    def without(self, steps: Flags) -> Held:
        """As if the meter had been silent in these steps."""
        return self._of(self.edges, self.kw, self.known & ~steps)

    def between(self, since_ts: float, until_ts: float) -> Held:
        """The steps that touch a range."""
        first, last = self.index(np.array([since_ts, until_ts - 1e-6])).tolist()
        rows = slice(first, last + 1)
        return self._of(self.edges[first : last + 2], self.kw[rows], self.known[rows])

    def since_step(self, first: int) -> Held:
        """The steps from this one on."""
        return self._of(self.edges[first:], self.kw[first:], self.known[first:])

    def closed_up(self, gaps: Sequence[tuple[float, float]]) -> Held:
        """With these spans taken out of time, and all after them moved up."""
        edges = self.edges - sum((self.edges - a).clip(0, b - a) for a, b in gaps)
        left = np.diff(edges) > 1e-3
        return self._of(np.append(edges[:-1][left], edges[-1]), self.kw[left], self.known[left])

    def _of(self, edges: Floats, kw: Floats, known: Flags) -> Held:
        other = Held.__new__(Held)
        other.metering, other.edges, other.kw, other.known = self.metering, edges, kw, known
        return other

    @cached_property
    def seconds(self) -> Floats:
        """How long each step is known for: 0 in a silence."""
        return np.diff(self.edges) * self.known

    @cached_property
    def middles(self) -> Floats:
        """The middle of each step."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def lag_seconds(self) -> float:
        """How late the meter may be in showing a change."""
        if self.metering.on_change or not len(self.kw):
            return 0.0
        gaps = np.diff(self.edges)
        # Readings that come far sooner than the period are sent for a change, and are not late.
        usual_seconds = float(np.median(gaps))
        return 0.0 if usual_seconds < 0.3 * self.metering.period_seconds else usual_seconds

    @cached_property
    def in_passing(self) -> Flags:
        """The single readings on the way from one level to another."""
        rise_kw, clear_kw = np.diff(self.kw), 0.1 * np.abs(self.kw[1:-1])
        passing = np.zeros(len(self.kw), bool)
        for way in (rise_kw, -rise_kw):
            passing[1:-1] |= (way[:-1] > clear_kw) & (way[1:] > clear_kw)
        return passing & (self.seconds <= 1.5 * self.lag_seconds)

    def kwh(self, edges: Floats | None = None, *, bridged: bool = False) -> Floats:
        """The energy between each two `edges`, or in all. Silences add none unless `bridged`."""
        return self._between(edges, self._bridged_kwh if bridged else self._known_kwh)

    def known_seconds(self, edges: Floats | None = None) -> Floats:
        """How much of the time between each two `edges`, or in all, the meter accounts for."""
        return self._between(edges, self._known_seconds)

    def means(self, edges: Floats) -> Floats:
        """The mean power between each two `edges`; NaN where less than half of it is known."""
        seconds = self.known_seconds(edges)
        enough = (seconds > 0) & (seconds >= 0.5 * np.diff(edges))
        return self.kwh(edges) * 3600 / np.where(enough, seconds, np.nan)

    def index(self, ts: Floats) -> Ints:
        """The step that each time falls in, or the nearest."""
        return (np.searchsorted(self.edges, ts, "right") - 1).clip(0, len(self.kw) - 1)

    def total(self, amounts: Floats, edges: Floats) -> Floats:
        """Sum an amount per step between each two `edges`. A step that is cut gives its share."""
        return self._between(edges, running_sum(amounts))

    def _between(self, edges: Floats | None, so_far: Floats) -> Floats:
        """Along the last axis, so that rows of (since, until) give one figure each."""
        return so_far[-1:] if edges is None else np.diff(np.interp(edges, self.edges, so_far))

    @cached_property
    def _known_seconds(self) -> Floats:
        return running_sum(self.seconds)

    @cached_property
    def _known_kwh(self) -> Floats:
        return running_sum(self.seconds * self.kw / 3600)

    @cached_property
    def _bridged_kwh(self) -> Floats:
        return running_sum(np.diff(self.edges) * self.kw / 3600)


def _longest_holds(ts: Floats, kw: Floats, metering: MeterBehaviour) -> Floats | float:
    """On change, rest may last for ever; a load may not last far longer than it ever has."""
    if not metering.on_change:
        return metering.silent_seconds
    busy = kw > kw.min(initial=0) + 0.3 * np.abs(kw).max(initial=0)
    holds = np.sort(np.diff(ts)[busy])
    if len(holds) < 5:
        return np.where(busy, _LONGEST_FIRST_HOLD_SECONDS, np.inf)
    longest = max(_LEAST_BUSY_SILENCE_SECONDS, metering.silent_seconds, 5 * holds[-3])
    return np.where(busy, longest, np.inf)


def running_sum(values: Floats) -> Floats:
    """The sum before each value, and of them all."""
    return np.concatenate(([0.0], np.cumsum(values)))


def rebin(edges: Floats, kw: Floats, new_edges: Floats) -> Floats:
    """Steps of power as means between other edges, with their energy kept."""
    so_far = running_sum(kw * np.diff(edges))
    return np.diff(np.interp(new_edges, edges, so_far)) / np.diff(new_edges)


def minute_edges(minutes: float) -> Floats:
    """0, 1, 2 and so on, ending at `minutes`."""
    return np.append(np.arange(max(1, np.ceil(minutes - 1e-6))), minutes)
