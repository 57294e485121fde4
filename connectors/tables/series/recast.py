"""Tables that spread a time or a value over several columns, recast with a row per value."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import takewhile

import numpy as np

from connectors.tables.cells.numerals import MISSING, is_number, readings_of
from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.spelling import is_clock, is_compact, is_dated, take_apart
from connectors.tables.cells.table import Block, Table, is_total
from connectors.tables.cells.times import as_clock
from connectors.tables.cells.units import is_only_a_unit, is_reactive, unit_in, without_unit
from connectors.tables.cells.words import WORDS, says, words
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series.value_columns import is_blank, is_numeric

_FEWEST_TIMES_OF_DAY = 12
_PERIODS_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 144, 288)
"""With the days on which the clock changes."""
_TIME_IN_HEADER = re.compile(
    r"(?i)\d+(?:[:.h]\d\d)*(?: ?[ap]m)?(?: ?[-–~～〜] ?\d[\d:]*(?: ?[ap]m)?)?"
)
_PARTS_OF_TIME = ("year jahr", "month monat", "day tag", "hour stunde", "minute")


class _Recast(Table):
    def __init__(self, table: Table, names: list[str], change: Callable[[Block], Block]) -> None:
        super().__init__(table.source, table.header, table.options, table.notes)
        self._table, self._change, self.names = table, change, names
        self.date_order = table.date_order

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        return map(self._change, self._table.blocks(progress))


def recast(table: Table) -> Table:
    """The table with a row per value and one time, which most tables already have."""
    table = _with_one_date(_with_units_in_cells(table))
    times = {n: without_unit(name) for n, name in enumerate(table.names)}
    times = {n: name for n, name in times.items() if is_dated(name) and not is_number(name)}
    if len(times) >= 3:
        table.notes.found(f"each row is a series, with {len(times)} times as columns", step="table")
        return _unfolded(table, {"": times}, "time")
    if table.options.rows == "times" or not len(table.sample):
        return table
    runs = _runs_of_columns(table)
    if found := {stem: run for stem, run in runs.items() if _are_periods(table, stem, run)}:
        title, what = "period", "numbered periods"
    elif found := {stem: run for stem, run in runs.items() if _are_clocks(run)}:
        title, what = "time of day", "times of day"
        found = {s: {n: as_clock(text) for n, text in run.items()} for s, run in found.items()}
    else:
        return table
    text = f"each row is a day, with {max(map(len, found.values()))} {what} as columns"
    (table.notes.found if table.header.cells else table.notes.assumed)(text, "--rows")
    return _unfolded(table, found, title)


def _with_one_date(table: Table) -> Table:
    """Joins columns for the year, month and day. An hour with no minute may count from 1."""
    found = takewhile(lambda n: n is not None, (table.find(k.split()) for k in _PARTS_OF_TIME))
    parts = [column for column in found if column is not None]
    if len(parts) < 3 or any(is_dated(cells[0]) for cells in table.sample.columns if cells):
        return table
    parts, form = (parts, "{}-{}-{} {}:{:0>2}") if len(parts) == 5 else (parts[:3], "{}-{}-{}")
    kept = [n for n in range(len(table.names)) if n not in parts]

    def join(block: Block) -> Block:
        cells = (map(str.strip, block.columns[n]) for n in parts)
        dates = [date.strip("-") for date in map(form.format, *cells)]
        return Block(block.lines, [dates, *(block.columns[n] for n in kept)])

    return _Recast(table, ["date", *(table.names[n] for n in kept)], join)


def _with_units_in_cells(table: Table) -> Table:
    """Where several columns of values each have a column of units, those tell no rows apart."""

    def holds_units(column: int) -> bool:
        cells = {cell for cell in table.examples(column) if cell.lower() not in MISSING}
        is_status = cells == {"W"} and not says(table.names[column], WORDS["unit_column"])
        are_units = all(is_only_a_unit(cell) or is_reactive(cell) for cell in cells)
        return bool(cells) and are_units and not is_status

    columns = range(len(table.names))
    units = list(filter(holds_units, columns))
    for side in (-1, 1) if len(units) > 1 else ():
        if all(n + side in columns and is_numeric(table, n + side) for n in units):
            break
    else:
        return table
    kept = [n for n in columns if n not in units]

    def cells_of(block: Block, column: int) -> list[str]:
        if column - side not in units:
            return list(block.columns[column])
        pairs = zip(block.columns[column], block.columns[column - side], strict=True)
        return ["" if c.strip().lower() in MISSING else type(c)(f"{c} {unit}") for c, unit in pairs]

    names = [table.names[n] for n in kept]
    return _Recast(table, names, lambda b: Block(b.lines, [cells_of(b, n) for n in kept]))


def _runs_of_columns(table: Table) -> dict[str, dict[int, str]]:
    """Columns of numbers whose headers differ only in a number or a time, by the rest of those."""
    columns = [n for n in range(len(table.names)) if is_numeric(table, n) or is_blank(table, n)]
    if not table.header.cells:
        date = next((n for n in range(len(table.names)) if table.mostly(n, is_dated)), 0)
        filled = [n for n in columns if n > date and not is_blank(table, n)]
        if len(filled) - 1 in _PERIODS_A_DAY and len(filled) > _FEWEST_TIMES_OF_DAY:
            for total in (filled[0], filled[-1]):
                if _adds_up(table, rest := [n for n in filled if n != total], total).all():
                    filled = rest
        spare = [n for n in columns if filled and n > filled[-1] and is_blank(table, n)]
        filled += spare[: len(filled) // 24] if len(spare) >= len(filled) // 24 else []
        return {"": {column: str(number) for number, column in enumerate(filled, 1)}}
    runs: dict[str, dict[int, str]] = {}
    for column in columns:
        if len(times := _TIME_IN_HEADER.findall(name := table.names[column])) == 1:
            stem = " ".join(name.replace(times[0], " ").replace("[ ]", "").split()).strip("_-:() ")
            runs.setdefault(stem, {})[column] = times[0]
    return runs


def _are_clocks(run: dict[int, str]) -> bool:
    """Bare digits are times of day only if they go round the clock, as 0030 to 2400 do."""
    is_round = len(run) in _PERIODS_A_DAY and max(len(text) for text in run.values()) > 3
    clocks = map(as_clock, run.values()) if is_round else run.values()
    return len(run) >= _FEWEST_TIMES_OF_DAY and all(map(is_clock, clocks))


def _are_periods(table: Table, stem: str, run: dict[int, str]) -> bool:
    """Columns such as HH1 to HH48. Beside a time of day they would be numbered meters."""
    numbers = [int(text) for text in run.values() if text.isdecimal() and len(text) < 4]
    if len(numbers) < _PERIODS_A_DAY[0] or numbers[0] > 1:
        return False
    cells = [cell for column in range(min(run)) for cell in table.examples(column)]
    parts = take_apart([cell for cell in cells if is_compact(cell) or not cell.isdigit()])
    is_timed = (parts["seconds"] > 0).any() or any(map(is_clock, cells))
    is_counted = len(run) == len(numbers) and set(np.diff(numbers)) == {1}
    if is_timed or not (is_counted and parts["form"].any()):
        return False
    if len(run) not in _PERIODS_A_DAY:
        table.notes.assumed(f"{len(run)} numbered columns fit no day, and are read as meters")
        return False
    is_period = set(words(without_unit(stem))) <= WORDS["period_of_day"] or is_reactive(stem)
    if is_period or table.options.rows:
        return True
    text = f"the {len(run)} columns {stem[:40]!r} may be the intervals of a day, or as many meters"
    if len(run) > 25:
        raise ReaderQuestion(f"{text}; say which with --rows days or --rows times", rows="days")
    table.notes.assumed(f"{text}, and are read as meters; --rows days overrides")
    return False


def _adds_up(table: Table, parts: list[int], total: int) -> np.ndarray:
    """For each of the first rows, whether its parts agree with its total, if it has one."""
    agrees = []
    for row in zip(*(table.sample.columns[n][:200] for n in (*parts, total)), strict=True):
        *values, stated = (readings_of(cell.strip()) for cell in row)
        sums = [sum(value[mark] for value in values if value) for mark in (0, -1)]
        agrees.append(not stated or np.isclose(np.c_[sums], stated, 0.01, 0.05).any())
    return np.array(agrees)


def _unfolded(table: Table, runs: dict[str, dict[int, str]], title: str) -> Table:
    """Each run's columns become rows, with their times in the new column `title`."""
    across = sorted((n, text, stem) for stem, run in runs.items() for n, text in run.items())
    columns, times, stems = zip(*across, strict=True)
    outside = [n for n in range(len(table.names)) if not columns[0] <= n <= columns[-1]]
    kept = [n for n in outside if not unit_in(table.names[n])]
    added = {title: times} | ({"parameter": stems} if len(runs) > 1 else {})
    unit = unit_in(table.names[columns[0]]) if len(runs) == 1 else None

    def unfold(block: Block) -> Block:
        rows = [row for row in range(len(block)) for _ in columns]
        own = Block(block.lines, [block.columns[n] for n in kept]).take(rows)
        values = [block.columns[n][row] for row in range(len(block)) for n in columns]
        return Block(own.lines, [*own.columns, *(c * len(block) for c in added.values()), values])

    names = [*(table.names[n] for n in kept), *added, f"value ({unit.text})" if unit else "value"]
    unfolded = _Recast(table, names, unfold)
    unfolded.value_columns = [len(names) - 1]
    for total in (n for n in outside if is_total(table.names[n]) and len(runs) == 1):
        if (agrees := _adds_up(table, list(columns), total)).mean() > 0.5:
            unfolded.titles.append(table.names[total])  # Often only the total states the unit.
        if not agrees.all() and says(table.names[total], WORDS["sum"]):
            text = f"rows do not add up to their {table.label(total)}"
            table.notes.count(text, int((~agrees).sum()), table.sample.lines[int(agrees.argmin())])
    return unfolded
