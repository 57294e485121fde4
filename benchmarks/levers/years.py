"""Measured loads under a demand charge: what share of the best saving each dispatch keeps."""

from __future__ import annotations

import csv
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.levers.peers import pysam, threshold_rule
from twin.levers.history import with_foresight, without_foresight
from twin.model.arrays import Floats
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.tariff.bill import bill
from twin.tariff.rates import Rates
from twin.tariff.usage import Energy, tally

PER_KWH, PER_KW, YEAR = 0.12, 10, 35_040
TUNED_ON = (("steel", 200, 150), ("steel", 100, 150), ("steel", 600, 400), ("electronics", 50, 50))
HELD_OUT = (("steel", 50, 200), ("steel", 300, 250), ("electronics", 25, 40), ("pv site", 40, 25))
"""Each case is a site, and a battery's kWh and kW."""


def loads_kw(measured: Path) -> dict[str, Floats]:
    """Quarter hours, which are all laid on a year that begins on 1 January 2018."""

    def column(name: str, place: int) -> Floats:
        with (measured / name).open(encoding="utf-8-sig") as file:
            return np.array([float(row[place] or 0) for row in list(csv.reader(file))[1:]])

    return {
        "steel": 4 * column("steel-plant-2018.csv", 1),
        "electronics": column("electronics-plant-2017.csv", 1)[: 90 * 288].reshape(-1, 3).mean(1),
        "pv site": column("pv-site-2019.csv", 4),
    }


def report(measured: Path) -> Iterator[str]:
    loads = loads_kw(measured)
    for site, kwh, kw in (*TUNED_ON, *HELD_OUT):
        yield f"{site}, {kwh} kWh and {kw} kW: {_compared(loads[site], kwh, kw)}"


def _compared(load_kw: Floats, kwh: float, kw: float) -> str:
    document = {
        "start": "2018-01-01T00:00",
        "supply": {"demand_charge_per_kw": PER_KW},
        "batteries": [{"id": "store", "kwh": kwh, "kw": kw, "efficiency": 0.95}],
    }
    scenario = validate(Scenario, document)
    rates, (battery,) = Rates.of(scenario), scenario.batteries
    start_ts = scenario.timebase.ts(0.0) + 900.0 * np.arange(len(load_kw))

    def energy(metered_kw: Floats) -> Energy:
        return Energy(start_ts, 900, metered_kw.clip(0) / 4, 0.0, PER_KWH)

    def cost(bought: Energy) -> float:
        return bill(rates, tally(rates, bought)).cost

    began = time.process_time()
    best, own = (
        cost(steered.energy) + steered.battery_cost
        for steered in (
            dispatch(scenario, rates, energy(load_kw))
            for dispatch in (with_foresight, without_foresight)
        )
    )
    seconds, plain = time.process_time() - began, cost(energy(load_kw))
    month = rates.local(start_ts).month
    bills = {"shopwatt": own, "threshold": cost(energy(threshold_rule(load_kw, month, battery)))}
    for name, looks_ahead in (("PySAM ahead", True), ("PySAM behind", False)):
        metered_kw = pysam(np.resize(load_kw, YEAR), battery, looks_ahead)[: len(load_kw)]
        bills[name] = cost(energy(metered_kw))
    shares = (
        f"{name} {100 * (plain - each) / (plain - best):.1f} %" for name, each in bills.items()
    )
    return f"{plain:,.2f} without, {best:,.2f} at best; {', '.join(shares)}; {seconds:.0f} CPU s"
