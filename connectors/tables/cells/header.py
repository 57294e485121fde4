"""Finds the header among title rows, and with it the right separator or sheet."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from connectors.tables.cells.numerals import is_number
from connectors.tables.cells.spelling import is_dated
from connectors.tables.cells.units import is_only_a_unit, unit_in
from connectors.tables.cells.words import WORDS, header_key, says
from connectors.tables.vendors import known

MOST_TITLE_ROWS = 60

_TIME_WORDS = WORDS["time"] | WORDS["start"] | WORDS["end"] | {"minute", "minutes"}
_NAMED_COLUMNS = [WORDS[f"{name}_column"] for name in ("job", "machine", "operation", "product")]

Row = tuple[int, list[str]]
"""A line number and the cells there."""
Knows = Callable[[list[str]], int]
"""Counts the cells of a row that are headers which the caller knows."""


class HeaderCandidate(NamedTuple):
    """The best candidate for the header among some rows."""

    score: tuple[int, ...]
    """Higher is more like a header."""
    names: list[str]
    cells: list[str]
    """The row as it stands, to know it if it comes again."""
    above: list[list[str]]
    """The rows of titles."""
    last_line: int
    """The data begins after this line."""


def find_header(
    rows: list[Row], line: int | None = None, knows: Knows | None = None
) -> HeaderCandidate | None:
    """The row that reads most like column names with data below. `rows` are trimmed and filled.

    If the user gave its `line`, that row is the header, and with 0 none is.
    """
    dated = [any(map(is_dated, cells[:40])) or _opens_with_date(cells) for _, cells in rows]
    valued = [any(map(is_number, cells[:40])) for _, cells in rows]
    if line == 0:
        return _headless(rows, dated.index(True) if True in dated else 0) if rows else None
    if dated.count(True) == 1 and _has_times_across(rows[(across := dated.index(True))][1]):
        number, cells = rows[across]
        if any(valued[across + 1 :]) and line in (None, number):
            return HeaderCandidate((0, 1, 1), cells, cells, _above(rows[:across]), number)
    scores = {
        at: _score(cells, dated[at + 1 :], valued[at + 1 :], valued[at], knows)
        for at, (number, cells) in enumerate(rows[: MOST_TITLE_ROWS + 1])
        if (number == line if line else not (dated[at] or _is_annotation(cells)))
        and sum(map(bool, cells)) > 1
    }
    scores = {at: s for at, s in scores.items() if not _is_summary(at, scores, rows)}
    at = max(scores, key=lambda at: scores[at], default=None)
    is_weak = at is None or not any(scores[at][:3]) or _is_stray(at, scores, dated)
    if True in dated and is_weak and not line:
        return _headless(rows, dated.index(True))
    if at is None:
        return None
    score = scores[at]
    while not line and at and not dated[at - 1] and _describes(rows[at][1], rows[at - 1][1]):
        at -= 1
    last_line, cells = rows[at]
    names = [cell.lstrip("# ") if not n else cell for n, cell in enumerate(cells)]
    upper = [rows[n][1] for n in takewhile(lambda n: not dated[n], range(at)[::-1])]
    told_apart = _told_apart(names, upper)
    if not knows or knows(told_apart) >= knows(names):
        names = told_apart
    for below in takewhile(lambda n: not (dated[n] or valued[n]), range(at + 1, len(rows))):
        if _is_unit_row(rows[below][1]):
            names = _stacked(names, rows[below][1])
        elif not (
            _is_type_row(rows[below][1]) or (score[2] and not score[0] and not rows[below][1][0])
        ):
            break
        last_line = rows[below][0]
    return HeaderCandidate(score, names, cells, _above(rows[:at]), last_line)


def _score(
    cells: list[str], dated: list[bool], valued: list[bool], numeric: bool, knows: Knows | None
) -> tuple[int, ...]:
    keys = set(map(header_key, cells))
    named = sum(not keys.isdisjoint(column) for column in _NAMED_COLUMNS)
    named = named if named > 1 and not numeric and not keys.isdisjoint(WORDS["job_column"]) else 0
    lead = dated[:3].index(True) if True in dated[:3] else 0
    run = sum(1 for _ in takewhile(bool, dated[lead : lead + 5]))
    timed = any(says(cell, _TIME_WORDS) for cell in cells)
    is_named, filled = not _is_unit_row(cells) or timed, sum(map(bool, cells))
    above_data = timed and run > 0, run, timed and any(valued[:2])
    return knows(cells) if knows else named, *above_data, not numeric, is_named, filled, -lead


def _is_summary(at: int, scores: dict[int, tuple[int, ...]], rows: list[Row]) -> bool:
    """A row or two about the meter may stand under a header of their own, above a longer table."""

    def is_other_header(cells: list[str]) -> bool:
        is_named = any(says(cell, WORDS["time"]) or unit_in(cell) for cell in cells)
        return is_named and cells[0] != rows[at][1][0] and not any(map(is_number, cells))

    named, _, run = scores[at][:3]
    longer = (rows[n][1] for n in scores if n > at + run and scores[n][2] > run)
    return not named and 0 < run <= 2 and any(map(is_other_header, longer))


def _has_times_across(cells: list[str]) -> bool:
    """Home Assistant's energy dashboard has a row per sensor and a column per time."""
    return len(cells) > 3 and all(is_dated(cell) and not is_number(cell) for cell in cells[-3:])


def _is_annotation(cells: list[str]) -> bool:
    return cells[0] in ("#group", "#datatype", "#default")


def _is_stray(at: int, scores: dict[int, tuple[int, ...]], dated: list[bool]) -> bool:
    """A row with no word of a header, in the midst of data, is damaged data."""
    return not any(scores[at][:2]) and dated[0] and all(dated[:at])


def _describes(cells: list[str], above: list[str]) -> bool:
    """Whether a row only gives the units or data types of the columns named above it."""
    if cells == above or not any(above[1:]) or _is_annotation(above):
        return False
    if _is_unit_row(cells):
        # The unit of a column of times is nothing, a pattern, or a logger's TS for a timestamp.
        is_stamp = cells[0] == "TS" and says(above[0], WORDS["time"])
        is_unit = not cells[0] or is_only_a_unit(cells[0]) or _is_pattern(cells[0]) or is_stamp
        return is_unit or _is_type_row(above)
    return _is_type_row(cells) and len(above) >= len(cells)


def _is_unit_row(cells: list[str]) -> bool:
    return any(map(is_only_a_unit, cells[1:])) and all(len(cell) < 12 for cell in cells[1:])


def _is_type_row(cells: list[str]) -> bool:
    filled = [cell.lower() for cell in cells[1:] if cell]
    is_first_free = cells[0].lower() in {"", "#", "type", "data type", *WORDS["data_type"]}
    return is_first_free and 2 * sum(cell in WORDS["data_type"] for cell in filled) > len(filled)


def _is_pattern(cell: str) -> bool:
    return says(cell, frozenset({"yyyy", "yy", "jjjj"}))


def _opens_with_date(cells: list[str]) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d", " ".join(cells[:3])))


def _headless(rows: list[Row], first: int) -> HeaderCandidate:
    (line, cells), above = rows[first], _above(rows[:first])
    names = [f"column {number}" for number in range(1, len(cells) + 1)]
    if _opens_with_date(cells):
        # An hour follows if it counts on from row to row, and a minute if the hour does not.
        clocks = [row[3:5] for _, row in rows[first:] if _opens_with_date(row)][:8]
        counts = [all(c.isdecimal() for c in column) for column in zip(*clocks, strict=False)]
        has_hour = counts[:1] == [True] and 4 < len(cells) < 24
        has_minute = has_hour and counts[1:] == [True] and clocks[0][0] == clocks[:2][-1][0]
        parts = ["year", "month", "day", "hour", "minute"][: 3 + has_hour + has_minute]
        names[: len(parts)] = parts
    for export in known("meters")["headless"]:
        if any(export["title"] in row for row in above):
            names[: len(export["columns"])] = export["columns"]
    return HeaderCandidate((0, 0, 1), names, [], above, line - 1)


def _above(rows: list[Row]) -> list[list[str]]:
    return [cells for _, cells in rows if not _is_annotation(cells)]


def _told_apart(names: list[str], above: list[list[str]]) -> list[str]:
    """Names that repeat are led by the nearest row above that tells the most of them apart."""

    def repeats(names: list[str]) -> int:
        filled = list(filter(None, names))
        return len(filled) - len(set(filled))

    if not (repeats(names) and above):
        return names
    return min((_stacked(_filled_right(cells), names) for cells in above[:3]), key=repeats)


def _filled_right(cells: list[str]) -> list[str]:
    """A merged cell holds its text in its first column only. A lone title is no such cell."""
    filled = ["", *cells[1:]]
    for number in range(1, len(filled)):
        filled[number] = filled[number] or filled[number - 1]
    return filled


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    width = max(len(upper), len(lower))
    pairs = zip(*([*row, *[""] * (width - len(row))] for row in (upper, lower)), strict=True)
    return [top if _repeats_unit(top, below) else f"{top} {below}".strip() for top, below in pairs]


def _repeats_unit(above: str, below: str) -> bool:
    """The W of `TotW` is part of a name, and stays there."""
    if (unit := unit_in(below)) is None or unit != unit_in(above):
        return False
    return unit.quantity == "price" or unit.text.lower() in re.split(r"[\W_]", above.lower())
