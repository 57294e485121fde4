"""Judges a schedule: its figures, the limits it exceeds and the rules it breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twin.accounting.batteries import BatteryUse, battery_faults, battery_use
from twin.accounting.cost import cost_of
from twin.accounting.layout import ScheduleLayout, lay_out
from twin.accounting.load import interval_means, machine_kw
from twin.accounting.resources import ResourceUse, resource_use
from twin.accounting.rules import Fault, faults
from twin.model.arrays import FIGURES, TOLERANCE_KW, Floats, Ints
from twin.model.plan import Figures
from twin.model.problem import Problem
from twin.model.rule_arrays import HARM_PER_SHORT_MINUTE, HARM_PER_WAIT_MINUTE
from twin.model.schedule import Schedule


@dataclass(frozen=True, eq=False)
class CheckedSchedule:
    """Everything that follows from a schedule."""

    figures: Figures
    faults: list[Fault]
    harm: float
    """kW·minutes above all limits, plus minutes past deadlines, plus the weighted minutes of
    waits that are too long and of resources that are short. 0 when all are kept."""
    layout: ScheduleLayout
    load_kw: Floats
    limit_kw: Floats
    interval_edges: Floats
    """In minutes. The first is negative when its interval opened before minute 0."""
    demand_kw: Floats
    demand_limit_kw: Floats
    overdue_steps: Ints
    """Per job, how far it ends past its deadline."""
    overwait_steps: Ints
    """Per operation, how far it starts past its maximum wait or its job's `start_by`."""
    feeder_kw: Floats
    """Per feeder and step, its base load included."""
    feeder_limit_kw: Floats
    resources: ResourceUse
    batteries: BatteryUse
    net_kw: Floats
    """The load, but negative while the site exports."""

    @property
    def rank(self) -> tuple[int, float, float]:
        """Lower is better: broken rules first, then harm, then the objective."""
        return len(self.faults), round(self.harm, 6), self.figures.objective


def excess_kw(kw: Floats, limit_kw: Floats) -> Floats:
    """How far each value is over its limit; 0 within the tolerance."""
    return np.where(kw > limit_kw + TOLERANCE_KW, kw - limit_kw, 0.0)


def check(problem: Problem, schedule: Schedule) -> CheckedSchedule:
    """Judge `schedule`, whose starts must not be negative."""
    layout = lay_out(problem, schedule)
    supply, jobs, hours = problem.supply(layout.steps), problem.jobs, problem.step_hours
    machines_kw = np.zeros(layout.steps)
    feeders = problem.feeders(layout.steps)
    feeder_kw = feeders.base_kw.copy()
    for machine, fed_by in enumerate(feeders.member.T.tolist()):
        kw = machine_kw(problem, schedule, layout, machine)
        machines_kw += kw
        if any(fed_by):
            feeder_kw[fed_by] += kw
    batteries = battery_use(problem, schedule, layout.steps)
    net_kw = machines_kw + supply.other_kw - batteries.kw.sum(axis=0)
    load_kw = np.maximum(0, net_kw)
    edges = problem.interval_edges(layout.steps)
    demand_kw = interval_means(problem, load_kw, edges)
    demand_limit_kw = problem.demand_limits(edges)

    finish = layout.finish
    late_minutes = np.maximum(0, finish * problem.step_minutes - jobs.due_minute)
    overdue_steps = np.maximum(0, finish - jobs.deadline)
    energy_kwh = machines_kw.sum() * hours
    work_kwh = problem.modes.kwh[schedule.mode[layout.leader == np.arange(problem.size)]].sum()
    values = (
        problem.grid.minutes(int(layout.end.max(initial=0))),
        np.sum(jobs.weight * late_minutes) + problem.open_work.away_tardiness_minutes,
        energy_kwh,
        round(energy_kwh - work_kwh, 9) + 0.0,
        load_kw.max(initial=0),
        demand_kw.max(),
        load_kw.var() if layout.steps else 0,
        cost_of(problem, net_kw, demand_kw) + batteries.wear,
        np.sum(load_kw * supply.carbon_kg_per_kwh) * hours,
        np.nansum(abs(schedule.start * problem.step_minutes - problem.operations.planned_minute)),
    )
    figures = dict(zip(FIGURES, map(float, values), strict=True))
    harm = (excess_kw(load_kw, supply.limit_kw).sum() + overdue_steps.sum()) * problem.step_minutes
    harm += excess_kw(demand_kw, demand_limit_kw).sum() * problem.scenario.supply.demand_minutes
    harm += batteries.short_kwh.sum() * 60
    overwait_steps, resources = (
        _overwait(problem, schedule, layout),
        resource_use(problem, schedule, layout),
    )
    harm += problem.step_minutes * (
        excess_kw(feeder_kw, feeders.limit_kw).sum()
        + HARM_PER_WAIT_MINUTE * overwait_steps.sum()
        + HARM_PER_SHORT_MINUTE * resources.short.sum()
    )
    return CheckedSchedule(
        figures=Figures(**figures, objective=float(problem.weights @ list(figures.values()))),
        faults=[*faults(problem, schedule, layout), *battery_faults(problem, batteries)],
        harm=float(harm),
        layout=layout,
        load_kw=load_kw,
        limit_kw=supply.limit_kw,
        interval_edges=edges,
        demand_kw=demand_kw,
        demand_limit_kw=demand_limit_kw,
        overdue_steps=overdue_steps,
        overwait_steps=overwait_steps,
        feeder_kw=feeder_kw,
        feeder_limit_kw=feeders.limit_kw,
        resources=resources,
        batteries=batteries,
        net_kw=net_kw,
    )


def _overwait(problem: Problem, schedule: Schedule, layout: ScheduleLayout) -> Ints:
    latest = layout.arrival + problem.waits.max_steps
    latest[problem.jobs.first_operation[:-1]] = problem.waits.start_by
    return np.maximum(0, schedule.start - latest)
