"""What batteries and pauses did in a period, for its score."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simulator.plant.levers import LeverTraces
from twin.accounting.batteries import stored_kwh
from twin.model.arrays import Floats
from twin.model.scenario import Scenario


class LeverUse(NamedTuple):
    """Arrays have a value for each step, and are of all batteries or all loads together."""

    battery_kw: Floats
    battery_kwh: Floats
    paused_kw: Floats
    wear: float
    refill_kwh: float
    """What must be bought to bring the batteries back to where they began."""


def lever_use(scenario: Scenario, traces: LeverTraces, edges: Floats) -> LeverUse:
    hours, wear, refill_kwh = scenario.step_seconds / 3600, 0.0, 0.0
    battery_kw, battery_kwh, paused_kw = np.zeros((3, len(edges) - 1))
    for battery in scenario.batteries:
        if (trace := traces.batteries.get(battery.id)) is None:
            continue
        gives, takes = (
            trace._replace(kw=kw).means(edges) for kw in (trace.kw.clip(0), trace.kw.clip(max=0))
        )
        kwh = stored_kwh(battery, gives, hours) + stored_kwh(battery, takes, hours)
        kwh += traces.opening_kwh[battery.id] - 2 * battery.opening_kwh
        battery_kw += gives + takes
        battery_kwh += kwh[1:].clip(0, battery.kwh)
        wear += battery.wear_per_kwh * gives.sum() * hours
        refill_kwh += (kwh[0] - kwh[-1]) / battery.efficiency
    for trace in traces.loads.values():
        paused_kw += trace.means(edges)
    return LeverUse(battery_kw, battery_kwh, paused_kw, wear, refill_kwh)
