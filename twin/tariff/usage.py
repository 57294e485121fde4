"""What a meter saw, reduced to the few totals of each month that a bill needs."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from twin.model.arrays import Floats, Ints
from twin.tariff.local_time import LocalTimes
from twin.tariff.rates import Rates

HIGHEST_KEPT = 5


@dataclass(frozen=True, eq=False)
class Energy:
    """The energy of slots of equal length, such as a plan's steps or metering intervals."""

    start_ts: Floats
    seconds: float
    kwh: Floats
    """Imported, so never negative."""
    export_kwh: Floats | float = 0.0
    spot_per_kwh: Floats | float = 0.0
    """`supply.price_per_kwh` in each slot."""


@dataclass(frozen=True, eq=False)
class Demand:
    """The mean imported power of metering intervals."""

    start_ts: Floats
    kw: Floats


@dataclass(frozen=True)
class Peak:
    kw: float = 0.0
    ts: float | None = None
    """When its interval opened, if that is known."""


@dataclass(eq=False)
class MonthUsage:
    """One calendar month. The arrays have an entry for each of `Rates.prices`."""

    kwh: Floats
    export_kwh: Floats
    spot_cost: float = 0.0
    seconds: float = 0.0
    """How much of the month the totals cover."""
    peak: Peak = Peak()
    charge_peaks: dict[int, Peak] = field(default_factory=dict)
    """By the charge's place in `Rates.charges`."""


Usage = dict[int, MonthUsage]
"""By month, counted as `12 * year + month - 1`."""


def tally(rates: Rates, energy: Energy, demand: Demand | None = None) -> Usage:
    """Total a load by month. Without `demand`, the slots of `energy` are the metering intervals."""
    if demand is None:
        demand = Demand(energy.start_ts, energy.kwh * 3600 / energy.seconds)
    count = len(rates.prices)
    times, parts = split_slots(rates, energy.start_ts, energy.seconds)
    price = rates.price_index(times)
    kwh, export_kwh, spot_cost = (
        np.repeat(np.broadcast_to(values, energy.kwh.shape) / parts, parts)
        for values in (energy.kwh, energy.export_kwh, energy.kwh * energy.spot_per_kwh)
    )
    usage: Usage = {}
    for month, own in _by_month(times):
        usage[month] = MonthUsage(
            kwh=np.bincount(price[own], kwh[own], count).astype(float),
            export_kwh=np.bincount(price[own], export_kwh[own], count).astype(float),
            spot_cost=float(spot_cost[own].sum()),
            seconds=len(own) * energy.seconds / parts,
        )
    opens = rates.local(demand.start_ts)
    windows = [opens.within(charge.terms.windows) for charge in rates.charges]
    for month, own in _by_month(opens):
        totals = usage.setdefault(month, MonthUsage(np.zeros(count), np.zeros(count)))
        totals.peak = _peak(demand, own)
        totals.charge_peaks = {n: _peak(demand, own[each[own]]) for n, each in enumerate(windows)}
    return usage


def highest_kw(
    rates: Rates, demand_kw: dict[int, float], struck_ts: Collection[float] = ()
) -> dict[int, float]:
    """Of one month's intervals, the few highest in each window, and those that are struck."""
    ranked = np.array(sorted(demand_kw, key=demand_kw.__getitem__, reverse=True), dtype=float)
    struck = np.isin(ranked, list(struck_ts))
    opens = rates.local(ranked)
    windows = [~struck, *(opens.within(each.terms.windows) & ~struck for each in rates.charges)]
    kept = np.concatenate([ranked[struck], *(ranked[each][:HIGHEST_KEPT] for each in windows)])
    return {int(ts): round(demand_kw[int(ts)], 6) for ts in np.unique(kept)}


def split_slots(rates: Rates, start_ts: Floats, seconds: float) -> tuple[LocalTimes, int]:
    """Cut each slot into equal parts, so that none spans a change of price, to the minute."""
    times = rates.local(start_ts)
    if seconds <= 60 or not rates.dated:
        return times, 1
    grain = math.gcd(rates.grain_seconds, round(seconds), int(np.gcd.reduce(times.seconds)))
    parts = math.ceil(seconds / max(grain, 60))
    if parts == 1:
        return times, 1
    return rates.local((start_ts[:, None] + np.arange(parts) * seconds / parts).ravel()), parts


def _by_month(times: LocalTimes) -> list[tuple[int, Ints]]:
    return [(int(month), np.flatnonzero(times.month == month)) for month in np.unique(times.month)]


def _peak(demand: Demand, among: Ints) -> Peak:
    if not len(among):
        return Peak()
    highest = among[demand.kw[among].argmax()]
    return Peak(float(demand.kw[highest]), float(demand.start_ts[highest]))
