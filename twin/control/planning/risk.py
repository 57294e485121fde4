"""Whether the supply is at risk: when, by how much, how likely, and through which jobs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.planning.projection import requested_steps
from twin.control.planning.residual import Residual
from twin.forecast import Forecast, forecast
from twin.model.arrays import TOLERANCE_KW, Floats

JOBS_NAMED = 6
SAMPLES = 100


@dataclass(frozen=True)
class Risk:
    """The first stretch of metering intervals in which a limit is likely to be broken."""

    from_ts: float
    to_ts: float
    chance: float
    what: str
    kw: float
    """The mean of the outcomes that break the limit, where it is broken most."""
    limit_kw: float
    jobs: list[str]

    def words(self, floor: Floor, now_ts: float) -> str:
        since, until = floor.clock(self.from_ts, now_ts), floor.clock(self.to_ts, self.from_ts)
        return (
            f"From {since} to {until} the {self.what} may reach {kilowatts(self.kw)} against a "
            f"limit of {kilowatts(self.limit_kw)} ({self.chance:.0%} likely)"
        )


def kilowatts(kw: float) -> str:
    """A power for people: whole kW, with a decimal for small values."""
    return f"{kw:.0f} kW" if abs(kw) >= 20 else f"{round(kw, 1):g} kW"


def look_ahead(floor: Floor, base: Residual) -> Forecast:
    return forecast(
        base.problem,
        base.schedule,
        base.steps,
        other_sd_kw=base.other_sd_kw,
        samples=SAMPLES,
        seed=floor.settings.seed,
        not_before=requested_steps(base.problem).clip(0),
    )


def has_limit(base: Residual) -> bool:
    series = base.problem.series
    return any(np.isfinite(series[key].values).any() for key in ("limit_kw", "demand_limit_kw"))


def first_risk(base: Residual, outlook: Forecast, level: Floats | float) -> Risk | None:
    """The first intervals whose chance of a breach is above `level`."""
    risky = np.append(outlook.chance > level, False)
    if not risky.any():
        return None
    problem = base.problem
    first = int(risky.argmax())
    last = first + int(risky[first:].argmin())
    edges = problem.interval_edges(base.steps)
    since = max(0, problem.grid.down(edges[first]))
    until = min(base.steps, problem.grid.up(edges[last]))

    demand_kw, load_kw = (
        outlook.demand_samples_kw[:, first:last],
        outlook.samples_kw[:, since:until],
    )
    demand_limit_kw = problem.demand_limits(edges)[first:last]
    limit_kw = problem.supply(until).limit_kw[since:]
    demand_over = demand_kw > demand_limit_kw + TOLERANCE_KW
    load_over = load_kw > limit_kw + TOLERANCE_KW
    if load_over.any(axis=1).mean() > demand_over.any(axis=1).mean():
        what, samples_kw, caps_kw, over = "load", load_kw, limit_kw, load_over
        steps = np.flatnonzero(over.mean(axis=0) >= over.mean(axis=0).max() / 4)
        since, until = since + int(steps[0]), since + int(steps[-1]) + 1
    else:
        what, samples_kw, caps_kw, over = "demand", demand_kw, demand_limit_kw, demand_over
    worst = int(np.where(over, samples_kw - caps_kw, 0).sum(axis=0).argmax())
    outcomes = samples_kw[over[:, worst], worst] if over.any() else samples_kw[:, worst]
    return Risk(
        from_ts=base.ts(since),
        to_ts=base.ts(until),
        chance=float(outlook.chance[first:last].max()),
        what=what,
        kw=float(outcomes.mean()),
        limit_kw=float(caps_kw[worst]),
        jobs=_heaviest_jobs(base, since, until),
    )


def _heaviest_jobs(base: Residual, since: int, until: int) -> list[str]:
    modes, schedule = base.problem.modes, base.schedule
    overlap = np.minimum(base.end, until) - np.maximum(schedule.start, since)
    kwh = overlap * modes.kwh[schedule.mode] / modes.steps[schedule.mode]
    tasks = (base.tasks[operation] for operation in np.argsort(-kwh)[: np.count_nonzero(kwh > 0)])
    return list(dict.fromkeys(task.job for task in tasks if task))[:JOBS_NAMED]
