"""A simulated day under a demand charge and no limit: the peak and lateness with and without us."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.control.days import FIRST_DAY, USUAL_HABITS, day_scenario, plant_settings
from optimisers.methods import optimiser
from simulator.driver import drive
from simulator.plant import Plant
from simulator.policies.controlled import Controlled
from twin.control.settings import ControlSettings
from twin.model.scenario import DEFAULT_OBJECTIVE
from twin.tariff.model import DemandCharge, Tariff

SEEDS = (21, 22, 23)
TARGET_KW = 380
PER_KW = 12
MINUTES = 1000


def report() -> Iterator[str]:
    for seed in SEEDS:
        settings = plant_settings(seed, USUAL_HABITS)
        limited = day_scenario(settings, FIRST_DAY)
        supply = limited.supply.model_copy(update={"demand_limit_kw": None})
        for name, target_kw in (("no control", None), ("no target", None), ("a target", TARGET_KW)):
            tariff = Tariff(demand=[DemandCharge(per_kw=PER_KW, target_kw=target_kw)])
            changes = {"supply": supply, "tariff": tariff, "objective": DEFAULT_OBJECTIVE}
            scenario = limited.model_copy(update=changes)
            start_ts, control = scenario.timebase.ts(0.0), ControlSettings(solve_evaluations=3000)
            policy = None
            if name != "no control":
                policy = Controlled(scenario, control, optimiser("memetic", {}), start_ts)
            score = drive(Plant(scenario, settings), policy, start_ts + 60 * MINUTES).figures
            late = score.weighted_tardiness_minutes
            yield (
                f"seed {seed}, {name}: peak {score.peak_demand_kw:.0f} kW, {late:,.0f} weighted "
                f"minutes late, together {PER_KW * score.peak_demand_kw + late:,.0f}"
            )
