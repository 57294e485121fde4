"""The report of one plan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from shopwatt.reports.curves import Capped, load_chart
from shopwatt.reports.document import Chart, Finding, Report, Section, Table, Tile, render
from shopwatt.wording import FIGURE_NAMES, NOTHING, count, moment, number, period
from twin.accounting import Verdict, check, to_plan
from twin.model.arrays import FIGURES, Floats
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
    last_end = verdict.layout.end[problem.jobs.first_operation[1:] - 1]
    finish_minute = last_end.astype(np.float64) * problem.step_minutes
    late_minutes = np.maximum(0, finish_minute - problem.jobs.due_minute).round(6)
    load = Capped(origin_ts, scenario.step_seconds, verdict.load_kw, verdict.limit_kw)
    demand = Capped(
        origin_ts + verdict.interval_edges[0] * 60,
        scenario.supply.demand_minutes * 60,
        verdict.demand_kw,
        verdict.demand_limit_kw,
    )
    charts = [load_chart(load, demand), _gantt(problem, plan, verdict, late_minutes)]
    sections = [
        Section("Violations", lines=_shortened([fault.message for fault in plan.violations])),
        Section("Load and schedule", charts=charts),
        Section("Figures", table=_figures(problem, plan)),
        Section("Late jobs", table=_late_jobs(problem, finish_minute, late_minutes)),
        Section("Notes", lines=plan.notes),
    ]
    late = int(np.count_nonzero(late_minutes))
    return render(
        Report(
            kind="Plan",
            name=scenario.name,
            about="" if start_ts is None else period(origin_ts, end_ts, scenario.zone),
            finding=_finding(problem, plan),
            tiles=_tiles(problem, plan, late),
            sections=sections,
            timezone=None if start_ts is None else scenario.timezone,
            period=(origin_ts, end_ts),
        )
    )


def _finding(problem: Problem, plan: Plan) -> Finding:
    scenario = problem.scenario
    detail = (
        f"{count(len(scenario.jobs), 'job')} in {count(problem.size, 'operation')} on "
        f"{count(len(scenario.machines), 'machine')}, "
        f"with {count(len(plan.turn_offs), 'turn-off')}."
    )
    if plan.violations:
        detail = f"No plan found keeps every limit and deadline; this one harms least. {detail}"
        return Finding("bad", count(len(plan.violations), "violation"), detail)
    return Finding("good", "Every limit and deadline is kept", detail)


def _tiles(problem: Problem, plan: Plan, late: int) -> list[Tile]:
    figures, minutes = plan.figures, problem.scenario.supply.demand_minutes
    demand = f"Highest {minutes}-minute mean: {number(figures.peak_demand_kw)} kW"
    tardiness = f"Weighted tardiness: {number(figures.weighted_tardiness_minutes)} min"
    return [
        Tile("Peak load", number(figures.peak_kw), "kW", demand),
        Tile("Energy", number(figures.energy_kwh), "kWh", f"Idle: {number(figures.idle_kwh)} kWh"),
        Tile("Late jobs", str(late), f"of {len(problem.scenario.jobs)}", tardiness),
        Tile("Makespan", number(figures.makespan_minutes), "min", "Until the last finish"),
    ]


def _gantt(problem: Problem, plan: Plan, verdict: Verdict, late_minutes: Floats) -> Chart:
    scenario, origin_ts = problem.scenario, problem.timebase.start_ts or 0.0
    job_index = {job.id: index for index, job in enumerate(scenario.jobs)}

    def span(machine: str, since_minute: float, until_minute: float | None) -> dict[str, object]:
        until_ts = None if until_minute is None else origin_ts + until_minute * 60
        return {"machine": machine, "from": origin_ts + since_minute * 60, "to": until_ts}

    operations = []
    for planned in plan.operations:
        index = job_index[planned.job]
        job = scenario.jobs[index]
        operation = job.operations[planned.operation - 1]
        operations.append(
            span(planned.machine, planned.start_minute, planned.end_minute)
            | {
                "job": job.id,
                "operation": planned.operation,
                "product": job.product,
                "speed": operation.modes[planned.mode - 1].speed,
                "due": origin_ts + problem.jobs.due_minute[index] * 60,
                "late": bool(late_minutes[index]),
                "pinned": operation.pinned,
            }
        )
    first, since, until = problem.blocked(verdict.layout.steps)
    return {
        "kind": "gantt",
        "machines": [machine.id for machine in scenario.machines],
        "operations": operations,
        "turnOffs": [span(off.machine, off.off_minute, off.ready_minute) for off in plan.turn_offs],
        "closed": [
            span(machine.id, since[own] * problem.step_minutes, until[own] * problem.step_minutes)
            for row, machine in enumerate(scenario.machines)
            for own in range(first[row], first[row + 1])
        ],
    }


def _figures(problem: Problem, plan: Plan) -> Table:
    weights = dict(zip(FIGURES, problem.weights.tolist(), strict=True))
    rows = [
        [
            title,
            number(getattr(plan.figures, name)),
            f"{weights[name]:g}" if weights[name] else NOTHING,
        ]
        for name, title in FIGURE_NAMES.items()
    ]
    rows.append(["Objective", number(plan.figures.objective), ""])
    return Table(["Figure", "Value", "Weight in the objective"], rows)


def _late_jobs(problem: Problem, finish_minute: Floats, late_minutes: Floats) -> Table:
    start_ts, zone = problem.timebase.start_ts, problem.timebase.zone

    def when(minute: float) -> str:
        return (
            f"minute {number(minute)}" if start_ts is None else moment(start_ts + minute * 60, zone)
        )

    rows = [
        [
            problem.scenario.jobs[job].id,
            when(problem.jobs.due_minute[job]),
            when(finish_minute[job]),
            number(late_minutes[job]),
            number(problem.jobs.weight[job]),
        ]
        for job in np.argsort(-late_minutes, kind="stable")[: np.count_nonzero(late_minutes)]
    ]
    return Table(["Job", "Due", "Ends", "Late by, min", "Weight"], rows, 3)


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - MOST_LINES
    return lines if more <= 0 else [*lines[:MOST_LINES], f"and {more:,} more"]
