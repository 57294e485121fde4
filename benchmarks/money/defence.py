"""A simulated day under a demand charge and no limit: the peak and lateness with and without us."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, time

from benchmarks.control.days import FIRST_DAY, USUAL_HABITS, plant_settings
from optimisers.methods import optimiser
from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.policies.controlled import Controlled
from simulator.shop import SMALL_SHOP, shop_machines, shop_orders
from twin.control.settings import ControlSettings
from twin.model.scenario import Scenario, Supply
from twin.tariff.model import DemandCharge, Tariff

SEEDS = (21, 22, 23)
TARGET_KW, PER_KW = 180, 12
RELEASES = [0.0] * 8 + [180.0] * 6
TARGETS_KW = {"no control": None, "no target": None, f"a target of {TARGET_KW} kW": TARGET_KW}


def report() -> Iterator[str]:
    control = ControlSettings(solve_evaluations=5000, calibrate_seconds=1800)
    for seed in SEEDS:
        settings = plant_settings(seed, [each for each in USUAL_HABITS if each != "order-sizes"])
        jobs = shop_orders(SMALL_SHOP, seed, "A-", RELEASES, (2.5, 3.5))
        for name, target_kw in TARGETS_KW.items():
            scenario = Scenario(
                timezone="Europe/Berlin",
                start=datetime.combine(FIRST_DAY, time(8)),
                supply=Supply(base_kw=18),
                tariff=Tariff(demand=[DemandCharge(per_kw=PER_KW, target_kw=target_kw)]),
                machines=shop_machines(SMALL_SHOP),
                jobs=jobs,
            )
            start_ts, policy = scenario.timebase.ts(0.0), None
            if name != "no control":
                policy = Controlled(scenario, control, optimiser("memetic", {}), start_ts)
            score = drive(
                SimulatedPlant(scenario, settings, script=()), policy, start_ts + 60 * RELEASES[-1]
            ).figures
            late = score.weighted_tardiness_minutes
            yield (
                f"seed {seed}, {name}: peak {score.peak_demand_kw:.0f} kW, {late:,.0f} weighted "
                f"minutes late, together {PER_KW * score.peak_demand_kw + late:,.0f}"
            )
