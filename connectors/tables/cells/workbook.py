"""The sheets of xlsx, xls and ods workbooks, as rows of text."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import islice
from pathlib import Path

import python_calamine as calamine

from connectors.tables.cells.numerals import Exact
from connectors.tables.cells.row_sources import Batches, Progress, RowSource
from twin.errors import InputError
from twin.model.base import unknown

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError)
MOST_CELLS = 20_000_000
LARGEST_UNPACKED_BYTES = 2**30


def visible_sheets(path: Path) -> list[str]:
    """In the workbook's order."""
    return [name for name, is_visible in _worksheets(path).items() if is_visible]


def sheets(path: Path, wanted: str | None) -> list[RowSource]:
    """The sheet that is wanted, or else every visible one."""
    if wanted is None:
        names = visible_sheets(path)
    else:
        known = list(_worksheets(path))
        if not (names := [name for name in known if name.casefold() == wanted.casefold()]):
            raise InputError(unknown("sheet", wanted, known))

    @cache
    def load(name: str) -> calamine.CalamineSheet:
        with _opened(path) as workbook:
            return workbook.get_sheet_by_name(name)

    def batches(name: str, size: int, progress: Progress | None) -> Batches:
        sheet, line = load(name), 1
        if sheet.end is None:
            return
        unread = iter(sheet.iter_rows())
        while rows := [list(map(_text, cells)) for cells in islice(unread, size)]:
            yield range(line, line + len(rows)), rows
            line += len(rows)
            if progress:
                progress((line - 1) / (sheet.end[0] + 1))

    return [RowSource(f"sheet {name!r}", partial(batches, name)) for name in names]


def _worksheets(path: Path) -> dict[str, bool]:
    with _opened(path) as workbook:
        return {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in workbook.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }


@contextmanager
def _opened(path: Path) -> Iterator[calamine.CalamineWorkbook]:
    try:
        if zipfile.is_zipfile(path):
            _require_modest_size(path)
        with path.open("rb") as file:
            yield calamine.CalamineWorkbook.from_filelike(file)
    except calamine.PasswordError:
        raise InputError("is protected by a password; save a copy without one") from None
    except (calamine.CalamineError, *_DAMAGE) as error:
        raise InputError(f"is not a whole workbook: {error}") from None


def _require_modest_size(path: Path) -> None:
    """A sheet is held in memory as a full rectangle, however few of its cells are filled."""
    with zipfile.ZipFile(path) as archive:
        if not any(name.lower().startswith(("xl", "mimetype")) for name in archive.namelist()):
            raise InputError("is a zip archive; unpack it first")
        if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED_BYTES:
            raise InputError("unpacks to more than 1 GB; save it as CSV")
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            with archive.open(name) as part:
                corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', part.read(4096))
            if corner:
                width = sum((letter - 64) * 26**n for n, letter in enumerate(corner[1][::-1]))
                if width * int(corner[2]) > MOST_CELLS:
                    cell = (corner[1] + corner[2]).decode()
                    raise InputError(
                        f"a sheet reaches to {cell}, more than {MOST_CELLS:,} cells; "
                        "delete the unused rows and columns, or save it as CSV"
                    )


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return Exact(int(cell) if cell.is_integer() else cell)
    if isinstance(cell, datetime):
        # Times filled down by a formula drift by milliseconds.
        near = cell + timedelta(milliseconds=5) if cell.year < 9999 else cell
        return (near.replace(microsecond=0) if near.microsecond <= 10_000 else cell).isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
