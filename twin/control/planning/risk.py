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
    feeder: str | None = None

    def words(self, floor: Floor, now_ts: float, verb: str = "may reach") -> str:
        since, until = floor.clock(self.from_ts, now_ts), floor.clock(self.to_ts, self.from_ts)
        return (
            f"From {since} to {until} the {subject(self.what, self.feeder)} {verb} "
            f"{kilowatts(self.kw)} against a limit of {kilowatts(self.limit_kw)} "
            f"({self.chance:.0%} likely)"
        )


def subject(what: str, feeder: str | None) -> str:
    """What a limit is on, in words."""
    return f"load on feeder {feeder}" if feeder else "load" if what == "load" else "demand"


def kilowatts(kw: float) -> str:
    """A power for people: whole kW, with a decimal for small values."""
    return f"{kw:.0f} kW" if abs(kw) >= 20 else f"{round(kw, 1):g} kW"


def look_ahead(floor: Floor, base: Residual, unguarded: Residual | None = None) -> Forecast:
    """The forecast of `base`. Starts that are later than in `unguarded` stay so."""
    not_before = requested_steps(base.problem).clip(0)
    if unguarded is not None or "resources" in base.problem.rules:
        held = True if unguarded is None else base.schedule.start > unguarded.schedule.start
        not_before = np.where(held, base.schedule.start, not_before)
    return forecast(
        base.problem,
        base.schedule,
        base.steps,
        other_sd_kw=base.other_sd_kw,
        samples=SAMPLES,
        seed=floor.settings.seed,
        not_before=not_before,
    )


def first_risk(base: Residual, outlook: Forecast, level: Floats | float) -> Risk | None:
    """The first intervals in which the site's chance of a breach is above `level`."""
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


def _heaviest_jobs(
    base: Residual, since: int, until: int, machines: list[str] | None = None
) -> list[str]:
    modes, schedule = base.problem.modes, base.schedule
    overlap = np.minimum(base.end, until) - np.maximum(schedule.start, since)
    kwh = overlap * modes.kwh[schedule.mode] / modes.steps[schedule.mode]
    if machines is not None:
        fed = np.array([machine.id in machines for machine in base.problem.scenario.machines])
        kwh *= fed[modes.machine[schedule.mode]]
    tasks = (base.tasks[operation] for operation in np.argsort(-kwh)[: np.count_nonzero(kwh > 0)])
    return list(dict.fromkeys(task.job for task in tasks if task))[:JOBS_NAMED]


def feeder_risks(base: Residual, outlook: Forecast, level: Floats) -> list[Risk]:
    """For each feeder, the first steps in which its chance of a breach is above `level`."""
    found, problem = [], base.problem
    levels = level[problem.interval_of_steps(base.steps)]
    limits_kw = problem.feeders(base.steps).limit_kw
    for feeder, samples_kw, limit_kw in zip(
        problem.scenario.feeders, outlook.feeder_samples_kw, limits_kw, strict=True
    ):
        over = samples_kw > limit_kw + TOLERANCE_KW
        chance = over.mean(axis=0)
        risky = np.append(chance > levels, False)
        if risky.any():
            since = int(risky.argmax())
            until = since + int(risky[since:].argmin())
            worst = since + int(chance[since:until].argmax())
            kw, jobs = (
                samples_kw[over[:, worst], worst].mean(),
                _heaviest_jobs(base, since, until, feeder.machines),
            )
            span = base.ts(since), base.ts(until)
            found.append(
                Risk(
                    *span,
                    float(chance[worst]),
                    "feeder",
                    float(kw),
                    float(limit_kw[worst]),
                    jobs,
                    feeder.id,
                )
            )
    return found
