"""The figures and curves of what really ran, by the same definitions as a plan's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simulator.limits import Limits
from simulator.plant import Plant
from simulator.plant.logbook import Logbook
from simulator.results import Course, Pause, Score, Worked
from simulator.trace import Trace
from twin.accounting.check import excess_kw
from twin.model.arrays import FIGURES, Floats
from twin.model.problem import require_steps
from twin.model.scenario import Job, Scenario, Series
from twin.model.series import Steps
from twin.model.timebase import interval_start


class Facts(NamedTuple):
    """Everything that a period's figures follow from."""

    since_ts: float
    until_ts: float
    drawn: Mapping[str, Trace]
    resting: Mapping[str, Trace]
    other: Trace
    log: Logbook
    open_jobs: Sequence[Job] = ()


class Metering:
    """The steps and the metering intervals of a period."""

    def __init__(self, scenario: Scenario, since_ts: float, until_ts: float) -> None:
        step, minutes = scenario.step_seconds, scenario.supply.demand_minutes
        steps = max(1, math.ceil((until_ts - since_ts) / step - 1e-6))
        require_steps(steps)
        self.steps: Floats = since_ts + np.arange(steps + 1) * float(step)
        opened = interval_start(since_ts, minutes, scenario.zone)
        count = math.ceil((self.steps[-1] - opened) / (minutes * 60) - 1e-9)
        self.intervals: Floats = opened + np.arange(count + 1) * minutes * 60.0

    def demand_kw(self, load_kw: Floats) -> Floats:
        """Each interval's mean. A partial one is divided by its full length."""
        return Trace(self.steps, np.append(load_kw, 0)).means(self.intervals)

    def breached(self, load_kw: Floats, limit_kw: Floats, demand_limit_kw: Floats) -> np.ndarray:
        """Whether each interval breaks either limit."""
        breached = excess_kw(self.demand_kw(load_kw), demand_limit_kw) > 0
        over = self.steps[:-1][excess_kw(load_kw, limit_kw) > 0]
        breached[self.intervals.searchsorted(over, "right") - 1] = True
        return breached


def facts_of(plant: Plant, since_ts: float, until_ts: float) -> Facts:
    """A simulated period. It runs on to the last finish if that is later than `until_ts`."""
    last_ts = max((ran.end_ts for ran in plant.log.ran), default=until_ts)
    until_ts = plant.now_ts if plant.queues.jobs else max(until_ts, last_ts)
    stations, span = plant.stations, (since_ts, until_ts + plant.scenario.step_seconds)
    still_off = [
        Pause(machine=name, from_ts=max(since_ts, station.off_times[-1]), to_ts=until_ts)
        for name, station in stations.items()
        if station.state in ("off", "warming")
    ]
    return Facts(
        since_ts,
        until_ts,
        drawn={name: station.trace(*span) for name, station in stations.items()},
        resting={name: station.resting(*span) for name, station in stations.items()},
        other=plant.truth.other(*span),
        log=replace(plant.log, turn_offs=plant.log.turn_offs + still_off),
        open_jobs=[tasks[0].job for tasks in plant.queues.jobs.values()],
    )


def judge(scenario: Scenario, facts: Facts) -> Course:
    """Score a period against the scenario's limits, tariff and due dates."""
    supply, timebase, log = scenario.supply, scenario.timebase, facts.log
    metering = Metering(scenario, facts.since_ts, facts.until_ts)
    edges, hours = metering.steps, scenario.step_seconds / 3600
    machines_kw = sum((trace.means(edges) for trace in facts.drawn.values()), 0 * edges[1:])
    other_kw = facts.other.means(edges)
    load_kw = np.maximum(0, machines_kw + other_kw)
    demand_kw = metering.demand_kw(load_kw)
    limits = Limits(scenario, log.notices)
    limit_kw, demand_limit_kw = limits.load_kw(edges), limits.demand_kw(metering.intervals[:-1])
    breached = metering.breached(load_kw, limit_kw, demand_limit_kw)

    def weighted_kwh(series: Series | None) -> float:
        rate = Steps.of(series, timebase, 0.0).mean((edges - timebase.ts(0)) / 60)
        return float(load_kw @ rate) * hours

    late = _late_minutes(scenario, facts)
    energy_kwh = float(machines_kw.sum()) * hours
    planned = log.first_planned_ts
    shifts = (r.start_ts - planned.get((r.job.id, r.number), r.start_ts) for r in log.ran)
    values = (
        (max((ran.end_ts for ran in log.ran), default=facts.since_ts) - facts.since_ts) / 60,
        sum(weight * minutes for weight, minutes in late.values()),
        energy_kwh,
        max(0.0, energy_kwh - sum(ran.run.kwh() for ran in log.ran)),
        load_kw.max(),
        demand_kw.max(),
        load_kw.var(),
        weighted_kwh(supply.price_per_kwh)
        + supply.demand_charge_per_kw * max(demand_kw.max(), supply.month_peak_kw),
        weighted_kwh(supply.carbon_g_per_kwh) / 1000,
        sum(map(abs, shifts)) / 60,
    )
    figures = {name: round(float(value), 6) for name, value in zip(FIGURES, values, strict=True)}
    hopeless = _hopeless(scenario, facts, metering, limits) if breached.any() else breached
    score = Score.model_validate(
        figures
        | {
            "objective": sum(getattr(scenario.objective, n) * v for n, v in figures.items()),
            "breached_intervals": int(breached.sum()),
            "unavoidable_intervals": int((breached & hopeless).sum()),
            "late_jobs": len(late),
            "unfinished_jobs": len(facts.open_jobs),
            "starts_moved": len(log.moved),
            "turn_offs": len(log.turn_offs),
            "unsafe_commands": len(log.unsafe),
        }
    )
    return Course(
        figures=score,
        load_kw=load_kw.round(3).tolist(),
        limit_kw=_or_none(limit_kw),
        demand_kw=demand_kw.round(3).tolist(),
        demand_limit_kw=_or_none(demand_limit_kw),
        operations=[
            Worked(
                job=ran.job.id,
                operation=ran.number,
                product=ran.job.product,
                machine=ran.machine,
                start_ts=ran.start_ts,
                end_ts=ran.end_ts,
                late=ran.job.id in late,
            )
            for ran in sorted(log.ran, key=lambda ran: ran.start_ts)
        ],
        turn_offs=log.turn_offs,
        breakdowns=log.breakdowns,
    )


def _or_none(limit_kw: Floats) -> list[float | None]:
    return [None if kw == math.inf else kw for kw in limit_kw.tolist()]


def _late_minutes(scenario: Scenario, facts: Facts) -> dict[str, tuple[float, float]]:
    """The weight and the lateness of each late job."""
    finishes = [(r.job, r.end_ts) for r in facts.log.ran if r.number == len(r.job.operations)]
    finishes += [(job, facts.until_ts) for job in facts.open_jobs]
    ts = scenario.timebase.ts
    return {
        job.id: (job.weight, (end_ts - ts(job.due)) / 60)
        for job, end_ts in finishes
        if job.due is not None and end_ts > ts(job.due) + 0.01
    }


def _hopeless(scenario: Scenario, facts: Facts, metering: Metering, limits: Limits) -> np.ndarray:
    """The intervals that even the least possible load breaches.

    From the moment that a limit is known, that load starts nothing and has every opted-in machine
    off. Only the runs that were already under way go on, since none may be interrupted.
    """
    edges, starts = metering.steps, metering.intervals[:-1]
    least = {
        machine.id: Trace.flat(-math.inf, machine.off_kw)
        if machine.turn_off or machine.powered == "first_to_last"
        else facts.resting[machine.id]
        for machine in scenario.machines
        if machine.id in facts.drawn
    }
    least_kw = sum((trace.means(edges) for trace in least.values()), facts.other.means(edges))
    hopeless = metering.breached(
        np.maximum(0, least_kw), limits.load_kw(edges), limits.demand_kw(starts)
    )
    only = Limits(scenario)
    for cut in limits.cuts:
        committed_kw = least_kw.copy()
        for ran in facts.log.ran:
            if ran.start_ts < cut.known_ts < ran.end_ts:
                running = Trace(np.array([ran.start_ts, ran.end_ts]), np.array([math.nan, 0.0]))
                extra = facts.drawn[ran.machine].plus(least[ran.machine], -1)
                committed_kw += running.over(extra).means(edges)
        only.cuts = [cut]
        during = (metering.intervals[1:] > cut.curtailment.from_ts) & (starts < cut.until_ts)
        hopeless |= during & metering.breached(
            np.maximum(0, committed_kw), only.load_kw(edges), only.demand_kw(starts)
        )
    return hopeless
