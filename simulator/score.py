"""The figures and curves of what really ran, by the same definitions as a plan's."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping

import numpy as np

from simulator.costing import costs
from simulator.facts import Facts
from simulator.lever_use import lever_use
from simulator.limits import Limits
from simulator.plant.logbook import Logbook
from simulator.results import PolicyRun, Score, Worked
from simulator.trace import Trace
from twin.accounting.check import excess_kw
from twin.model.arrays import FIGURES, Flags, Floats
from twin.model.away import WorkingDays
from twin.model.problem import require_steps
from twin.model.scenario import Scenario
from twin.model.timebase import interval_start
from twin.tariff.usage import Demand

_WAIT_GRACE_SECONDS = 1.0


class PeriodGrid:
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

    def breached(self, load_kw: Floats, limits: Limits) -> Flags:
        """Whether each interval breaks either limit."""
        breached = excess_kw(self.demand_kw(load_kw), limits.demand_kw(self.intervals[:-1])) > 0
        over = self.steps[:-1][excess_kw(load_kw, limits.load_kw(self.steps)) > 0]
        breached[self.intervals.searchsorted(over, "right") - 1] = True
        return breached


def judge(scenario: Scenario, facts: Facts) -> PolicyRun:
    """Score a period against the scenario's limits, tariff and due dates."""
    log, metering = facts.log, PeriodGrid(scenario, facts.since_ts, facts.until_ts)
    edges, limits = metering.steps, Limits(scenario, log.notices)
    drawn_kw = {name: trace.means(edges) for name, trace in facts.drawn.items()}
    machines_kw, other_kw = sum(drawn_kw.values(), 0 * edges[1:]), facts.other.means(edges)
    load_kw = np.maximum(0, machines_kw + other_kw)
    demand_kw = metering.demand_kw(load_kw)
    limit_kw, demand_limit_kw = limits.load_kw(edges), limits.demand_kw(metering.intervals[:-1])
    on_feeders = _feeders_breached(scenario, facts, metering, drawn_kw)
    breached = metering.breached(load_kw, limits) | on_feeders
    demand = Demand(metering.intervals[:-1], demand_kw)
    spent = costs(scenario, facts, edges, machines_kw, other_kw, demand)
    levers, hours = lever_use(scenario, facts.levers, edges), scenario.step_seconds / 3600
    prorated_bill, lever_saving = spent.prorated_bill, 0.0
    if (taken_off_kw := levers.battery_kw + levers.paused_kw).any():
        alone_kw = metering.demand_kw(np.maximum(0, machines_kw + other_kw + taken_off_kw))
        alone = Demand(demand.start_ts, alone_kw)
        without = costs(scenario, facts, edges, machines_kw, other_kw + taken_off_kw, alone)
        # Energy that the batteries began with, or that loads have yet to make up, is not free.
        owed_kwh = levers.refill_kwh + levers.paused_kw.sum() * hours
        prorated_bill += levers.wear + owed_kwh * without.per_kwh
        lever_saving = without.prorated_bill - prorated_bill
    late = _late_minutes(scenario, facts)
    planned = log.first_planned_ts
    shifts = (r.start_ts - planned.get((r.job.id, r.number), r.start_ts) for r in log.ran)
    work_kwh = sum(r.run.kwh() for r in (*log.ran, *log.interrupted) if not r.shares_load)
    values = (
        (max((ran.end_ts for ran in log.ran), default=facts.since_ts) - facts.since_ts) / 60,
        sum(weight * minutes for weight, minutes in late.values()),
        spent.machines_kwh,
        max(0.0, spent.machines_kwh - work_kwh),
        load_kw.max(),
        demand_kw.max(),
        load_kw.var(),
        spent.bill.variable_cost + levers.wear,
        spent.carbon_kg,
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
            "feeder_intervals": int(on_feeders.sum()),
            "broken_waits": _broken_waits(scenario, log),
            "bill": round(spent.bill.cost + levers.wear, 6),
            "prorated_bill": round(prorated_bill, 6),
            "late_jobs": len(late),
            "unfinished_jobs": len(facts.open_jobs),
            "starts_moved": len(log.moved),
            "turn_offs": len(log.turn_offs),
            "unsafe_commands": len(log.unsafe) + facts.levers.broken_terms,
            "battery_kwh": round(levers.battery_kw.clip(0).sum() * hours, 6),
            "pauses": len(facts.levers.pauses),
            "paused_kwh": round(levers.paused_kw.clip(0).sum() * hours, 6),
            "lever_saving": round(lever_saving, 6),
        }
    )
    return PolicyRun(
        figures=score,
        bills=spent.periods(),
        load_kw=load_kw.round(3).tolist(),
        limit_kw=_or_none(limit_kw),
        demand_kw=demand_kw.round(3).tolist(),
        demand_limit_kw=_or_none(demand_limit_kw),
        operations=_worked(scenario, log, late),
        turn_offs=log.turn_offs,
        breakdowns=log.breakdowns,
        kwh=sum(period.kwh for period in spent.bill.periods),
        export_kwh=sum(period.export_kwh for period in spent.bill.periods),
        battery_kw=levers.battery_kw.round(3).tolist() if facts.levers.batteries else [],
        battery_kwh=levers.battery_kwh.round(3).tolist() if facts.levers.batteries else [],
        pauses=list(facts.levers.pauses),
    )


def _worked(scenario: Scenario, log: Logbook, late: Container[str]) -> list[Worked]:
    pausing = {
        m.id: scenario.calendar_of(m) for m in scenario.machines if m.at_shift_end == "pause"
    }
    shared = dict.fromkeys((ran.machine, ran.start_ts) for ran in log.ran if ran.shares_load)
    loads = {load: number for number, load in enumerate(shared, 1)}
    return [
        Worked(
            job=ran.job.id,
            operation=ran.number,
            operation_id=ran.job.operations[ran.number - 1].id,
            product=ran.job.product,
            machine=ran.machine,
            start_ts=ran.start_ts,
            end_ts=ran.end_ts,
            late=ran.job.id in late,
            changeover_minutes=ran.changeover_seconds / 60,
            load=loads.get((ran.machine, ran.start_ts)),
            pauses=pausing[ran.machine].closed(ran.start_ts, ran.end_ts)
            if ran.machine in pausing and ran.run.pauses
            else [],
        )
        for ran in sorted([*log.ran, *log.interrupted], key=lambda ran: ran.start_ts)
    ]


def _or_none(limit_kw: Floats) -> list[float | None]:
    return [None if kw == math.inf else kw for kw in limit_kw.tolist()]


def _feeders_breached(
    scenario: Scenario, facts: Facts, metering: PeriodGrid, machine_kw: Mapping[str, Floats]
) -> Flags:
    breached = np.zeros(len(metering.intervals) - 1, bool)
    for feeder in scenario.feeders:
        base_kw = facts.feeder_bases[feeder.id].means(metering.steps)
        kw = sum((machine_kw[name] for name in feeder.machines if name in machine_kw), base_kw)
        breached |= metering.breached(kw, Limits(scenario, facts.log.notices, feeder))
    return breached


def _broken_waits(scenario: Scenario, log: Logbook) -> int:
    ends = {(ran.job.id, ran.number): ran.end_ts for ran in log.ran}
    first_parts = {(ran.job.id, ran.number): ran for ran in reversed(log.interrupted)}
    days, ts, broken = WorkingDays(scenario), scenario.timebase.ts, 0
    for ran in log.ran:
        job, latest_ts, progress = ran.job, math.inf, ran.job.progress_by_position()
        minutes = job.operations[ran.number - 1].max_wait_minutes
        if ran.number == 1 and job.start_by is not None:
            latest_ts = ts(job.start_by)
        elif minutes is not None:
            before = ran.number - 1
            while before and job.operations[before - 1].is_away and before not in progress:
                before -= 1
            booked = progress[before].finished if before in progress else None
            end_ts = ends.get((job.id, before)) if booked is None or booked is True else ts(booked)
            if end_ts is not None:
                trip = job.operations[before : ran.number - 1]
                latest_ts = days.back_ts(trip, end_ts) + minutes * 60
        start_ts = first_parts.get((job.id, ran.number), ran).start_ts
        broken += ran.number not in progress and start_ts > latest_ts + _WAIT_GRACE_SECONDS
    return broken


def _late_minutes(scenario: Scenario, facts: Facts) -> dict[str, tuple[float, float]]:
    """The weight and the lateness of each late job."""
    days = WorkingDays(scenario)
    finishes = [(r.job, end) for r in facts.log.ran if (end := r.finish_ts(days)) is not None]
    finishes += [(job, facts.until_ts) for job in facts.open_jobs]
    ts = scenario.timebase.ts
    return {
        job.id: (job.weight, (end_ts - ts(job.due)) / 60)
        for job, end_ts in finishes
        if job.due is not None and end_ts > ts(job.due) + 0.01
    }


def _hopeless(scenario: Scenario, facts: Facts, metering: PeriodGrid, limits: Limits) -> Flags:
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
    each_kw = {name: trace.means(edges) for name, trace in least.items()}
    least_kw = sum(each_kw.values(), facts.other.means(edges))
    hopeless = metering.breached(np.maximum(0, least_kw), limits)
    hopeless |= _feeders_breached(scenario, facts, metering, each_kw)
    only = Limits(scenario)
    for cut in limits.cuts:
        committed_kw = least_kw.copy()
        for ran in facts.log.ran:
            if ran.start_ts < cut.known_ts < ran.end_ts and not ran.shares_load:
                running = Trace(np.array([ran.start_ts, ran.end_ts]), np.array([math.nan, 0.0]))
                extra = facts.drawn[ran.machine].plus(least[ran.machine], -1)
                committed_kw += running.over(extra).means(edges)
        only.cuts = [cut]
        during = (metering.intervals[1:] > cut.curtailment.from_ts) & (starts < cut.until_ts)
        hopeless |= during & metering.breached(np.maximum(0, committed_kw), only)
    return hopeless
