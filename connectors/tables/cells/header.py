"""Finds the header among title rows, and with it the right separator or sheet."""

from __future__ import annotations

from itertools import takewhile
from typing import NamedTuple

from connectors.tables.cells import words
from connectors.tables.cells.numbers import is_number
from connectors.tables.cells.spelling import is_dated
from connectors.tables.cells.units import is_only_a_unit, unit_in

MOST_TITLE_ROWS = 60

_TIME_WORDS = words.TIME_WORDS | words.START_WORDS | words.END_WORDS | {"minute", "minutes"}
_NAMED_COLUMNS = (words.JOB_KEYS, words.MACHINE_KEYS, words.OPERATION_KEYS, words.PRODUCT_KEYS)


Row = tuple[int, list[str]]
"""A line number and the cells there."""


class Header(NamedTuple):
    """The best candidate for the header among some rows."""

    score: tuple[int, ...]
    """Higher is more like a header."""
    names: list[str]
    cells: list[str]
    """The row as it stands, to know it if it comes again."""
    titles: list[str]
    last_line: int
    """The data begins after this line."""


def find_header(rows: list[Row]) -> Header | None:
    """The row that reads most like column names with data below. `rows` are trimmed and filled."""
    dated = [any(map(is_dated, cells[:40])) for _, cells in rows]
    valued = [any(map(is_number, cells[:40])) for _, cells in rows]
    if dated.count(True) == 1 and _has_times_across(rows[(across := dated.index(True))][1]):
        line, cells = rows[across]
        if any(valued[across + 1 :]):
            return Header((0, 1, 1), cells, cells, _titles(rows[:across]), line)
    scores = {
        at: _score(cells, dated[at + 1 :], valued[at + 1 :], valued[at])
        for at, (_, cells) in enumerate(rows[:MOST_TITLE_ROWS])
        if not dated[at] and sum(map(bool, cells)) > 1 and not _is_annotation(cells)
    }
    at = max(scores, key=lambda at: scores[at], default=None)
    if True in dated and (at is None or not any(scores[at][:3]) or _is_stray(at, scores, dated)):
        return _headless(rows, dated.index(True))
    if at is None:
        return None
    if at and rows[at - 1][1] != rows[at][1] and _is_unit_row(rows[at][1]) and at - 1 in scores:
        at -= not rows[at][1][0] or is_only_a_unit(rows[at][1][0])
    last_line, cells = rows[at]
    names = [cell.lstrip("# ") if not n else cell for n, cell in enumerate(cells)]
    filled = [name for name in names if name]
    if at and not dated[at - 1] and len(set(filled)) < len(filled):
        names = _stacked(_filled_right(rows[at - 1][1]), names)
    if at + 1 < len(rows) and not (dated[at + 1] or valued[at + 1]):
        line, below = rows[at + 1]
        if _is_unit_row(below):
            names, last_line = _stacked(names, below), line
    return Header(scores[at], names, cells, _titles(rows[:at]), last_line)


def _score(
    cells: list[str], dated: list[bool], valued: list[bool], numeric: bool
) -> tuple[int, ...]:
    keys = set(map(words.key, cells))
    named = sum(not keys.isdisjoint(column) for column in _NAMED_COLUMNS)
    lead = dated[:3].index(True) if True in dated[:3] else 0
    run = sum(1 for _ in takewhile(bool, dated[lead : lead + 5]))
    timed = any(words.says(cell, _TIME_WORDS) for cell in cells)
    return (
        named if named > 1 and not numeric and not keys.isdisjoint(words.JOB_KEYS) else 0,
        timed and run > 0,
        run,
        timed and any(valued[:2]),
        not numeric,
        not _is_unit_row(cells) or timed,
        sum(map(bool, cells)),
        -lead,
    )


def _has_times_across(cells: list[str]) -> bool:
    """Home Assistant's energy dashboard has a row per sensor and a column per time."""
    return len(cells) > 3 and all(is_dated(cell) and not is_number(cell) for cell in cells[-3:])


def _is_annotation(cells: list[str]) -> bool:
    return cells[0] in ("#group", "#datatype", "#default")


def _is_stray(at: int, scores: dict[int, tuple[int, ...]], dated: list[bool]) -> bool:
    """A row with no word of a header, in the midst of data, is damaged data."""
    return not any(scores[at][:2]) and dated[0] and all(dated[:at])


def _is_unit_row(cells: list[str]) -> bool:
    return any(map(is_only_a_unit, cells[1:])) and all(len(cell) < 12 for cell in cells[1:])


def _headless(rows: list[Row], first: int) -> Header:
    line, cells = rows[first]
    names = [f"column {number}" for number in range(1, len(cells) + 1)]
    return Header((0, 0, 1), names, [], _titles(rows[:first]), line - 1)


def _titles(rows: list[Row]) -> list[str]:
    return [" ".join(filter(None, cells)) for _, cells in rows if not _is_annotation(cells)]


def _filled_right(cells: list[str]) -> list[str]:
    """A merged cell holds its text in its first column only. A lone title is no such cell."""
    filled = ["", *cells[1:]]
    for number in range(1, len(filled)):
        filled[number] = filled[number] or filled[number - 1]
    return filled


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    width = max(len(upper), len(lower))
    pairs = zip(*([*row, *[""] * (width - len(row))] for row in (upper, lower)), strict=True)
    return [
        above if _repeats_unit(above, below) else f"{above} {below}".strip()
        for above, below in pairs
    ]


def _repeats_unit(above: str, below: str) -> bool:
    return bool(unit_in(above)) and unit_in(above) == unit_in(below)
