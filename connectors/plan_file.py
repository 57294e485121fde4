"""Reads an earlier plan: JSON, or a sheet that may have been edited and saved again."""

from __future__ import annotations

import logging
import math
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from connectors.documents import parse_json
from connectors.tables.cells.table import Table, as_name, open_table
from connectors.tables.cells.times import TimeColumn
from connectors.tables.options import TableOptions
from connectors.text_file import read_text
from twin.errors import InputError
from twin.model.base import validate
from twin.model.plan import Plan
from twin.model.timebase import Timebase

_log = logging.getLogger(__name__)


class EarlierRun(NamedTuple):
    """Where an earlier plan had an operation. Its minute counts from the new scenario's start."""

    job: str
    operation: int | None
    operation_id: str | None
    machine: str
    mode: int | None
    start_minute: float


def read_earlier_runs(path: Path, timebase: Timebase) -> list[EarlierRun]:
    """The runs of a plan that `shopwatt plan` or the daemon wrote. Raises InputError."""
    try:
        if path.suffix.lower() == ".json":
            return _from_json(path, timebase)
        options = TableOptions().in_zone(timebase.zone.key)
        with open_table(path, options) as table:
            runs = _from_table(table, timebase)
    except InputError as error:
        raise error.in_file(path) from None
    for text in table.notes.warnings:
        if "--sheet" not in text:
            _log.warning("%s: %s", path, text)
    return runs


def _from_json(path: Path, timebase: Timebase) -> list[EarlierRun]:
    runs = []
    for number, row in enumerate(validate(Plan, parse_json(read_text(path))).operations, 1):
        minute = row.start_minute
        if row.start is not None and timebase.start_ts is not None:
            try:
                minute = timebase.minute(datetime.fromisoformat(row.start))
            except ValueError:
                cause = f"expected an ISO 8601 time, not {row.start!r:.60}"
                raise InputError(cause, place=f"operations[{number}].start") from None
        runs.append(
            EarlierRun(row.job, row.operation, row.operation_id, row.machine, row.mode, minute)
        )
    return runs


def _from_table(table: Table, timebase: Timebase) -> list[EarlierRun]:
    """A row's `start` holds over its `start_minute`, since that is the one that people edit."""
    job, machine = table.require("job"), table.require("machine")
    name, mode, start = map(table.named, ("operation_id", "mode", "start"))
    position = table.require("operation") if name is None else table.named("operation")
    is_dated = start is not None and table.examples(start) and timebase.start_ts is not None
    times = TimeColumn(table, start) if start is not None and is_dated else None
    runs = []
    for block in table.blocks():
        block = block.take([n for n, cell in enumerate(block.columns[machine]) if cell.strip()])
        if times:
            stamps = times.read(block)
            for row in np.flatnonzero(np.isnan(stamps["wall"])).tolist():
                cause = f"expected a date and time, not {block.columns[times.column][row]!r:.60}"
                raise table.fault(block.lines[row], times.column, cause)
            minutes = (times.place(stamps, distinct=False).ts - timebase.ts(0.0)) / 60
        for row, line in enumerate(block.lines):
            cells = [as_name(column[row]) for column in block.columns]
            if times:
                minute = float(minutes[row])
            else:
                minute = _number(table, line, cells, table.require("start_minute"))
            counted = [
                int(_number(table, line, cells, column))
                if column is not None and cells[column]
                else None
                for column in (position, mode)
            ]
            own_id = None if name is None else cells[name] or None
            runs.append(
                EarlierRun(cells[job], counted[0], own_id, cells[machine], counted[1], minute)
            )
    return runs


def _number(table: Table, line: int, cells: list[str], column: int) -> float:
    try:
        if math.isfinite(value := float(cells[column].replace(",", "."))):
            return value
    except ValueError:
        pass
    raise table.fault(line, column, f"expected a number, not {cells[column]!r:.60}")
