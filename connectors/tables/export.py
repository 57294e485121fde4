"""Writes tables in which names stay text, whatever a spreadsheet would make of them."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.errors import InputError

if TYPE_CHECKING:
    from twin.model.plan import Plan

_OPERATIONS = ("job", "operation", "mode", "machine", "start_minute", "end_minute", "start", "end")
_TURN_OFFS = ("machine", "off_minute", "ready_minute", "off", "ready")
_VIOLATIONS = (
    "kind",
    "message",
    "from_minute",
    "to_minute",
    "amount",
    "unit",
    "job",
    "start",
    "end",
)
_TIME_COLUMNS = ("start", "end", "off", "ready")
_FORMULA_OPENINGS = ("=", "+", "-", "@")

Rows = Iterable[Sequence[Any]]


def write_plan(plan: Plan, path: Path) -> None:
    """As xlsx, the whole plan on four sheets. As CSV or TSV, its operations."""
    operations = _rows(plan.operations, _OPERATIONS)
    if path.suffix.lower() in (".csv", ".tsv"):
        write_rows(path, _OPERATIONS, operations)
    elif path.suffix.lower() == ".xlsx":
        figures = [("status", plan.status), *plan.figures]
        sheets: dict[str, tuple[Sequence[str], Rows]] = {
            "operations": (_OPERATIONS, operations),
            "turn-offs": (_TURN_OFFS, _rows(plan.turn_offs, _TURN_OFFS)),
            "figures": (("figure", "value"), figures),
            "violations": (_VIOLATIONS, _rows(plan.violations, _VIOLATIONS)),
        }
        _save(path, _workbook(sheets))
    else:
        raise InputError("a plan's table must end in .csv, .tsv or .xlsx", file=path)


def write_rows(path: Path, header: Sequence[str], rows: Rows) -> None:
    """Write CSV, or TSV if the name says so. An apostrophe guards text that would be a formula."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
    writer.writerow(map(_guarded, header))
    writer.writerows(map(_guarded, row) for row in rows)
    content = text.getvalue()
    # Without the mark, Excel reads accents in the system's code page.
    _save(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def _rows(parts: Iterable[object], columns: Sequence[str]) -> Rows:
    return ([getattr(part, column) for column in columns] for part in parts)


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
