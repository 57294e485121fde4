"""The report of one plan."""

from __future__ import annotations

from collections.abc import Sequence

from shopwatt.planning.lateness import LateJob, how_many_are_late, late_jobs
from shopwatt.reports.document import Finding, Report, Section, Table, Tile, render
from shopwatt.reports.plan_charts import MOST_SMALL_CHARTS, PlanCharts
from shopwatt.wording import NOTHING, count, duration, figure_names, moment, number, period
from twin.accounting import Verdict, check, to_plan
from twin.model.arrays import FIGURES
from twin.model.plan import Plan
from twin.model.problem import Problem
from twin.model.schedule import Schedule

MOST_LINES = 100


def plan_report(problem: Problem, schedule: Schedule, notes: Sequence[str] = ()) -> str:
    """The load, the Gantt chart and the figures of `schedule`, as HTML."""
    scenario, start_ts = problem.scenario, problem.timebase.start_ts
    plan, verdict = to_plan(problem, schedule, notes), check(problem, schedule)
    origin_ts = start_ts or 0.0
    end_ts = origin_ts + verdict.layout.steps * scenario.step_seconds
    late, charts = late_jobs(problem, plan), PlanCharts(problem, plan, verdict)
    gantt = charts.gantt({job.id for job in late})
    sections = [
        Section("Violations", lines=_shortened([fault.message for fault in plan.violations])),
        Section("Load and schedule", charts=[*charts.price(), charts.load(), gantt]),
        Section("Late jobs", table=_late_jobs(problem, late)),
        Section("Feeders", _only_some(len(scenario.feeders)), charts=charts.feeders()),
        Section(
            "People and tools",
            _only_some(len(scenario.resources)),
            table=_resources(problem, verdict),
            charts=charts.resources(),
        ),
        Section("Figures", table=_figures(problem, plan)),
        Section("Notes", lines=plan.notes),
    ]
    return render(
        Report(
            kind="Plan",
            name=scenario.name,
            about="" if start_ts is None else period(origin_ts, end_ts, scenario.zone),
            finding=_finding(problem, plan, late),
            tiles=_tiles(problem, plan, len(late)),
            sections=sections,
            timezone=None if start_ts is None else scenario.timezone,
            period=(origin_ts, end_ts),
        )
    )


def _finding(problem: Problem, plan: Plan, late: Sequence[LateJob]) -> Finding:
    scenario = problem.scenario
    detail = (
        f"The plan has {count(len(scenario.jobs), 'job')} in {count(problem.size, 'operation')} on "
        f"{count(len(scenario.machines), 'machine')}, "
        f"with {count(len(plan.turn_offs), 'turn-off')}."
    )
    lateness = how_many_are_late(problem, len(late))
    if plan.violations:
        headline = f"{lateness}, with " * bool(late) + count(len(plan.violations), "violation")
        detail = (
            f"No plan found keeps every limit, rule and deadline; this one harms least. {detail}"
        )
        return Finding("bad", headline, detail)
    if late:
        worst = f"{late[0].id} ends {duration(late[0].late_minutes)} after it is due."
        return Finding("warning", lateness, f"{worst} No limit or deadline is broken. {detail}")
    return Finding("good", "Every limit and deadline is kept", detail)


def _tiles(problem: Problem, plan: Plan, late: int) -> list[Tile]:
    figures, scenario = plan.figures, problem.scenario
    minutes, currency = scenario.supply.demand_minutes, scenario.tariff.currency or ""
    demand = f"Highest {minutes}-minute mean: {number(figures.peak_demand_kw)} kW"
    tardiness = f"Weighted tardiness: {number(figures.weighted_tardiness_minutes)} min"
    energy = f"{number(figures.energy_kwh)} kWh, of which {number(figures.idle_kwh)} idle"
    return [
        Tile("Late jobs", str(late), f"of {len(scenario.jobs)}", tardiness),
        Tile("Peak load", number(figures.peak_kw), "kW", demand),
        Tile("Electricity cost", number(figures.cost), currency, f"Machines: {energy}")
        if figures.cost
        else Tile(
            "Energy", number(figures.energy_kwh), "kWh", f"Idle: {number(figures.idle_kwh)} kWh"
        ),
        Tile("Makespan", number(figures.makespan_minutes), "min", "Until the last finish"),
    ]


def _only_some(charts: int) -> str:
    return f"The {MOST_SMALL_CHARTS} busiest are drawn." if charts > MOST_SMALL_CHARTS else ""


def _resources(problem: Problem, verdict: Verdict) -> Table:
    used, capacity, _ = verdict.resources
    rows = [
        [
            resource.id,
            number(own.max(initial=0)),
            number(own.sum() * problem.step_hours),
            number(there.sum() * problem.step_hours),
        ]
        for resource, own, there in zip(problem.scenario.resources, used, capacity, strict=True)
    ]
    return Table(["Resource", "Most at once", "Hours in use", "Hours available"], rows)


def _figures(problem: Problem, plan: Plan) -> Table:
    weights = dict(zip(FIGURES, problem.weights.tolist(), strict=True))
    rows = [
        [
            title,
            number(getattr(plan.figures, name)),
            f"{weights[name]:g}" if weights[name] else NOTHING,
        ]
        for name, title in figure_names(problem.scenario.tariff.currency).items()
    ]
    rows.append(["Objective", number(plan.figures.objective), ""])
    return Table(["Figure", "Value", "Weight in the objective"], rows)


def _late_jobs(problem: Problem, late: Sequence[LateJob]) -> Table:
    start_ts, zone = problem.timebase.start_ts, problem.timebase.zone

    def when(minute: float) -> str:
        return (
            f"minute {number(minute)}" if start_ts is None else moment(start_ts + minute * 60, zone)
        )

    rows = [
        [
            job.id,
            when(job.due_minute),
            when(job.end_minute),
            duration(job.late_minutes),
            number(job.weight),
        ]
        for job in late
    ]
    return Table(["Job", "Due", "Ends", "Late by", "Weight"], rows, 3)


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return lines if more <= 0 else [*lines[:MOST_LINES], f"and {more:,} more"]
