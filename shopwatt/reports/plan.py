"""The report of one plan."""

from __future__ import annotations

from collections.abc import Sequence

from shopwatt.planning.batteries import battery_sentences
from shopwatt.planning.lateness import LateJob, how_many_are_late, late_jobs, open_jobs
from shopwatt.planning.moves import what_changed
from shopwatt.reports.document import Finding, Report, ReportTable, Section, Tile, render
from shopwatt.reports.plan_charts import MOST_SMALL_CHARTS, PlanCharts
from shopwatt.wording import NOTHING, count, duration, figure_names, moment, number, period
from twin.accounting import CheckedSchedule, check, to_plan
from twin.model.arrays import FIGURES
from twin.model.plan import Plan, PlanChanges
from twin.model.problem import Problem
from twin.model.schedule import Schedule

MOST_LINES = 100


def plan_report(
    problem: Problem,
    schedule: Schedule,
    notes: Sequence[str] = (),
    changes: PlanChanges | None = None,
) -> str:
    """The load, the Gantt chart and the figures of `schedule`, as HTML."""
    scenario, start_ts = problem.scenario, problem.timebase.start_ts
    plan, verdict = to_plan(problem, schedule, notes), check(problem, schedule)
    plan = plan.model_copy(update={"changes": changes})
    origin_ts = start_ts or 0.0
    end_ts = origin_ts + verdict.layout.steps * scenario.step_seconds
    late, charts = late_jobs(problem, plan), PlanCharts(problem, plan, verdict)
    gantt = charts.gantt({job.id for job in late})
    sections = [
        Section("Violations", lines=_shortened([fault.message for fault in plan.violations])),
        Section("Load and schedule", charts=[*charts.price(), charts.load(), gantt]),
        Section("Batteries", lines=battery_sentences(problem, schedule), charts=charts.batteries()),
        Section("Late jobs", table=_late_jobs(problem, late)),
        Section(
            "Changes", lines=[what_changed(changes)] if changes else [], table=_moved(problem, plan)
        ),
        Section("Outside steps", table=_away(problem, plan)),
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
    changeovers = f"{count(len(plan.changeovers), 'changeover')} and " * bool(plan.changeovers)
    detail = (
        f"The plan has {count(open_jobs(problem), 'job')} in {count(problem.size, 'operation')} on "
        f"{count(len(scenario.machines), 'machine')}, "
        f"with {changeovers}{count(len(plan.turn_offs), 'turn-off')}."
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
        Tile("Late jobs", str(late), f"of {open_jobs(problem)}", tardiness),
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


def _resources(problem: Problem, verdict: CheckedSchedule) -> ReportTable:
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
    return ReportTable(["Resource", "Most at once", "Hours in use", "Hours available"], rows)


def _figures(problem: Problem, plan: Plan) -> ReportTable:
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
    return ReportTable(["Figure", "Value", "Weight in the objective"], rows)


def _when(problem: Problem, minute: float) -> str:
    start_ts, zone = problem.timebase.start_ts, problem.timebase.zone
    return f"minute {number(minute)}" if start_ts is None else moment(start_ts + minute * 60, zone)


def _moved(problem: Problem, plan: Plan) -> ReportTable:
    rows = [
        [
            f"{each.job}/{each.operation_id or each.operation}",
            f"{_when(problem, each.from_minute)}, {each.from_machine}",
            f"{_when(problem, each.start_minute)}, {each.machine}",
            each.reason,
        ]
        for each in (plan.changes.moved if plan.changes else ())
    ]
    return ReportTable(["Operation", "Was", "Is now", "Why"], rows, 4)


def _away(problem: Problem, plan: Plan) -> ReportTable:
    rows = [
        [
            f"{each.job}/{each.operation_id or each.operation}",
            _when(problem, each.start_minute),
            _when(problem, each.end_minute),
        ]
        for each in plan.away
    ]
    return ReportTable(["Operation", "Leaves", "Is back"], rows, 3)


def _late_jobs(problem: Problem, late: Sequence[LateJob]) -> ReportTable:
    rows = [
        [
            job.id,
            _when(problem, job.due_minute),
            _when(problem, job.end_minute),
            duration(job.late_minutes),
            number(job.weight),
        ]
        for job in late
    ]
    return ReportTable(["Job", "Due", "Ends", "Late by", "Weight"], rows, 3)


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return lines if more <= 0 else [*lines[:MOST_LINES], f"and {more:,} more"]
