"""The limits that are worth shedding for, and the margin to keep below them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from twin.accounting.load import interval_means
from twin.control.floor.floor import Floor
from twin.control.planning.residual import Residual
from twin.forecast import Forecast
from twin.model.arrays import Flags, Floats
from twin.model.series import Steps

LARGEST_MARGIN_SHARE = 0.08
"""Of the power that a limit leaves for work, since the guard allows for the rest of the doubt."""


@dataclass(frozen=True)
class Limits:
    """Both limits over a residual's time."""

    load: Steps
    demand: Steps

    def per_step(self, base: Residual) -> Floats:
        return self.load.lowest(np.arange(base.steps + 1, dtype=float) * base.problem.step_minutes)

    def per_interval(self, base: Residual) -> Floats:
        return self.demand.at(base.problem.interval_edges(base.steps)[:-1].clip(0))


@dataclass(frozen=True)
class Margin:
    """How far the load and the demand stray, in kW per √kW of work: errors add in quadrature."""

    load: float = 0.0
    demand: float = 0.0


def resting_kw(floor: Floor, base: Residual) -> Floats:
    """The least that each machine can be brought down to."""
    machines = base.problem.machines
    off = machines.off_now | (machines.may_turn_off & (floor.state.mode == "command"))
    idle_kw = np.minimum(machines.lead_kw, [each.idle_kw for each in floor.machines.values()])
    return np.where(off, np.minimum(machines.off_kw, idle_kw), idle_kw)


def load_of(base: Residual, operations: Flags, rest_kw: Floats) -> Floats:
    """The load with only these operations, and the machines otherwise at `rest_kw`."""
    problem, schedule = base.problem, base.schedule
    kw = problem.supply(base.steps).other_kw + rest_kw.sum()
    runs = {
        (problem.modes.machine[mode], start): mode
        for mode, start in zip(schedule.mode[operations], schedule.start[operations], strict=True)
    }
    for (_, start), mode in runs.items():  # A load counts once.
        profile = problem.profile(mode)[: max(0, base.steps - start)]
        kw[start : start + len(profile)] += profile - rest_kw[problem.modes.machine[mode]]
    return kw.clip(0)


def limits_to_keep(floor: Floor, base: Residual, margin: Margin | None = None) -> Limits:
    """The limits less a margin, and lifted where shedding cannot help.

    That is where the site is over its standing limit with every machine at rest. An open metering
    interval that is already lost is kept to what it must come to.
    A curtailment is an order, and is never lifted.
    """
    problem, rest_kw = base.problem, resting_kw(floor, base)
    site, lead = problem.series, problem.lead_minutes
    length, margin = problem.scenario.supply.demand_minutes, margin or Margin()
    kept = {}
    for key, stray in (("limit_kw", margin.load), ("demand_limit_kw", margin.demand)):
        changes = [site[name].minutes for name in (key, "base_kw", "generation_kw")]
        minutes = np.unique(np.concatenate([*changes, [0.0, length - lead]])).clip(0)
        limit_kw = site[key].at(minutes)
        if key == "demand_limit_kw":
            limit_kw[minutes < length - lead] = problem.demand_limits(np.array([-lead, 0.0]))[0]
        if np.isfinite(limit_kw).any():
            least_kw = site["base_kw"].at(minutes) - site["generation_kw"].at(minutes)
            room_kw = limit_kw - least_kw - rest_kw.sum()
            ts = base.origin_ts + minutes * 60 + 1e-3
            standing = limit_kw >= floor.supply.at(key, ts, curtailed=False)
            hopeless = standing & (room_kw < 0)
            room_kw = np.where(np.isfinite(room_kw), room_kw, 0).clip(0)
            limit_kw -= np.minimum(stray * np.sqrt(room_kw), LARGEST_MARGIN_SHARE * room_kw)
            if key == "demand_limit_kw" and standing[0] and not hopeless[0]:
                opened = minutes < length - lead
                lost_kw = _unavoidable_demand_kw(base, rest_kw) + 1e-3
                limit_kw[opened] = np.maximum(limit_kw[opened], lost_kw)
            limit_kw[hopeless] = math.inf
        kept[key] = _without_repeats(minutes, limit_kw.clip(0))
    return Limits(kept["limit_kw"], kept["demand_limit_kw"])


def _unavoidable_demand_kw(base: Residual, rest_kw: Floats) -> float:
    problem = base.problem
    kw = load_of(base, problem.operations.pinned_start >= 0, rest_kw)
    return float(interval_means(problem, kw, problem.interval_edges(base.steps))[0])


def _without_repeats(minutes: Floats, values: Floats) -> Steps:
    changed = np.flatnonzero(values[1:] != values[:-1]) + 1
    return Steps(minutes[changed], np.concatenate((values[:1], values[changed])))


def margin_deviations(floor: Floor) -> float:
    """How many standard deviations a plan keeps clear: enough for half of the risk level."""
    return NormalDist().inv_cdf(1 - floor.settings.risk_level / 2)


def learnt_margin(floor: Floor, base: Residual, outlook: Forecast) -> Margin:
    """The spread that the forecast shows over its first busy stretch, at the risk level.

    Later spread is mostly timing, which holds and re-plans put right as it appears.
    """
    problem, settings = base.problem, floor.settings
    rest_kw = problem.supply(base.steps).other_kw.mean() + problem.machines.lead_kw.sum()
    z = margin_deviations(floor)

    def stray(samples_kw: Floats, cell_minutes: float) -> float:
        work_kw = samples_kw.mean(axis=0) - rest_kw
        busy = np.flatnonzero((work_kw > 0) & (work_kw >= work_kw.max(initial=0) / 2))
        busy = busy[: math.ceil(settings.watch_minutes / cell_minutes)]
        if len(busy) == 0:
            return 0.0
        return z * float(np.median(samples_kw[:, busy].std(axis=0) / np.sqrt(work_kw[busy])))

    return Margin(
        stray(outlook.samples_kw, problem.step_minutes),
        stray(outlook.demand_samples_kw, problem.scenario.supply.demand_minutes),
    )
