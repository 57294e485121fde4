"""The `cost` figure of a schedule."""

from __future__ import annotations

import numpy as np

from twin.model.arrays import Floats, SupplySteps
from twin.model.problem import Problem


def cost_of(problem: Problem, supply: SupplySteps, net_kw: Floats, demand_kw: Floats) -> float:
    """Energy and demand charges. `net_kw` is per step, and negative while the site exports."""
    energy = np.sum(np.maximum(0, net_kw) * supply.price_per_kwh) * problem.step_hours
    return float(energy + supply.demand_charge_per_kw * max(demand_kw.max(), supply.month_peak_kw))
