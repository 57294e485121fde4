"""Whether the battery that an assessment chooses from some days is the best over the whole year."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.learning.report import line
from benchmarks.money.bills import START, random_record
from shopwatt.assess.battery_size import BatteryOffer, best_battery
from twin.levers.history import with_foresight
from twin.model.levers import Battery
from twin.model.scenario import Scenario
from twin.tariff.bill import bill
from twin.tariff.model import Tariff
from twin.tariff.rates import Rates
from twin.tariff.urdb import with_record
from twin.tariff.usage import Energy, tally

SEEDS = range(200, 204)
NEIGHBOURS = ((0.8, 1), (1.25, 1), (1, 0.8), (1, 1.25), (0.8, 0.8), (1.25, 1.25))


def report() -> Iterator[str]:
    for seed in SEEDS:
        share = share_of_the_best_neighbour(seed)
        name = f"The chosen battery's net gain against its best neighbour's, seed {seed}"
        yield line(name, f"{100 * share:.1f} %", "at least 97 %", share >= 0.97)


def share_of_the_best_neighbour(seed: int) -> float:
    """A two-shift plant's year of hours, under a random tariff with windows."""
    random, hours = np.random.default_rng(seed), np.arange(8760)
    works = (hours // 24 % 7 < 5) & (hours % 24 >= 6) & (hours % 24 < 22)
    kw = 60 + works * random.gamma(6, 40, 8760) * random.uniform(0.6, 1.2, 365).repeat(24)
    tariff = with_record(Tariff(), random_record("windows", random))
    scenario = Scenario.model_validate(
        {"start": START, "tariff": tariff, "supply": {"demand_minutes": 60}}
    )
    rates, energy = Rates.of(scenario), Energy(START.timestamp() + 3600.0 * hours, 3600, kw, 0 * kw)
    offer, cost = BatteryOffer(450, 200, 10, 0.95), bill(rates, tally(rates, energy)).cost

    def net_gain(battery: Battery) -> float:
        best = with_foresight(scenario.model_copy(update={"batteries": [battery]}), rates, energy)
        saving = cost - bill(rates, tally(rates, best.energy)).cost - best.battery_cost
        return offer.years * saving - offer.price(battery)

    chosen = best_battery(rates, energy, offer)
    assert chosen, "at this price some battery pays"
    sizes = ({"kwh": chosen.kwh * kwh, "kw": chosen.kw * kw} for kwh, kw in NEIGHBOURS)
    gain = net_gain(chosen)
    return gain / max(gain, *(net_gain(chosen.model_copy(update=size)) for size in sizes))
