"""A site's history as the utility meters it: energy in each metering interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from shopwatt.assess.meters import Meters
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.learning.readings import Held
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.model.series import Steps, supply_series
from twin.model.timebase import interval_start
from twin.tariff.local_time import DAY_SECONDS, local_seconds
from twin.tariff.usage import Energy
from twin.telemetry import History, PowerSeries

MOST_INTERVALS = 6_000_000
_SLICE_SECONDS = 7 * DAY_SECONDS
_OVERLAP_SECONDS = 4 * 3600
_LEAST_KNOWN_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class SiteLoad:
    """The metering intervals that have readings, in order."""

    energy: Energy
    known_seconds: Floats
    reading_seconds: float
    """The usual time between the meter's readings."""

    @property
    def start_ts(self) -> Floats:
        return self.energy.start_ts

    @property
    def hours(self) -> float:
        """The length of one interval."""
        return self.energy.seconds / 3600

    @cached_property
    def kw(self) -> Floats:
        return self.energy.kwh / self.hours

    @property
    def span(self) -> tuple[float, float]:
        return float(self.start_ts[0]), float(self.start_ts[-1] + self.energy.seconds)

    def with_kw(self, kw: Floats) -> Energy:
        """The same intervals and prices with another imported load."""
        return replace(self.energy, kwh=kw * self.hours)


def site_load(
    history: History, meters: Meters, scenario: Scenario, since_ts: float, until_ts: float
) -> SiteLoad:
    """The intervals that open in the range. `scenario` must have a start."""
    first_ts, last_ts = history.span() or (0.0, 0.0)
    minutes = scenario.supply.demand_minutes
    last_step_seconds = 32 * DAY_SECONDS if isinstance(history, MemoryHistory) else 3600
    until_ts = min(until_ts, last_ts + last_step_seconds)
    edges = _edges(max(since_ts, first_ts), until_ts, minutes, scenario.zone)
    length = len(edges) if isinstance(history, MemoryHistory) else _SLICE_SECONDS // (minutes * 60)
    slices = [edges[first : first + length + 1] for first in range(0, len(edges) - 1, length)]
    series = supply_series(scenario)
    totals = [_totals(history, meters, series, scenario.timebase.ts(0.0), own) for own in slices]
    kwh, export_kwh, spot_cost, known_seconds = np.hstack(
        [np.empty((4, 0))] + [t for t, _ in totals]
    )
    seen = known_seconds > _LEAST_KNOWN_SECONDS
    if not seen.any():
        raise InputError("has no readings in the period that was asked for")
    spot = series["price_per_kwh"].mean((edges - scenario.timebase.ts(0.0)) / 60)
    spot = np.divide(spot_cost, kwh, out=spot, where=kwh > 1e-6)
    kwh, export_kwh = np.round(kwh[seen], 8), np.round(export_kwh[seen], 8)
    energy = Energy(edges[:-1][seen], minutes * 60, kwh, export_kwh, spot[seen])
    paces = [pace for _, pace in totals if pace is not None]
    return SiteLoad(energy, known_seconds[seen], float(np.median(paces)))


def machines_kw(
    history: History, machines: Sequence[str], since_ts: float, until_ts: float
) -> dict[str, float]:
    """The mean power of each machine that reported in a span, highest first."""
    edges = np.array([since_ts, until_ts])
    means = {name: float(_held(history, name, edges).means(edges)[0]) for name in machines}
    known = {name: kw for name, kw in means.items() if not math.isnan(kw)}
    return dict(sorted(known.items(), key=lambda item: -item[1]))


def _edges(since_ts: float, until_ts: float, minutes: int, zone: ZoneInfo) -> Floats:
    """The intervals follow the plant's clock, also when it changes."""
    if (until_ts - since_ts) / math.gcd(minutes * 60, 900) > MOST_INTERVALS:
        years = (until_ts - since_ts) / (365 * DAY_SECONDS)
        raise InputError(f"spans {years:,.0f} years; choose a part with --from and --to")
    first_ts = interval_start(since_ts, minutes, zone)
    grid = np.arange(first_ts, until_ts + minutes * 60, math.gcd(minutes * 60, 900), dtype=float)
    return (
        grid[local_seconds(grid, zone) % (minutes * 60) == 0] if since_ts < until_ts else grid[:0]
    )


def _held(history: History, name: str, edges: Floats) -> Held:
    ts, kw = history.power(name, edges[0] - _OVERLAP_SECONDS, edges[-1] + _OVERLAP_SECONDS)
    last_ts = (history.span() or (0.0, 0.0))[1]
    return Held(PowerSeries(ts, kw), until_ts=min(float(edges[-1]), last_ts))


def _totals(
    history: History, meters: Meters, series: dict[str, Steps], start_ts: float, edges: Floats
) -> tuple[Floats, float | None]:
    """Imports, exports, their spot cost and the known seconds, and the pace of the readings."""
    drawn = [_held(history, name, edges) for name in meters.main or meters.machines]
    drawn = [held for held in drawn if len(held.kw)]
    if not drawn:
        return np.zeros((4, len(edges) - 1)), None
    exported = [_held(history, meters.export, edges)] if meters.export else []
    keys = ["price_per_kwh", *(() if meters.main else ("base_kw", "generation_kw"))]
    changes = [held.edges for held in drawn + exported]
    changes += [series[key].minutes * 60 + start_ts for key in keys]
    steps = np.unique(np.concatenate([edges, *changes]).clip(edges[0], edges[-1]))
    middles, hours = (steps[:-1] + steps[1:]) / 2, np.diff(steps) / 3600

    def added(meters: list[Held]) -> tuple[Floats, Floats]:
        kw, known = np.zeros(len(middles)), np.zeros(len(middles))
        for held in (held for held in meters if len(held.kw)):
            index = held.index(middles)
            own = held.known[index] & (middles >= held.edges[0]) & (middles < held.edges[-1])
            kw, known = kw + held.kw[index] * own, np.maximum(known, own)
        return kw, known

    kw, known = added(drawn)
    supply = {key: series[key].at((middles - start_ts) / 60) for key in keys}
    if not meters.main:
        kw += (supply["base_kw"] - supply["generation_kw"]) * known
    kwh = np.maximum(0, kw) * hours
    export_kwh = (np.abs(added(exported)[0]) if exported else np.maximum(0, -kw)) * hours
    amounts = (kwh, export_kwh, kwh * supply["price_per_kwh"], known * hours * 3600)
    at_edges = np.searchsorted(steps, edges)
    totals = np.array([np.add.reduceat(each, at_edges[:-1]) for each in amounts])
    return totals, max(held.metering.period_seconds for held in drawn)
