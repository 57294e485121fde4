"""The peaks that a plan would set: whether they call for a search, and which a search accepts."""

from __future__ import annotations

import numpy as np

from twin.accounting import check
from twin.control.floor.floor import Floor
from twin.control.planning.residual import Residual
from twin.control.planning.risk import kilowatts, look_ahead
from twin.tariff.usage import Demand

ACCEPTED_QUANTILE = 0.9
LEAST_SHARE = 0.01
"""A peak that is higher than the level by less than this share is not worth a search."""


def dearest_peak(floor: Floor, base: Residual, now_ts: float) -> str | None:
    """In words, where the plan would raise a demand charge most beyond what has been accepted."""
    if not (floor.account.rates.charges and floor.scenario.objective.cost and any(base.tasks)):
        return None
    verdict = check(base.problem, base.schedule)
    opens_ts = np.round(base.origin_ts + verdict.interval_edges[:-1] * 60)
    cost, words = 0.0, None
    for level_kw, per_kw in floor.account.defences(opens_ts, floor.planned_demand):
        excess_kw = verdict.demand_kw - level_kw * (1 + LEAST_SHARE)
        if (own := per_kw * excess_kw[worst := int(excess_kw.argmax())]) > cost:
            kw, when = verdict.demand_kw[worst], floor.clock(opens_ts[worst], now_ts)
            cost, words = own, f"The demand would have set a new peak of {kilowatts(kw)} at {when}"
    return words


def accept_peaks(floor: Floor, base: Residual, now_ts: float) -> None:
    """Note what the plan that a search has left in force may well draw.

    Only a search can weigh one peak against the lateness of all the work that shares it. The guard
    sees one start at a time, so it defends no lower level than this.
    """
    if floor.account.rates.charges:
        outlook = look_ahead(floor, base)
        edges_ts = np.round(base.origin_ts + outlook.interval_edges * 60)
        kw = np.quantile(outlook.demand_samples_kw, ACCEPTED_QUANTILE, axis=0)
        to_come = edges_ts[1:] > now_ts
        floor.planned_demand = Demand(edges_ts[:-1][to_come], kw[to_come])
