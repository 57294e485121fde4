"""Finds the parts of a file that holds several tables, side by side or below one another."""

from __future__ import annotations

import re
from bisect import bisect_right
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import pairwise

from connectors.tables.cells.header import MOST_TITLE_ROWS, HeaderCandidate, Row, find_header
from connectors.tables.cells.numerals import is_number
from connectors.tables.cells.row_sources import Batches, Progress, RowSource
from connectors.tables.cells.spelling import is_dated
from connectors.tables.cells.table import Table, header_in, trimmed
from connectors.tables.cells.time_columns import dated_columns
from connectors.tables.cells.units import unit_in
from connectors.tables.cells.words import WORDS, words
from twin.errors import InputError

MOST_PARTS = 100

_DATE_OR_CLOCK = re.compile(r"\d[-./]\d\d?[-./]\d\d|\d:\d\d")


def side_by_side(table: Table) -> list[Table]:
    """The parts, if columns of times and of values take turns. Else none."""
    dated = dated_columns(table)
    if len(dated) < 2:
        return []
    columns = range(len(table.names))
    valued = [n for n in columns if n not in dated and table.mostly(n, is_number)]
    firsts = [dated[0], *(b for a, b in pairwise(dated) if any(a < n < b for n in valued))]
    if len(firsts) < 2 or valued[-1] < firsts[-1]:
        return []
    lead = next(n for n in columns if table.examples(n))
    edges = [first - (firsts[0] - lead) for first in firsts]
    if not all(_are_alike(table, firsts[0], other, valued) for other in firsts[1:]):
        return []
    parts = []
    for begin, end in pairwise([*edges, len(table.names)]):
        source = _only_columns(table.source, begin, end)
        if header := header_in(source, table.options.header_line, []):
            parts.append(Table(source, header, table.options, table.notes))
    if len(parts) < len(edges):
        return []
    starts = ", ".join(str(edge + 1) for edge in edges[:10])
    table.notes.found(f"{len(parts)} tables stand side by side, from columns {starts}", "--part")
    return parts


@dataclass
class _Stacked:
    """The stretches of lines that have one header and the same titles."""

    header: HeaderCandidate
    edges: list[int] = field(default_factory=list)
    """Where each stretch begins and ends. The last may have no end."""
    openings: set[tuple[str, ...]] = field(default_factory=set)
    """The times and labels in the first row of each stretch."""


def stacked(table: Table) -> list[Table]:
    """The parts, if a header comes again among the rows. Else none. Reads the whole file."""
    parts = [current := _Stacked(table.header, [0])]
    title_starts = {cells[0] for cells in table.header.above if cells[0]}
    column: int | None = None
    between: list[Row] = []
    with closing(table.source.batches(1000, None)) as batches:
        rows = (row for lines, some in batches for row in zip(lines, some, strict=True))
        for line, cells in (row for row in rows if row[0] > table.header.last_line):
            if column is None:
                column = next((n for n, cell in enumerate(cells) if is_dated(cell.strip())), None)
                current.openings = {_opening(cells)}
            elif column < len(cells) and is_dated(cells[column].strip()):
                if between and (header := _header_of(between, (line, trimmed(cells)), table)):
                    current.edges.append(between[0][0])
                    current = _part_with(header, _opening(cells), current, parts)
                    current.openings.add(_opening(cells))
                    current.edges.append(line)
                between = []
            elif any(cells := trimmed(cells)):
                is_row = len(cells) == len(current.header.names) and any(map(is_number, cells))
                if between or not is_row or cells[0] in title_starts:
                    between = [*between[-MOST_TITLE_ROWS + 1 :], (line, cells)]
    if len(parts) == 1 and len(current.edges) == 1:
        return []
    if len(parts) > 1:
        starts = ", ".join(str(max(p.edges[0], p.header.last_line + 1)) for p in parts[:10])
        text = f"{len(parts)} tables stand below one another, from lines {starts}"
        table.notes.found(text, "--part")
    rest = table.options, table.notes
    return [Table(_only_lines(table.source, part.edges), part.header, *rest) for part in parts]


def own_titles(parts: list[Table]) -> list[str]:
    """For each part, the text above it that not all the parts have."""
    titles = [_title_cells(part.header) for part in parts]
    shared = set(titles[0]).intersection(*titles)
    return [" ".join(cell for cell in own if cell not in shared)[:80] for own in titles]


def _are_alike(table: Table, one: int, other: int, valued: list[int]) -> bool:
    """Whether two columns of times open tables of one sort, and not `Date, kWh, Billed on, EUR`."""

    def said(column: int) -> list[str]:
        cells = table.header.cells
        name = cells[column] if column < len(cells) else ""
        return [word.rstrip("0123456789") for word in words(name) if not word.isdigit()]

    def length(column: int) -> int | None:
        """Its filled cells, if they all stand at the top."""
        cells = table.sample.columns[column]
        filled = sum(bool(cell.strip()) for cell in cells)
        return filled if all(map(str.strip, cells[:filled])) else None

    lengths = {length(one), length(other)}
    one_ends_early = None not in lengths and 2 * min(filter(None, lengths)) <= len(table.sample)
    if said(one) == said(other) or (one_ends_early and len(lengths) == 2):
        return True
    values = [next(n for n in valued if n > first) for first in (one, other)]
    are_loads = all(unit_in(table.names[n]) for n in values)
    return (
        bool(set(said(one)) & set(said(other)) & WORDS["time"])
        and not WORDS["end"] & set(said(other))
        and values[0] - one == values[1] - other
        and (are_loads or bool(set(said(values[0])) & set(said(values[1]))))
    )


def _header_of(between: list[Row], row: Row, table: Table) -> HeaderCandidate | None:
    header = find_header([*between, row, row, row])
    if header is None or not header.cells:
        return None
    return header if header.score[1] or header.cells[:1] == table.header.cells[:1] else None


def _opening(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell for cell in trimmed(cells) if is_dated(cell) or not is_number(cell))


def _part_with(
    header: HeaderCandidate, opening: tuple[str, ...], current: _Stacked, parts: list[_Stacked]
) -> _Stacked:
    """A header that comes again with no new title continues a part, unless times start over."""
    titles = set(_title_cells(header))
    is_next_page = not titles and _title_cells(current.header)
    for part in [current, *parts] if is_next_page else parts:
        is_alike = part.header.names == header.names and titles <= set(_title_cells(part.header))
        if is_alike and opening not in part.openings:
            return part
    if len(parts) == MOST_PARTS:
        cause = f"holds more than {MOST_PARTS} tables with different headers or titles"
        raise InputError(cause, place=f"line {header.last_line}")
    parts.append(_Stacked(header))
    return parts[-1]


def _title_cells(header: HeaderCandidate) -> list[str]:
    cells = (cell for row in header.above for cell in row if cell)
    return list(dict.fromkeys(cell for cell in cells if not _DATE_OR_CLOCK.search(cell)))


def _only_columns(source: RowSource, begin: int, end: int) -> RowSource:
    def batches(size: int, progress: Progress | None) -> Batches:
        with closing(source.batches(size, progress)) as whole:
            for lines, rows in whole:
                yield lines, [cells[begin:end] for cells in rows]

    return replace(source, batches=batches)


def _only_lines(source: RowSource, edges: list[int]) -> RowSource:
    def batches(size: int, progress: Progress | None) -> Batches:
        with closing(source.batches(size, progress)) as whole:
            for lines, rows in whole:
                if kept := [n for n, line in enumerate(lines) if bisect_right(edges, line) % 2]:
                    yield [lines[n] for n in kept], [rows[n] for n in kept]
                elif len(edges) % 2 == 0 and lines[0] >= edges[-1]:
                    return

    return replace(source, batches=batches)
