"""A plan for reading in a terminal: what it does, and how it compares with the current schedule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from rich import box
from rich.table import Table

from shopwatt.console import out
from shopwatt.wording import FIGURE_NAMES, count, number
from twin.accounting import to_plan
from twin.model.arrays import FIGURES
from twin.model.plan import Plan
from twin.model.problem import Problem

_MOST_ROWS = 20


def print_plan(problem: Problem, plan: Plan) -> None:
    """The first starts, the turn-offs, the figures before and after, and every kind of breach."""
    scenario, current = problem.scenario, problem.current()
    before = to_plan(problem, current) if current is not None and problem.size else None
    out.print(
        f"{scenario.name}: {count(len(scenario.jobs), 'job')}, "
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
    _print_figures(problem, before, plan)
    out.print()
    if before is not None and before.violations:
        out.print(f"The current schedule has {count(len(before.violations), 'violation')}:")
        _print_lines((violation.message for violation in before.violations), most=3)
    _print_status(plan)


def print_front(problem: Problem, figures: Sequence[str], plans: Sequence[Plan]) -> None:
    """One row for each plan of a trade-off."""
    out.print(
        f"{problem.scenario.name}: {count(len(plans), 'plan')} on the trade-off", style="bold"
    )
    table = _table(("Plan", *(FIGURE_NAMES[name] for name in figures), "Objective"), numbers_from=0)
    for row, plan in enumerate(plans, 1):
        values = (getattr(plan.figures, name) for name in (*figures, "objective"))
        table.add_row(str(row), *(f"{value:,.2f}" for value in values))
    out.print("", table, "")
    _print_status(plans[0])


def _print_starts(problem: Problem, plan: Plan) -> None:
    planned = problem.operations.planned_minute
    has_planned, rows = not np.isnan(planned).all(), []
    pairs = zip(plan.operations, planned.tolist(), strict=True)
    for row, was in sorted(pairs, key=lambda pair: pair[0].start_minute):
        shift = row.start_minute - was
        moved = "new" if np.isnan(was) else f"{_signed(shift)} min" if abs(shift) > 1e-6 else ""
        times = _when(row.start, row.start_minute), _when(row.end, row.end_minute)
        rows.append((*times, row.machine, f"{row.job}/{row.operation}", *[moved] * has_planned))
    _print_rows(("Start", "End", "Machine", "Operation", *["Moved"] * has_planned), rows)


def _print_figures(problem: Problem, before: Plan | None, plan: Plan) -> None:
    columns = ("Before", "After", "Change") if before else ("Plan",)
    table = _table(("Figure", *columns, "Weight"), numbers_from=1)
    weights = dict(zip(FIGURES, problem.weights.tolist(), strict=True))
    for name, label in (*FIGURE_NAMES.items(), ("objective", "Objective")):
        new, weight = getattr(plan.figures, name), weights.get(name, 0)
        old = getattr(before.figures, name) if before else 0
        if old or new or weight or name == "objective":
            cells = (number(old), number(new), _change(old, new)) if before else (number(new),)
            style = "bold" if name == "objective" else None
            table.add_row(label, *cells, f"{weight:g}" if weight else "", style=style)
    out.print("", table)


def _print_status(plan: Plan) -> None:
    if plan.violations:
        out.print(
            "No plan found keeps every limit and deadline. The least harmful one has "
            f"{count(len(plan.violations), 'violation')}:",
            style="bold red",
        )
        _print_lines(
            (violation.message for violation in plan.violations), most=len(plan.violations)
        )
    else:
        out.print("Every limit and deadline is kept.", style="bold green")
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
