"""The `cost` figure of a schedule."""

from __future__ import annotations

import numpy as np

from twin.model.arrays import Floats
from twin.model.problem import Problem


def cost_of(problem: Problem, net_kw: Floats, demand_kw: Floats) -> float:
    """Energy and demand charges, less exports. `net_kw` is negative while the site exports."""
    edges = np.arange(len(net_kw) + 1, dtype=float) * problem.step_minutes
    spot_per_kwh = problem.series["price_per_kwh"].mean(edges)
    return problem.horizon(len(net_kw)).cost(net_kw, demand_kw, spot_per_kwh)
