"""Tells by its content, and not by its name, what kind of file a table is in."""

from __future__ import annotations

import re
from contextlib import closing
from pathlib import Path

from connectors.tables.cells.row_sources import (
    LONGEST_LINE_BYTES,
    WORKBOOK_MARKS,
    RowSource,
    text_sources,
    unmarked_encoding,
)
from connectors.tables.cells.standards.nem12 import nem12
from connectors.tables.notes import Notes
from connectors.tables.options import TableOptions
from connectors.text_file import marked_encoding, unreadable
from twin.errors import InputError

_EDIFACT = re.compile(r"UNA\W{5,6}\s*UN[BH]|UN[BH]\+[^\n]*'")
_XML = re.compile(
    r"<(?:\?xml|!--|!DOCTYPE|html|table|(?:\w+:)?(?:feed|entry)\b|\w[^>\n]* xmlns)", re.I
)
_NEM = re.compile(
    r'(?i)"?100"?([,;\t|]) *"?NEM1[23]\b|"?200"?([,;\t|])(?:[^\r\n]*)[\r\n]+"?300"?\2 *"?\d{8}\b'
)


def sources(path: Path, options: TableOptions, notes: Notes) -> list[RowSource]:
    """Every source that the file may be."""
    head, keeps_all = _head(path), options.column is not None
    if head.startswith(WORKBOOK_MARKS):
        from connectors.tables.cells.workbook import sheets

        found = sheets(path, options.sheet)
        return [nem12(found[0], notes, keeps_all)] if found and _is_nem_sheet(found[0]) else found
    if head.startswith(b"\x1f\x8b"):
        raise InputError("is compressed; unpack it first")
    encoding = marked_encoding(head) or options.encoding or unmarked_encoding(path, notes)
    text = head.decode(encoding, "replace").lstrip("\ufeff").rstrip("\0")
    if not text.strip():
        raise InputError("is empty")
    if "\0" in text or text.startswith("%PDF"):
        raise InputError("is neither text nor a workbook; save it as CSV or xlsx")
    if _EDIFACT.match(text.lstrip()):
        from connectors.tables.cells.standards.mscons import mscons

        return [mscons(path, encoding, notes)]
    if _XML.match(text.lstrip()):
        from connectors.tables.cells.standards.green_button import green_button

        return [green_button(path, encoding, notes, keeps_all)]
    if len(head) == LONGEST_LINE_BYTES and not re.search(r"[\r\n]", text):
        raise InputError(f"is longer than {LONGEST_LINE_BYTES >> 20} MB", place="line 1")
    found = text_sources(path, encoding, text, options.separator)
    if record := _NEM.match(re.sub(r"(?i)^\s*(sep=.)?[\s,;]*", "", text[:10_000])):
        separator = record[1] or record[2]
        return [nem12(each, notes, keeps_all) for each in found if each.separator == separator]
    return found


def sheet_names(path: Path) -> list[str]:
    """A workbook's visible sheets. A text file has none."""
    from connectors.tables.cells.workbook import visible_sheets

    try:
        return visible_sheets(path) if _head(path).startswith(WORKBOOK_MARKS) else []
    except InputError as error:
        raise error.in_file(path) from None


def _is_nem_sheet(sheet: RowSource) -> bool:
    with closing(sheet.batches(2, None)) as batches:
        _, rows = next(batches, ((), []))
    return bool(_NEM.match("\n".join(map(",".join, rows))))


def _head(path: Path) -> bytes:
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError("is a pipe or a device; save the table as a file first", file=path)
        with path.open("rb") as file:
            return file.read(LONGEST_LINE_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
