"""What holding the demand under each lower limit would take and save, and which limit to choose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shopwatt.assess.metered_load import MeteredLoad
from twin.model.arrays import TOLERANCE_KW, Floats
from twin.tariff.bill import bill
from twin.tariff.model import Window
from twin.tariff.rates import Charge, Rates
from twin.tariff.usage import Demand, tally

MOST_SHARE_BOUND = 0.01
"""A recommended limit holds load back in at most this share of the intervals,"""
LONGEST_BOUND_MINUTES = 120
"""and never for longer than this at a stretch."""
_LIMITS_TRIED = 10
_LOWEST_SHARE_OF_PEAK = 0.5


@dataclass(frozen=True)
class Shaving:
    """One limit. The energy above it is taken to move to other times, and to cost the same."""

    limit_kw: float
    window: str | None
    """The hours of the demand charge in which it is held. None: all the time."""
    intervals: int
    """How many metering intervals were above it."""
    share: float
    """Those intervals as a share of all."""
    stretches: int
    """How many times it would begin to bind."""
    days: int
    hours: float
    longest_minutes: float
    kwh: float
    """The energy above it."""
    saving: float
    battery_kw: float
    battery_kwh: float
    """Usable and without losses. It recharges under the limit, at no more than `battery_kw`."""

    @property
    def is_mild(self) -> bool:
        """A single interval always is, however short the history."""
        rare = self.share <= MOST_SHARE_BOUND and self.longest_minutes <= LONGEST_BOUND_MINUTES
        return rare or self.intervals <= 1


def limits_to_try(kw: Floats) -> list[float]:
    """Round limits from just under the peak to half of it, or further if that hardly binds."""
    peak_kw = float(kw.max())
    if peak_kw <= 0.01:
        return []
    binding_kw = float(np.quantile(kw, 1 - 2 * MOST_SHARE_BOUND))
    lowest_kw = max(0.05 * peak_kw, min(_LOWEST_SHARE_OF_PEAK * peak_kw, binding_kw))
    rough = (peak_kw - lowest_kw) / _LIMITS_TRIED
    scale = 10.0 ** math.floor(math.log10(rough))
    step = scale * min((1, 2, 2.5, 5, 10), key=lambda each: abs(math.log(each * scale / rough)))
    first, last = math.ceil(peak_kw / step - 1e-6) - 1, max(1, math.floor(lowest_kw / step))
    return [round(step * count, 6) for count in range(first, last - 1, -1)]


def shave(
    load: MeteredLoad, rates: Rates, limits_kw: Sequence[float], charge: Charge | None = None
) -> list[Shaving]:
    """The effect of each limit, or else of round ones, held always or in a charge's window."""

    def cost(kw: Floats) -> float:
        return bill(rates, tally(rates, load.energy, Demand(load.start_ts, kw))).cost

    opens, whole_cost, rows = rates.local(load.start_ts), cost(load.kw), []
    inside = opens.within(charge.terms.windows if charge else [Window()])
    month = opens.month - opens.month.min()
    month_peak_kw = np.zeros(month.max() + 1)
    np.maximum.at(month_peak_kw, month, load.kw)
    follows = np.diff(load.start_ts, prepend=-np.inf) < 1.5 * load.energy.seconds
    for limit_kw in sorted(set(limits_kw or limits_to_try(load.kw * inside)), reverse=True):
        cap_kw = np.where(inside, limit_kw, month_peak_kw[month])
        excess_kw = load.kw - cap_kw
        over = excess_kw > TOLERANCE_KW
        begins = over & ~(np.roll(over, 1) & follows)
        battery_kw = max(0.0, float(excess_kw.max()))
        # Lindley's recursion: the depth of discharge is the running sum above its own lowest point.
        drawn_kwh = np.cumsum(np.append(0, np.maximum(excess_kw, -battery_kw))) * load.hours
        longest = np.bincount(np.cumsum(begins)[over]).max(initial=0)
        rows.append(
            Shaving(
                limit_kw=limit_kw,
                window=charge.hours if charge else None,
                intervals=int(over.sum()),
                share=float(over.mean()),
                stretches=int(begins.sum()),
                days=len(np.unique(opens.day[over])),
                hours=float(over.sum() * load.hours),
                longest_minutes=float(longest * load.hours * 60),
                kwh=float(excess_kw[over].sum() * load.hours),
                saving=whole_cost - cost(np.minimum(load.kw, cap_kw)),
                battery_kw=battery_kw,
                battery_kwh=float((drawn_kwh - np.minimum.accumulate(drawn_kwh)).max()),
            )
        )
    return rows


def shave_in_a_window(load: MeteredLoad, rates: Rates, limits_kw: Sequence[float]) -> list[Shaving]:
    """The limits of the one charge's window in which a mild limit saves most."""
    windowed = (charge for charge in rates.charges if not charge.is_always)
    tables = [shave(load, rates, limits_kw, charge) for charge in windowed]
    return max(tables, key=lambda rows: getattr(recommend(rows), "saving", 0.0), default=[])


def recommend(shaving: Sequence[Shaving]) -> Shaving | None:
    """Of the mild limits, the one that saves most; of equals, the one that binds least."""
    mild = [row for row in shaving if row.is_mild and row.saving >= 0.005]
    return max(
        mild, key=lambda row: (round(row.saving, 2), -row.intervals, row.limit_kw), default=None
    )
