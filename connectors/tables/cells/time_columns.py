"""Finds the columns that hold a table's times."""

from __future__ import annotations

import re
from collections.abc import Set

from connectors.tables.cells import spelling
from connectors.tables.cells.numerals import is_number
from connectors.tables.cells.table import Table
from connectors.tables.cells.times import (
    CLOCK_IN_DIGITS,
    SPREADSHEET_DAYS,
    TimeColumn,
    as_clock,
    date_only,
)
from connectors.tables.cells.units import seconds_in
from connectors.tables.cells.words import WORDS, header_key, says, words
from twin.errors import InputError

_DAY_AND_TIME = re.compile(r"[0-9]{5}[.,][0-9]+")


def find_times(table: Table, elapsed_seconds: int = 1) -> tuple[TimeColumn, TimeColumn | None]:
    """The table's times, and the ends of its intervals if they have a column of their own."""
    given = _given(table, table.options.time_column)
    if len(given) == 2:
        times, ends = TimeColumn(table, given[0], given[1]), None
    else:
        times, ends = _found(table, given, elapsed_seconds)
    if given_ends := _given(table, table.options.end_column):
        if len(given_ends) == 1 and _holds_clocks(table, given_ends[0]):
            given_ends.insert(0, times.column)
        clock = given_ends[1] if given_ends[1:] else None
        ends = TimeColumn(table, given_ends[0], clock, elapsed_seconds)
    for what, found, option in (("times", times, "--time-column"), ("ends", ends, "--end-column")):
        if found:
            labels = " and ".join(map(table.label, found.columns))
            table.notes.found(f"{what} are in {labels}", option)
    return times, ends


def dated_columns(table: Table) -> list[int]:
    """The columns of dates, with or without a time of day."""
    dated = [n for n in range(len(table.names)) if table.mostly(n, spelling.is_dated)]
    # A meter's number or a counter can look like seconds since 1970.
    dated = [n for n in dated if not _is_bare_number(table, n)] or [n for n in dated if n == 0]
    return sorted({*dated, *(n for n in range(len(table.names)) if _holds_days(table, n))})


def _holds_days(table: Table, column: int) -> bool:
    """Whether a column of starts or ends has a spreadsheet's day numbers."""
    said, edges = set(words(table.names[column])), WORDS["start"] | WORDS["end"]

    def is_day(cell: str) -> bool:
        days = re.fullmatch(r"([0-9]{5})([.,][0-9]+)?", cell)
        return days is not None and SPREADSHEET_DAYS[0] <= int(days[1]) < SPREADSHEET_DAYS[1]

    is_edge = bool(said & edges - {"tot"}) and said <= edges | WORDS["time"]
    return is_edge and table.mostly(column, is_day)


def _given(table: Table, option: str | None) -> list[int]:
    """The column that an option names, or its two."""
    if option is None:
        return []
    if table.named(option) is not None or option.count(",") != 1:
        return [table.require(option)]
    return [table.require(name.strip()) for name in option.split(",")]


def _found(
    table: Table, given: list[int], elapsed_seconds: int
) -> tuple[TimeColumn, TimeColumn | None]:
    names, columns, dated = table.names, range(len(table.names)), dated_columns(table)
    clocks = [n for n in columns if _holds_clocks(table, n)]
    clocks = [n for n in clocks if dated or not table.mostly(n, is_number)]
    if given:
        dated = given
    elif "_time" in names:
        dated = [names.index("_time")]
    elif not dated:
        dated = [n for n in columns if _is_numeric_time(table, n)][:1]
    if not dated:
        cause = "has times of day but no dates" if clocks else "has no column of dates and times"
        raise InputError(f"{cause} among {table.listing()}; --time-column names it")

    def whole_days(column: int) -> bool:
        cells = map(date_only, table.examples(column))
        return not any(":" in cell or _DAY_AND_TIME.fullmatch(cell) for cell in cells)

    def saying(among: Set[str], candidates: list[int]) -> list[int]:
        return [n for n in candidates if says(names[n], among)]

    if not clocks:
        # Some exports repeat in every row the period that was asked for.
        variety = {n: len(set(table.sample.columns[n])) for n in dated}
        most = max(0 if says(names[n], WORDS["end"]) else variety[n] for n in dated)
        dated = [n for n in dated if variety[n] * 10 > most]
    dated.sort(key=lambda n: whole_days(n) and not clocks)
    ends = saying(WORDS["end"], dated)
    # Beside a from and a to, a log may say when each row was booked.
    starts = saying(WORDS["start"], dated) if ends else []
    starts = [n for n in starts if whole_days(n) <= whole_days(dated[0])]
    first = next((n for n in (*starts, *dated) if n not in ends), dated[0])
    last = next((n for n in ends if n != first), None)
    if not (clocks and whole_days(first)):
        end = None if last is None else TimeColumn(table, last)
        return TimeColumn(table, first, None, elapsed_seconds), end
    end_clocks = saying(WORDS["end"], clocks)
    clock = next((n for n in clocks if n not in end_clocks), clocks[0])
    end_clock = next((n for n in end_clocks if n != clock), None)
    end = (
        None if end_clock is None else TimeColumn(table, first if last is None else last, end_clock)
    )
    return TimeColumn(table, first, clock), end


def _holds_clocks(table: Table, column: int) -> bool:
    name = table.names[column]
    if not says(name, WORDS["time"] | {"hour", "hours", "stunde"}):
        return table.mostly(column, spelling.is_clock)
    if not table.mostly(column, is_number):
        return table.mostly(column, lambda cell: spelling.is_clock(as_clock(cell)))
    # Numbered hours stay below 101, and decimal ones have halves where clocks have 30.
    cells = list(filter(is_number, table.examples(column, 2000)))
    clocks = list(filter(None, (CLOCK_IN_DIGITS.fullmatch(cell.zfill(3)) for cell in cells)))
    is_late = any(int(clock[1]) > 1 for clock in clocks)
    is_decimal = "." in cells[0] and all(clock[2] != "30" for clock in clocks)
    are_clocks = len(clocks) == len(cells) and is_late and not is_decimal
    return header_key(name) in WORDS["clock_column"] and are_clocks


def _is_bare_number(table: Table, column: int) -> bool:
    named = says(table.names[column], WORDS["time"] | WORDS["start"] | WORDS["end"])
    return not named and table.mostly(column, is_number)


def _is_numeric_time(table: Table, column: int) -> bool:
    name = table.names[column]
    named = says(name, WORDS["time"] | WORDS["start"]) or header_key(name) in ("t", "moment")
    return bool(named or seconds_in(header_key(name))) and table.mostly(column, is_number)
