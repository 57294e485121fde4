"""The energy, the bill and the carbon of what really ran.

Policies are costed over the same period. Where one pushes work past its end, the work is charged
for, and not the idling and the base load that the site would have drawn then anyway.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simulator.facts import Facts
from simulator.results import Billed
from simulator.trace import Trace
from twin.model.arrays import Floats
from twin.model.calendar import merge_spans
from twin.model.scenario import Scenario
from twin.model.series import supply_series
from twin.tariff.bill import Bill, bill, prorated_cost
from twin.tariff.local_time import month_at, month_start_ts
from twin.tariff.rates import Rates
from twin.tariff.usage import Demand, Energy, tally

_WEEK_SECONDS = 7 * 86_400


class Costs(NamedTuple):
    machines_kwh: float
    carbon_kg: float
    bill: Bill
    prorated_bill: float

    @property
    def per_kwh(self) -> float:
        """What a kWh cost on average, without demand charges."""
        kwh = sum(period.kwh for period in self.bill.periods)
        return sum(period.energy_cost for period in self.bill.periods) / kwh if kwh else 0.0

    def periods(self) -> list[Billed]:
        return [
            Billed(
                name=period.name,
                kwh=round(period.kwh, 3),
                peak_demand_kw=round(period.peak.kw, 3),
                energy_cost=round(period.energy_cost - period.export_credit, 2),
                demand_cost=round(period.demand_cost, 2),
                fixed_cost=round(period.fixed_cost + period.minimum_cost, 2),
                cost=round(period.cost, 2),
            )
            for period in self.bill.periods
        ]


def costs(
    scenario: Scenario,
    facts: Facts,
    edges: Floats,
    machines_kw: Floats,
    other_kw: Floats,
    demand: Demand,
) -> Costs:
    """`machines_kw` and `other_kw` have a value for each step between two `edges`."""
    timebase, hours = scenario.timebase, scenario.step_seconds / 3600
    end_ts = edges[-1] if facts.period_end_ts is None else min(edges[-1], facts.period_end_ts)
    inside = int(edges.searchsorted(end_ts - 1e-3))
    machines_kw, net_kw, anyway_kw = machines_kw.copy(), machines_kw + other_kw, 0 * other_kw
    if inside < len(other_kw):
        work_kw, resting_kw = _work_and_rest(facts, edges[inside:])
        machines_kw[inside:], anyway_kw[inside:] = work_kw, resting_kw + other_kw[inside:]
        net_kw[inside:] = anyway_kw[inside:] + work_kw
    bought_kwh = (net_kw.clip(0) - anyway_kw.clip(0)) * hours
    sold_kwh = (anyway_kw.clip(max=0) - net_kw.clip(max=0)) * hours

    series = supply_series(scenario)

    def each_step(key: str) -> Floats:
        return series[key].mean((edges - timebase.ts(0)) / 60)

    # Nor does such work open another billing period: it counts at the same hour a week earlier.
    closes_ts = month_start_ts(month_at(end_ts - 1e-3, scenario.zone) + 1, scenario.zone)

    def in_the_period(ts: Floats) -> Floats:
        return ts - ((ts - closes_ts) // _WEEK_SECONDS + 1).clip(0) * _WEEK_SECONDS

    rates, spot = Rates.of(scenario, facts.since_ts), each_step("price_per_kwh")
    energy = Energy(in_the_period(edges[:-1]), scenario.step_seconds, bought_kwh, sold_kwh, spot)
    whole = bill(rates, tally(rates, energy, Demand(in_the_period(demand.start_ts), demand.kw)))
    return Costs(
        machines_kwh=float(machines_kw.sum()) * hours,
        carbon_kg=float(bought_kwh @ each_step("carbon_g_per_kwh")) / 1000,
        bill=whole,
        prorated_bill=prorated_cost(whole, scenario.zone, facts.since_ts, end_ts),
    )


def _work_and_rest(facts: Facts, edges: Floats) -> tuple[Floats, Floats]:
    """What the runs draw above their machines' idle power, and that idle power."""
    work_kw, resting_kw = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1)
    late = [ran for ran in facts.log.ran if ran.end_ts > edges[0]]
    for name, drawn in facts.drawn.items():
        runs = merge_spans((ran.start_ts, ran.end_ts) for ran in late if ran.machine == name)
        above = drawn.plus(facts.resting[name], -1)
        work_kw += Trace.during(runs, math.nan).over(above).means(edges)
        resting_kw += facts.resting[name].means(edges)
    return work_kw, resting_kw
