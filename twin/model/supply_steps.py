"""Lays the site's supply out over a problem's steps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from twin.model.arrays import Floats, SupplySteps
from twin.model.grid import require_steps

if TYPE_CHECKING:
    from twin.model.problem import Problem


def supply_steps(problem: Problem, steps: int) -> SupplySteps:
    """The supply over the first `steps` steps."""
    require_steps(steps)
    supply, series = problem.scenario.supply, problem.series
    edges: Floats = np.arange(steps + 1, dtype=float) * problem.step_minutes
    interval_steps = max(1, round(supply.demand_minutes / problem.step_minutes))
    interval_lead = round(problem.lead_minutes / problem.step_minutes) % interval_steps
    intervals = max(1, -(-(steps + interval_lead) // interval_steps))
    interval_edges = (np.arange(intervals + 1) * interval_steps - interval_lead) * 1.0
    base_kw = series["base_kw"].mean(edges) + problem.scenario.loads_kw
    return SupplySteps(
        limit_kw=series["limit_kw"].lowest(edges),
        other_kw=base_kw - series["generation_kw"].mean(edges),
        price_per_kwh=series["price_per_kwh"].mean(edges) + problem.horizon(steps).prices()[0],
        carbon_kg_per_kwh=series["carbon_g_per_kwh"].mean(edges) / 1000,
        demand_limit_kw=problem.demand_limits(interval_edges * problem.step_minutes),
        interval_steps=interval_steps,
        interval_lead=interval_lead,
        drawn_kwh=float(supply.drawn_kwh),
        demand_charge_per_kw=float(supply.demand_charge_per_kw),
        month_peak_kw=float(supply.month_peak_kw),
    )
