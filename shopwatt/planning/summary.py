"""A plan for reading in a terminal: what it does, and how it compares with the current schedule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from rich import box
from rich.table import Table

from shopwatt.console import out
from shopwatt.planning.batteries import battery_sentences
from shopwatt.planning.lateness import LateJob, how_many_are_late, late_jobs, open_jobs
from shopwatt.planning.moves import what_changed
from shopwatt.wording import count, duration, figure_names, number
from twin.accounting import to_plan, to_schedule
from twin.model.arrays import FIGURES
from twin.model.plan import Plan, PlannedChangeover, PlannedOperation
from twin.model.problem import Problem

_MOST_ROWS, _MOST_LATE_JOBS, _MOST_MOVES = 20, 5, 10


def print_plan(problem: Problem, plan: Plan) -> None:
    """Late jobs, the first starts and turn-offs, the figures before and after, and each breach."""
    scenario, current = problem.scenario, problem.current()
    before = to_plan(problem, current) if current is not None and problem.size else None
    _print_late_jobs(problem, late_jobs(problem, plan))
    out.print(
        f"{scenario.name}: {count(open_jobs(problem), 'job')}, "
        f"{count(problem.size, 'operation')}, {count(len(scenario.machines), 'machine')}",
        style="bold",
    )
    _print_starts(problem, plan)
    _print_rows(
        ("Turn off", "Ready", "Machine"),
        [
            (_when(off.off, off.off_minute), _when(off.ready, off.ready_minute), off.machine)
            for off in plan.turn_offs
        ],
    )
    if plan.batteries:
        sentences = battery_sentences(problem, to_schedule(problem, plan))
        out.print("", *sentences, sep="\n", soft_wrap=True)
    _print_changes(plan)
    _print_figures(problem, before, plan)
    out.print()
    if before is not None and before.violations:
        out.print(f"The current schedule has {count(len(before.violations), 'violation')}:")
        _print_lines((violation.message for violation in before.violations), most=3)
    _print_status(problem, plan)


def print_front(problem: Problem, figures: Sequence[str], plans: Sequence[Plan]) -> None:
    """One row for each plan of a trade-off."""
    out.print(
        f"{problem.scenario.name}: {count(len(plans), 'plan')} on the trade-off", style="bold"
    )
    names = figure_names(problem.scenario.tariff.currency)
    header = ("Plan", *(names[name] for name in figures), "Objective", "Late jobs")
    table, late = _table(header, numbers_from=0), [len(late_jobs(problem, plan)) for plan in plans]
    for row, plan in enumerate(plans):
        values = (getattr(plan.figures, name) for name in (*figures, "objective"))
        table.add_row(str(row + 1), *(f"{value:,.2f}" for value in values), f"{late[row]:,}")
    out.print("", table, "")
    if any(late) and not plans[0].violations:
        having = f"{np.count_nonzero(late)} of {count(len(plans), 'plan')}"
        out.print(
            f"Jobs are late in {having}. No limit or deadline is broken.", style="bold yellow"
        )
        _print_notes(plans[0])
    else:
        _print_status(problem, plans[0])


def _print_late_jobs(problem: Problem, late: Sequence[LateJob]) -> None:
    if not late:
        return
    out.print(f"{how_many_are_late(problem, len(late))}:", style="bold yellow")
    lines = (
        f"{job.id} ends {duration(job.late_minutes)} after it is due, "
        f"{_when(problem.timebase.iso(job.due_minute), job.due_minute)}"
        for job in late
    )
    _print_lines(lines, most=_MOST_LATE_JOBS)
    out.print()


def _operation(row: PlannedOperation) -> str:
    remarks = [f"load {row.load}"] * bool(row.load) + ["pauses"] * bool(row.pauses)
    remarks += ["running"] * row.started
    return ", ".join([f"{row.job}/{row.operation_id or row.operation}", *remarks])


def _print_starts(problem: Problem, plan: Plan) -> None:
    planned = problem.operations.planned_minute
    has_planned = not np.isnan(planned[[not row.started for row in plan.operations]]).all()
    rows = [
        (
            each.start_minute,
            *_times(each),
            each.machine,
            f"changeover to {each.to_family or each.job}",
            "",
        )
        for each in plan.changeovers
    ]
    for row, was in zip(plan.operations, planned.tolist(), strict=True):
        shift = row.start_minute - was
        moved = "new" if np.isnan(was) else f"{_signed(shift)} min" if abs(shift) > 1e-6 else ""
        rows.append((row.start_minute, *_times(row), row.machine, _operation(row), moved))
    header = ("Start", "End", "Machine", "Operation", *["Moved"] * has_planned)
    rows.sort(key=lambda row: row[0])
    _print_rows(header, [row[1:][: len(header)] for row in rows])


def _times(row: PlannedOperation | PlannedChangeover) -> tuple[str, str]:
    return _when(row.start, row.start_minute), _when(row.end, row.end_minute)


def _print_changes(plan: Plan) -> None:
    if plan.changes is None:
        return
    out.print("", what_changed(plan.changes), sep="\n", style="bold", soft_wrap=True)
    lines = (
        f"{each.job}/{each.operation_id or each.operation} moves from "
        f"{_when(each.from_start, each.from_minute)} on {each.from_machine} to "
        f"{_when(each.start, each.start_minute)} on {each.machine}. {each.reason}"
        for each in plan.changes.moved
    )
    _print_lines(lines, most=_MOST_MOVES)


def _print_figures(problem: Problem, before: Plan | None, plan: Plan) -> None:
    columns = ("Before", "After", "Change") if before else ("Plan",)
    table = _table(("Figure", *columns, "Weight"), numbers_from=1)
    weights = dict(zip(FIGURES, problem.weights.tolist(), strict=True))
    names = figure_names(problem.scenario.tariff.currency)
    for name, label in (*names.items(), ("objective", "Objective")):
        new, weight = getattr(plan.figures, name), weights.get(name, 0)
        old = getattr(before.figures, name) if before else 0
        if old or new or weight or name == "objective":
            cells = (number(old), number(new), _change(old, new)) if before else (number(new),)
            style = "bold" if name == "objective" else None
            table.add_row(label, *cells, f"{weight:g}" if weight else "", style=style)
    out.print("", table)


def _print_status(problem: Problem, plan: Plan) -> None:
    if plan.violations:
        out.print(
            "No plan found keeps every limit, rule and deadline. The least harmful one has "
            f"{count(len(plan.violations), 'violation')}:",
            style="bold red",
        )
        _print_lines(
            (violation.message for violation in plan.violations), most=len(plan.violations)
        )
    elif late := len(late_jobs(problem, plan)):
        lateness = how_many_are_late(problem, late)
        out.print(f"{lateness}. No limit or deadline is broken.", style="bold yellow")
    else:
        out.print("Every limit and deadline is kept.", style="bold green")
    _print_notes(plan)


def _print_notes(plan: Plan) -> None:
    for note in plan.notes:
        out.print(note, soft_wrap=True)


def _print_lines(lines: Iterable[str], most: int) -> None:
    listed = list(lines)
    for line in listed[:most]:
        out.print(f"  {line}", soft_wrap=True)
    if len(listed) > most:
        out.print(f"  and {len(listed) - most:,} more")


def _print_rows(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if not rows:
        return
    table = _table(header, numbers_from=4)
    for row in rows[:_MOST_ROWS]:
        table.add_row(*row)
    out.print("", table)
    if len(rows) > _MOST_ROWS:
        out.print(
            f"and {len(rows) - _MOST_ROWS:,} more: see --output, --report or --json", style="dim"
        )


def _table(header: Sequence[str], numbers_from: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, name in enumerate(header):
        table.add_column(
            name, justify="right" if column >= numbers_from else "left", overflow="fold"
        )
    return table


def _when(time: str | None, minute: float | None) -> str:
    if minute is None:
        return "stays off"
    if time is None:
        return f"minute {minute:,.10g}"
    moment = datetime.fromisoformat(time)
    return f"{moment:%a %d %b %H:%M}" + (f":{moment:%S}" if moment.second else "")


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def _change(old: float, new: float) -> str:
    if number(old) == number(new):
        return ""
    return f"{_signed(round(100 * (new - old) / old, 1))} %" if old > 0 else _signed(new - old)
