"""The order sheet: a row per operation and alternative."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from connectors.tables.cells.table import Table, open_table
from connectors.tables.options import TableOptions
from connectors.tables.order_columns import JOB_FIELDS, find_columns, read_rows
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import Job, Mode

_MODE_FIELDS = ("machine", "speed", "minutes", "kw", "profile_kw", "idle_after_kw")


@dataclass
class _Draft:
    """A job or an operation, gathered from its rows."""

    line: int
    keys: dict[str, Any] = field(default_factory=dict)
    parts: dict[float, _Draft] = field(default_factory=dict)
    modes: list[tuple[float, Mode]] = field(default_factory=list)
    last_label: str | None = None


def read_orders(
    path: Path,
    zone: ZoneInfo,
    options: TableOptions | None = None,
    machines: Collection[str] | None = None,
    notes: list[str] | None = None,
) -> list[Job]:
    """The jobs in a sheet, which may only use `machines` if those are given.

    What was assumed or skipped is appended to `notes`. Raises InputError.
    """
    with open_table(path, (options or TableOptions()).in_zone(zone.key)) as table:
        jobs = orders_in(table, machines)
    if notes is not None:
        notes += table.notes.warnings
    return jobs


def orders_in(table: Table, machines: Collection[str] | None = None) -> list[Job]:
    """`read_orders` for a table that is open."""
    columns = find_columns(table)
    jobs: dict[str, _Draft] = {}
    name, number = None, None
    for line, row in read_rows(table, columns):
        # Merged cells, and people, name a job or an operation only in its first row.
        if "job" in row and row["job"] != name:
            name, number = row["job"], None
        if name is None:
            raise table.fault(line, columns["job"], "is empty")
        job = jobs.setdefault(name, _Draft(line))
        if "operation" not in columns:
            if isinstance(row.get("mode"), str):
                cause = "names alternatives, so the sheet needs a column 'operation' too"
                raise table.fault(line, columns["mode"], cause)
            is_alternative = row.get("mode", 1) > 1 and job.parts
            number = len(job.parts) + (not is_alternative)
        elif isinstance(label := row.get("operation"), str):
            # A name may come again later in a route, so only neighbours are alternatives.
            number = len(job.parts) + (label != job.last_label)
            job.last_label = label
            table.notes.found("operations have names, so they follow in the order of their rows")
        elif (number := row.get("operation", number)) is None:
            raise table.fault(line, columns["operation"], "is empty")
        operation = job.parts.setdefault(number, _Draft(line))
        for key, draft in (
            *((key, job) for key in JOB_FIELDS),
            ("planned_start", operation),
            ("pinned", operation),
        ):
            if key in row and draft.keys.setdefault(key, row[key]) != row[key]:
                cause = (
                    f"differs from an earlier row of job {name!r}, which begins on line {job.line}"
                )
                raise table.fault(line, columns[key], cause)
        mode = _mode(table, columns, line, row, machines)
        rank = row["mode"] if isinstance(row.get("mode"), float) else len(operation.modes) + 1
        operation.modes.append((rank, mode))
        if "planned_start" in row:
            operation.keys.setdefault("planned_mode", mode)
    return [_job(name, job) for name, job in jobs.items()]


def _mode(
    table: Table,
    columns: dict[str, int],
    line: int,
    row: dict[str, Any],
    machines: Collection[str] | None,
) -> Mode:
    if "machine" not in row:
        raise table.fault(line, columns["machine"], "is empty")
    if machines is not None and row["machine"] not in machines:
        cause = unknown("machine", row["machine"], list(machines))
        raise table.fault(line, columns["machine"], cause)
    keys = {key: row[key] for key in _MODE_FIELDS if key in row}
    if "kwh" in row and keys.get("minutes", 0) > 0 and keys.keys().isdisjoint({"kw", "profile_kw"}):
        keys["kw"] = row["kwh"] * 60 / keys["minutes"]
    try:
        return validate(Mode, keys)
    except InputError as error:
        if error.place in columns:
            raise table.fault(line, columns[error.place], error.cause) from None
        raise InputError(str(error), place=f"line {line}") from None


def _job(name: str, job: _Draft) -> Job:
    operations = []
    for _, operation in sorted(job.parts.items()):
        modes = [mode for _, mode in sorted(operation.modes, key=lambda pair: pair[0])]
        keys: dict[str, Any] = {**operation.keys, "modes": modes}
        if "planned_mode" in keys:
            keys["planned_mode"] = modes.index(keys["planned_mode"]) + 1
        operations.append(keys)
    try:
        return validate(Job, job.keys | {"id": name, "operations": operations})
    except InputError as error:
        raise InputError(str(error), place=f"line {job.line}, job {name[:60]!r}") from None
