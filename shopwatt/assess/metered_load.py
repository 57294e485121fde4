"""A site's history as the utility meters it: energy in each metering interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from shopwatt.assess.meters import SiteMeters
from shopwatt.assess.readings import PowerSpans, Readings
from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.model.series import Steps, supply_series
from twin.model.timebase import interval_start
from twin.tariff.local_time import DAY_SECONDS, local_seconds
from twin.tariff.usage import Energy

MOST_INTERVALS = 6_000_000
_SLICE_SECONDS = 7 * DAY_SECONDS
_LEAST_KNOWN_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class MeteredLoad:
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


def metered_load(
    readings: Readings, meters: SiteMeters, scenario: Scenario, since_ts: float, until_ts: float
) -> MeteredLoad:
    """The intervals that the range touches. `scenario` must have a start."""
    first_ts, last_ts = readings.span or (0.0, 0.0)
    minutes, start_ts = scenario.supply.demand_minutes, scenario.timebase.ts(0.0)
    edges = _edges(max(since_ts, first_ts), min(until_ts, last_ts), minutes, scenario.zone)
    length, series = _SLICE_SECONDS // (minutes * 60), supply_series(scenario)
    totals, paces = [np.empty((4, 0))], []
    for first in range(0, len(edges) - 1, length):
        own = edges[first : first + length + 1]
        drawn = [readings.spans(name, own[0], own[-1]) for name in meters.main or meters.machines]
        exported = readings.spans(meters.export, own[0], own[-1]) if meters.export else None
        keys = ["price_per_kwh", *(() if meters.main else ("base_kw", "generation_kw"))]
        totals.append(_totals(drawn, exported, {key: series[key] for key in keys}, start_ts, own))
        paces += [np.median(each.end_ts - each.start_ts) for each in drawn if len(each.kw)]
    kwh, export_kwh, spot_cost, known_seconds = np.hstack(totals)
    seen = known_seconds > _LEAST_KNOWN_SECONDS
    if not seen.any():
        raise InputError("has no readings in the period that was asked for")
    spot = series["price_per_kwh"].mean((edges - start_ts) / 60)
    spot = np.divide(spot_cost, kwh, out=spot, where=kwh > 1e-6)
    kwh, export_kwh = np.round(kwh[seen], 9), np.round(export_kwh[seen], 9)
    energy = Energy(edges[:-1][seen], minutes * 60, kwh, export_kwh, spot[seen])
    return MeteredLoad(energy, known_seconds[seen], float(np.median(paces)))


def machines_kw(
    readings: Readings, machines: Sequence[str], since_ts: float, until_ts: float
) -> dict[str, float]:
    """The mean power of each machine that reported in a span, highest first."""
    means = {}
    for name in machines:
        spans = readings.spans(name, since_ts, until_ts)
        seconds = spans.end_ts.clip(since_ts, until_ts) - spans.start_ts.clip(since_ts, until_ts)
        if seconds.any():
            means[name] = float(spans.kw @ seconds) / (until_ts - since_ts)
    return dict(sorted(means.items(), key=lambda item: -item[1]))


def _edges(since_ts: float, until_ts: float, minutes: int, zone: ZoneInfo) -> Floats:
    """The intervals follow the plant's clock, also when it changes."""
    grain = math.gcd(minutes * 60, 900)
    if since_ts >= until_ts:
        return np.empty(0)
    if (until_ts - since_ts) / grain > MOST_INTERVALS:
        years = (until_ts - since_ts) / (365 * DAY_SECONDS)
        raise InputError(f"spans {years:,.0f} years; choose a part with --from and --to")
    first_ts = interval_start(since_ts, minutes, zone)
    grid = np.arange(first_ts, until_ts + 2 * minutes * 60 + 3600, grain, dtype=float)
    edges = grid[(local_seconds(grid, zone) % (minutes * 60) == 0) | (grid == first_ts)]
    return edges[: np.searchsorted(edges, until_ts) + 1]


def _totals(
    drawn: list[PowerSpans],
    exported: PowerSpans | None,
    series: dict[str, Steps],
    start_ts: float,
    edges: Floats,
) -> Floats:
    """Each interval's imports, exports, spot cost and known seconds."""
    meters = [*drawn, *([exported] if exported else [])]
    changes = [ts for each in meters for ts in (each.start_ts, each.end_ts)]
    changes += [each.minutes * 60 + start_ts for each in series.values()]
    steps = np.unique(np.concatenate([edges, *changes]).clip(edges[0], edges[-1]))
    middles, hours = (steps[:-1] + steps[1:]) / 2, np.diff(steps) / 3600
    kw, known = np.zeros(len(middles)), np.zeros(len(middles), dtype=bool)
    for each in drawn:
        own = each.at(middles)
        kw, known = kw + np.nan_to_num(own), known | ~np.isnan(own)
    supply = {key: each.at((middles - start_ts) / 60) for key, each in series.items()}
    kw += (supply.get("base_kw", 0.0) - supply.get("generation_kw", 0.0)) * known
    export_kw = np.maximum(0, -kw)
    if exported:
        export_kw = np.abs(np.nan_to_num(exported.at(middles)))
        known |= export_kw > 0
    kwh = np.maximum(0, kw) * hours
    amounts = (kwh, export_kw * hours, kwh * supply["price_per_kwh"], known * hours * 3600)
    firsts = np.searchsorted(steps, edges[:-1])
    return np.array([np.add.reduceat(each, firsts) for each in amounts])
