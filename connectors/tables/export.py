"""Writes tables in which names stay text, whatever a spreadsheet would make of them."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.errors import InputError

if TYPE_CHECKING:
    from twin.model.plan import Plan
    from twin.model.scenario import Job
    from twin.model.timebase import Timebase

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "tsv": "text/tab-separated-values; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
"""The formats of a plan's table."""

# Programs may read columns by their place, so new ones go at the end.
_PLANNED = ("job", "operation", "mode", "machine", "start_minute", "end_minute", "start", "end")
_OF_THE_JOB = ("product", "quantity", "due", "due_minute", "late_minutes")
_AROUND_IT = ("running", "changeover_minutes", "changeover_start", "back", "moved_because")
_OF_A_DAEMON = ("state", "presumed", "earliest_start")
"""Further columns of a plan whose rows say how far they have come, and when they may start."""
_OPERATIONS = (*_PLANNED, "operation_id", *_OF_THE_JOB, "paused_minutes", "load", *_AROUND_IT)
_TURN_OFFS = ("machine", "off_minute", "ready_minute", "off", "ready")
_SPAN = ("start_minute", "end_minute", "start", "end")
_CHANGEOVERS = ("machine", "job", "operation", "from_family", "to_family", *_SPAN, "resources")
_AWAY = ("job", "operation", "operation_id", *_SPAN)
_BATTERIES = ("battery", "start_minute", "start", "kw")
_MOVED = (
    *("job", "operation", "operation_id", "from_machine", "machine"),
    *("from_minute", "start_minute", "from_start", "start", "reason"),
)
_VIOLATIONS = (
    *("kind", "message", "from_minute", "to_minute", "amount", "unit", "job", "start", "end"),
    *("resource", "feeder"),
)
_TIME_COLUMNS = (
    "start",
    "end",
    "off",
    "ready",
    "due",
    "changeover_start",
    "back",
    "from_start",
    "earliest_start",
)
_FORMULA_OPENINGS = ("=", "+", "-", "@")

Rows = Iterable[Sequence[Any]]


def plan_table(
    plan: Plan, form: str, jobs: Iterable[Job] = (), timebase: Timebase | None = None
) -> bytes:
    """As `xlsx`, the whole plan on several sheets. As `csv` or `tsv`, its operations.

    `jobs` give products, quantities and due dates. `timebase` is that of the plan's minutes, from
    which due dates that are numbers count too.
    """
    operations = _operations(plan, {job.id: job for job in jobs}, timebase)
    header: tuple[str, ...] = _OPERATIONS
    if any(hasattr(row, "earliest_start") for row in plan.operations[:1]):
        header += _OF_A_DAEMON
        pairs = zip(operations, _rows(plan.operations, _OF_A_DAEMON), strict=True)
        operations = (
            [*row, state, "yes" if presumed else None, at] for row, (state, presumed, at) in pairs
        )
    if form in ("csv", "tsv"):
        return _text(header, operations, form)
    if form != "xlsx":
        raise InputError("a plan's table must end in .csv, .tsv or .xlsx")
    moved = plan.changes.moved if plan.changes else []
    further: dict[str, tuple[Sequence[str], Sequence[object]]] = {
        "changeovers": (_CHANGEOVERS, plan.changeovers),
        "away": (_AWAY, plan.away),
        "moved": (_MOVED, moved),
    }
    dispatch = [
        (each.id, minute, timebase and timebase.iso(minute), kw)
        for each in plan.batteries
        for minute, kw in (each.kw if isinstance(each.kw, list) else [(0, each.kw)])
    ]
    return _workbook(
        {
            "operations": (header, operations),
            "turn-offs": (_TURN_OFFS, _rows(plan.turn_offs, _TURN_OFFS)),
            "figures": (("figure", "value"), [("status", plan.status), *plan.figures]),
            "violations": (_VIOLATIONS, _rows(plan.violations, _VIOLATIONS)),
        }
        | {name: (keys, _rows(rows, keys)) for name, (keys, rows) in further.items() if rows}
        | ({"batteries": (_BATTERIES, dispatch)} if dispatch else {})
    )


def write_plan(
    plan: Plan, path: Path, jobs: Iterable[Job] = (), timebase: Timebase | None = None
) -> None:
    """Save `plan_table` in the format that the file's name says."""
    try:
        _save(path, plan_table(plan, path.suffix.lower()[1:], jobs, timebase))
    except InputError as error:
        raise error.in_file(path) from None


def write_rows(path: Path, header: Sequence[str], rows: Rows) -> None:
    """Write CSV, or TSV if the name says so. An apostrophe guards text that would be a formula."""
    _save(path, _text(header, rows, path.suffix.lower()[1:]))


def _operations(plan: Plan, jobs: dict[str, Job], timebase: Timebase | None) -> Iterator[list[Any]]:
    finish_minute = plan.finish_minutes()
    changeovers = {(each.job, each.operation): each for each in plan.changeovers}
    back = {(each.job, each.operation + 1): each.end for each in plan.away}
    moved = plan.changes.moved if plan.changes else []
    reasons = {(each.job, each.operation): each.reason for each in moved}
    for row in plan.operations:
        job, key = jobs.get(row.job), (row.job, row.operation)
        changeover = changeovers.get(key)
        due = None if job is None else job.deadline if job.due is None else job.due
        dates: list[Any] = [None] * 3
        if due is not None and timebase is not None:
            minute = round(timebase.minute(due), 6)
            dates = [
                timebase.iso(minute),
                minute,
                round(max(0, finish_minute[row.job] - minute), 6),
            ]
        yield [
            *(getattr(row, column) for column in _PLANNED),
            row.operation_id,
            job and job.product,
            job and job.quantity,
            *dates,
            sum(pause.to_minute - pause.from_minute for pause in row.pauses),
            row.load,
            "yes" if row.started else None,
            changeover and changeover.end_minute - changeover.start_minute,
            changeover and changeover.start,
            back.get(key),
            reasons.get(key),
        ]


def _rows(parts: Iterable[object], columns: Sequence[str]) -> Rows:
    cells = ([getattr(part, column) for column in columns] for part in parts)
    return ([", ".join(cell) if isinstance(cell, list) else cell for cell in row] for row in cells)


def _text(header: Sequence[str], rows: Rows, form: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if form == "tsv" else ",")
    writer.writerow(map(_guarded, header))
    writer.writerows(map(_guarded, row) for row in rows)
    content = text.getvalue()
    # Without the mark, Excel reads accents in the system's code page.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def _guarded(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_OPENINGS):
        return f"'{cell}"
    return cell


def _workbook(sheets: dict[str, tuple[Sequence[str], Rows]]) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as workbook:
        bold, text, time = map(
            workbook.add_format,
            ({"bold": True}, {"num_format": "@"}, {"num_format": "yyyy-mm-dd hh:mm:ss"}),
        )
        for name, (header, rows) in sheets.items():
            sheet = workbook.add_worksheet(name)
            sheet.write_row(0, 0, header, bold)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(header) - 1, 20)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells):
                    if cell is None:
                        continue
                    if header[column] in _TIME_COLUMNS:
                        local = datetime.fromisoformat(cell).replace(tzinfo=None)
                        sheet.write_datetime(row, column, local, time)
                    elif isinstance(cell, str):
                        sheet.write_string(row, column, cell, text)
                    else:
                        sheet.write_number(row, column, cell)
    return content.getvalue()


def _save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from None
