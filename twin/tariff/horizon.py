"""The tariff over a plan's steps: its cost for the checker, and flat arrays for the search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.model.arrays import Floats, Ints
from twin.tariff.bill import bill, energy_tiers, used_kwh
from twin.tariff.local_time import month_start_ts
from twin.tariff.rates import UNDATED_TS, Rates, tier_price, tiered_cost
from twin.tariff.usage import Demand, Energy, split_slots, tally


class DemandRows(NamedTuple):
    """The demand charges of a horizon, as one row for each charge, billing period and tier.

    A row costs `offset + per_kw * max(floor_kw, max_i(share[i] * demand_kw[i]))`, in a plan that
    covers more than `opens_step` steps.
    """

    per_kw: Floats  # negative for a tier that is cheaper than the one below it
    floor_kw: Floats  # what is paid for already, by earlier peaks or the ratchet
    offset: Floats  # 0 unless the charge has tiers
    opens_step: Ints  # -1 for the period that is open at minute 0
    share: Floats  # row by interval: 1 if it counts, 0 if not, between through a ratchet


@dataclass(frozen=True, eq=False)
class Horizon:
    """A plan's steps and metering intervals on the tariff's calendar."""

    rates: Rates
    step_ts: Floats
    step_seconds: float
    interval_ts: Floats

    @classmethod
    def of(
        cls,
        rates: Rates,
        start_ts: float | None,
        step_seconds: float,
        steps: int,
        interval_minutes: Floats,
    ) -> Horizon:
        """`interval_minutes` are when the metering intervals open, in minutes from the start."""
        start_ts = UNDATED_TS if start_ts is None else start_ts
        step_ts = start_ts + np.arange(steps, dtype=float) * step_seconds
        return cls(rates, step_ts, step_seconds, start_ts + interval_minutes * 60)

    def cost(self, net_kw: Floats, demand_kw: Floats, spot_per_kwh: Floats | float) -> float:
        """A plan's `cost`. `net_kw` is negative in the steps that export."""
        rates = self.rates
        has_tariff = rates.charges or rates.tariff.energy or rates.tariff.export_per_kwh
        if not (has_tariff or np.any(spot_per_kwh)):
            return 0.0
        kwh = net_kw * self.step_seconds / 3600
        energy = Energy(
            self.step_ts, self.step_seconds, np.maximum(0, kwh), np.maximum(0, -kwh), spot_per_kwh
        )
        usage = tally(rates, energy, Demand(self.interval_ts, demand_kw))
        return bill(rates, usage).variable_cost

    def prices(self) -> tuple[Floats, Floats]:
        """What a kWh costs and what an exported one earns in each step, without the spot price.

        An energy tier is taken as it stands before the plan, and net metering as full credit.
        """
        rates = self.rates
        if not rates.tariff.energy:
            export_per_kwh = 0.0 if rates.tariff.net_metering else rates.tariff.export_per_kwh
            return np.zeros(len(self.step_ts)), np.full(len(self.step_ts), float(export_per_kwh))
        times, parts = split_slots(rates, self.step_ts, self.step_seconds)
        index, per_kwh = rates.price_index(times), np.zeros(len(times.seconds))
        for month in np.unique(times.month).tolist():
            months, own = rates.period(month), times.month == month
            site_kw = [each.billed_kw(month, {}) for each in rates.charges if each.is_always]
            tiers = (energy_tiers(each, months, max([1.0, *site_kw])) for each in rates.prices)
            in_force = np.array([tier_price(each, used_kwh(rates, months)) for each in tiers])
            per_kwh[own] = in_force[index[own]]
        export = per_kwh if rates.tariff.net_metering else rates.export_per_kwh[index]
        return per_kwh.reshape(-1, parts).mean(axis=1), export.reshape(-1, parts).mean(axis=1)

    def demand_rows(self) -> DemandRows:
        """The demand charges, exactly as `cost` bills them."""
        opens = self.rates.local(self.interval_ts)
        months = np.unique(opens.month).tolist()
        rows, shares = [], []
        for charge in self.rates.charges:
            inside = opens.within(charge.terms.windows)
            for first in sorted({charge.period(month).start for month in months}):
                by_month = charge.shares(first)
                share = np.array([by_month.get(month, 0.0) for month in months])
                share = share[np.searchsorted(months, opens.month)] * inside
                opens_ts = month_start_ts(first, self.rates.zone) - 1e-3
                step = np.searchsorted(self.step_ts, opens_ts) if first > months[0] else -1
                paid_kw, tiers = charge.billed_kw(first, {}), charge.tiers(first)
                paid, below = tiered_cost(tiers, paid_kw), 0.0
                for since_kw in [paid_kw, *(kw for kw, _ in tiers if kw > paid_kw)]:
                    rise = tier_price(tiers, since_kw) - below
                    if paid or (rise and (since_kw or share.any())):
                        rows.append((rise, since_kw, paid - rise * since_kw, step))
                        shares.append(share)
                    paid, below = 0.0, below + rise
        per_kw, floor_kw, offset, steps = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
        share = np.array(shares, dtype=float).reshape(len(rows), len(self.interval_ts))
        return DemandRows(per_kw, floor_kw, offset, steps.astype(np.int64), share)
