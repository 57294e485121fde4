"""The best dispatch of batteries for a load that is known beforehand: a linear programme.

Plans, the bill with foresight and the live rule's trading on prices all come through here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.levers.programme import LinearProgramme, Values
from twin.model.arrays import Floats, Ints
from twin.model.levers import Battery
from twin.tariff.horizon import DemandRows

_TIE_SHARE = 1e-5
"""Of the dearest kWh: the cost of moving one, so that a battery rests where nothing is gained."""
_BREACH_FACTOR = 1e3
"""A kWh over a limit costs this many times what any kWh can otherwise be worth."""
_VARIANCE_PIECES = 16


class PeakPrice(NamedTuple):
    """Costs `per_kw` times the greater of `floor_kw` and each interval's demand times its share."""

    per_kw: float
    floor_kw: float
    share: Floats


def peak_prices(rows: DemandRows, weight: float = 1) -> list[PeakPrice]:
    """A tariff's demand charges. A tier that is cheaper than the one below is left out."""
    found = zip(rows.per_kw.tolist(), rows.floor_kw.tolist(), rows.share, strict=True)
    return [
        PeakPrice(weight * price, kw, share) for price, kw, share in found if weight * price > 0
    ]


@dataclass(frozen=True, eq=False)
class SiteOutlook:
    """A site's load and prices in steps, with the batteries at rest."""

    hours: Floats
    net_kw: Floats
    """Negative while the site exports."""
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    limit_kw: Floats
    interval: Ints
    """Each step's metering interval."""
    interval_hours: float
    demand_limit_kw: Floats
    """By interval."""
    peak_prices: Sequence[PeakPrice] = ()
    drawn_kwh: float = 0
    """What the first interval drew before the first step."""
    per_peak_kw: float = 0
    """The price of the highest load of any step."""
    per_variance_kw2: float = 0
    wear_weight: float = 1
    reserve_kwh: Values = 0
    """What the batteries together should hold after each step."""


def best_dispatch(batteries: Sequence[Battery], outlook: SiteOutlook) -> Floats:
    """What each battery gives in each step.

    It keeps the limits or exceeds them least, then leaves `final_kwh`, and then costs least.
    """
    model = DispatchModel(batteries, outlook)
    optimum = model.programme.solve()
    kw = np.empty((len(batteries), len(outlook.hours)))
    for row, (battery, (gives, takes, _)) in enumerate(zip(batteries, model.flows, strict=True)):
        # At a negative price it may do both at once to waste energy. Only the balance is kept.
        efficiency = battery.efficiency
        drain_kw = optimum.values(gives) / efficiency - optimum.values(takes) * efficiency
        kw[row] = np.where(drain_kw > 0, drain_kw * efficiency, drain_kw / efficiency)
    return kw


class DispatchModel:
    """Money is counted in `unit`s, so that the solver's tolerances suit any currency."""

    def __init__(
        self, batteries: Sequence[Battery], outlook: SiteOutlook, swing_kw: float = 0
    ) -> None:
        """`swing_kw` is how far a load that is given to `cost` may differ from the outlook's."""
        self.outlook, self.programme = outlook, LinearProgramme()
        power_kw = swing_kw + sum(battery.kw for battery in batteries)
        hours, net_kw, steps = outlook.hours, outlook.net_kw, len(outlook.hours)
        # Where an export earns more than an import costs, the price of the side that the site is
        # on holds for both. Otherwise it would pay to import and export at once.
        buy, sell = outlook.buy_per_kwh, outlook.sell_per_kwh
        crossed = sell > buy
        buy, sell = (np.where(crossed, np.where(net_kw < 0, sell, buy), own) for own in (buy, sell))
        peaks = sum(each.per_kw for each in outlook.peak_prices) / outlook.interval_hours
        peaks += outlook.per_peak_kw / hours.min()
        peaks += outlook.per_variance_kw2 * 2 * (np.ptp(net_kw) + 2 * power_kw) / hours.sum()
        self.unit = float(max(abs(buy).max(), abs(sell).max(), peaks / 100)) or 1.0
        self.breach = _BREACH_FACTOR * (1 + peaks / self.unit)

        programme = self.programme
        most_kw = np.maximum(0, net_kw + power_kw)
        self.bought = programme.columns(steps, buy * hours / self.unit, most=most_kw)
        self.balance = programme.rows(steps, 0, 0)
        self._load = programme.columns(steps, least=net_kw, most=net_kw)
        programme.add(self.balance, self._load, -1)
        programme.add(self.balance, self.bought)
        sold = programme.columns(steps, -sell * hours / self.unit, most=(power_kw - net_kw).clip(0))
        programme.add(self.balance, sold, -1)
        self._limit_steps(most_kw)
        self._limit_demand(most_kw, np.maximum(0, net_kw - power_kw))
        if outlook.per_variance_kw2:
            self._price_variance(np.ptp(net_kw.clip(0)) / 2 + power_kw)
        self.flows = [self._battery(battery) for battery in batteries]
        self._keep_reserve([held for *_, held in self.flows])

    def cost(self, net_kw: Floats) -> tuple[float, Floats]:
        """The least cost of another load, and its slope for a kW in each step."""
        self.programme.fix(self._load, net_kw)
        optimum = self.programme.solve()
        return optimum.cost * self.unit, optimum.duals(self.balance) * self.unit

    def _battery(self, battery: Battery) -> tuple[Ints, Ints, Ints]:
        """The columns of what it gives, takes and holds."""
        programme, hours = self.programme, self.outlook.hours
        steps, wear = len(hours), battery.wear_per_kwh * self.outlook.wear_weight / self.unit
        gives = programme.columns(steps, (wear + _TIE_SHARE) * hours, most=battery.kw)
        takes = programme.columns(steps, _TIE_SHARE * hours, most=battery.kw)
        held = programme.columns(steps, most=battery.kwh)
        programme.add(self.balance, gives)
        programme.add(self.balance, takes, -1)
        opening_kwh = np.append(battery.opening_kwh, np.zeros(steps - 1))
        carried = programme.rows(steps, opening_kwh, opening_kwh)
        programme.add(carried, held)
        programme.add(carried[1:], held[:-1], -1)
        programme.add(carried, gives, hours / battery.efficiency)
        programme.add(carried, takes, -hours * battery.efficiency)
        # A promise to leave it charged weighs less than a limit, and more than any saving.
        left = programme.rows(1, battery.final_kwh)
        programme.add(left, held[-1:])
        programme.add(left, programme.columns(1, self.breach / 10))
        return gives, takes, held

    def _keep_reserve(self, held: Sequence[Ints]) -> None:
        programme = self.programme
        reserve_kwh = np.broadcast_to(self.outlook.reserve_kwh, len(self.balance))
        steps = np.flatnonzero(reserve_kwh)
        rows = programme.rows(len(steps), reserve_kwh[steps])
        programme.add(rows, programme.columns(len(steps), self.breach / _BREACH_FACTOR * 10))
        for each in held:
            programme.add(rows, each[steps])

    def _limit_steps(self, most_kw: Floats) -> None:
        outlook, programme = self.outlook, self.programme
        steps = np.flatnonzero(most_kw > outlook.limit_kw)
        rows = programme.rows(len(steps), most=outlook.limit_kw[steps])
        programme.add(rows, self.bought[steps])
        programme.add(rows, programme.columns(len(steps), self.breach * outlook.hours[steps]), -1)
        if outlook.per_peak_kw:
            rows = programme.rows(len(self.bought), most=0)
            programme.add(rows, self.bought)
            programme.add(rows, programme.columns(1, outlook.per_peak_kw / self.unit), -1)

    def _limit_demand(self, most_kw: Floats, least_kw: Floats) -> None:
        """Only intervals that could reach a limit or set a peak get a row."""
        outlook, programme = self.outlook, self.programme
        weight, count = outlook.hours / outlook.interval_hours, len(outlook.demand_limit_kw)
        drawn_kw = np.append(outlook.drawn_kwh / outlook.interval_hours, np.zeros(count - 1))
        highest_kw, lowest_kw = (
            drawn_kw + np.bincount(outlook.interval, kw * weight, count)
            for kw in (most_kw, least_kw)
        )

        def demand_under(cap_kw: Floats, chosen: Ints) -> Ints:
            row_of = np.full(count, -1)
            row_of[chosen] = programme.rows(len(chosen), most=(cap_kw - drawn_kw)[chosen])
            steps = np.flatnonzero(row_of[outlook.interval] >= 0)
            programme.add(row_of[outlook.interval[steps]], self.bought[steps], weight[steps])
            return row_of[chosen]

        chosen = np.flatnonzero(highest_kw > outlook.demand_limit_kw)
        over = programme.columns(len(chosen), self.breach * outlook.interval_hours)
        programme.add(demand_under(outlook.demand_limit_kw, chosen), over, -1)
        for per_kw, floor_kw, share in outlook.peak_prices:
            floor_kw = max(floor_kw, (share * lowest_kw).max())
            chosen = np.flatnonzero(share * highest_kw > floor_kw)
            peak = programme.columns(1, per_kw / self.unit, least=floor_kw)
            programme.add(demand_under(np.zeros(count), chosen), peak, -1 / share[chosen])

    def _price_variance(self, reach_kw: float) -> None:
        """The square of each step's distance from a free level, in straight pieces."""
        outlook, programme = self.outlook, self.programme
        weight = outlook.per_variance_kw2 * outlook.hours / outlook.hours.sum() / self.unit
        rows = programme.rows(len(weight), 0, 0)
        programme.add(rows, self.bought)
        programme.add(rows, programme.columns(1), -1)
        edges = reach_kw * np.linspace(0, 1, _VARIANCE_PIECES + 1) ** 2
        widths = np.append(np.diff(edges)[:-1], math.inf)
        for slope, width in zip(edges[:-1] + edges[1:], widths, strict=True):
            for sign in (1, -1):
                programme.add(rows, programme.columns(len(rows), slope * weight, most=width), sign)
