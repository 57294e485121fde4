"""Where only a limit makes work wait, light work may go ahead of the plan.

A plan is made for runs that begin on the minute, and they seldom do. Room that it has kept for a
run which is not ready would be lost for good, so other work may take it.
"""

from __future__ import annotations

from twin.control.estimate.plant_state import PlantState

_DAY_SECONDS = 86_400


def may_backfill(state: PlantState) -> bool:
    """Whether a standing limit holds, and no time of day is better than another for the bill."""
    scenario, now_ts = state.model.scenario, state.now_ts
    supply, objective = scenario.supply, scenario.objective
    if supply.limit_kw is None and supply.demand_limit_kw is None:
        return False
    if objective.peak_kw or objective.peak_demand_kw or objective.variance_kw2:
        return False
    price = state.supply.window("price_per_kwh", now_ts, now_ts, now_ts + _DAY_SECONDS).values
    timed = scenario.tariff.energy or price.min() < price.max()
    timed = timed or (price.any() and supply.generation_kw)
    return not (objective.carbon_kg or (objective.cost and timed))
