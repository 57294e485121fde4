"""Which columns of a table hold series, and which tell the series apart."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from connectors.tables.cells.numerals import is_number
from connectors.tables.cells.table import Table, is_total
from connectors.tables.cells.time_columns import find_times
from connectors.tables.cells.times import TimeColumn
from connectors.tables.cells.units import is_reactive, unit_in, unit_in_prose
from connectors.tables.cells.words import WORDS, header_key, words
from connectors.tables.series.choice import ANY_CASE, NO_FIT, PARTLY, Choice, fit
from connectors.tables.series.value_columns import (
    channel_codes,
    counters_beside,
    fitting_the_unit,
    is_numeric,
    series_name,
    value_columns,
)
from twin.errors import InputError


@dataclass(frozen=True, eq=False)
class TableLayout:
    """A series is one of `values`, in the rows that agree in every column of `keys`."""

    times: TimeColumn
    ends: TimeColumn | None
    period: int | None
    """A column that numbers the intervals of each day."""
    keys: list[int]
    """The machine's column first."""
    values: list[int]
    counters: dict[int, int]
    """For a column of energy per interval, the counter that stands beside it."""
    part: int
    """Its number among the file's parts, from 1."""
    title: str
    """What stands above this part and not above all the others."""

    @property
    def table(self) -> Table:
        """The table that is laid out so."""
        return self.times.table

    @property
    def part_name(self) -> str:
        """What tells this part's series from their namesakes in other parts."""
        return self.title or f"part {self.part}"

    @cached_property
    def value_names(self) -> list[str]:
        """Each column's name as that of a series."""
        return _value_names(self.table)

    @cached_property
    def names_machines(self) -> bool:
        """Whether the first key says which machine a row is about."""
        first = header_key(self.table.names[self.keys[0]]) if self.keys else None
        is_named = bool(self.keys and self.table.options.machine_column)
        return is_named or first in WORDS["machine_column"]

    @cached_property
    def on_change(self) -> bool:
        """Whether there is a row only when a value changes, as in Home Assistant's history."""
        return "changed" in words(self.table.names[self.times.column])


def find_layout(
    table: Table, elapsed_seconds: int, choice: Choice, part: int, title: str
) -> TableLayout:
    """Raises InputError if there are no times or no values."""
    if not len(table.sample):
        raise InputError("has a header but no rows")
    times, ends = find_times(table, elapsed_seconds)
    period = _period_column(table, times)
    timing = [*times.columns, *([] if period is None else [period])]
    taken = {*timing, *(ends.columns if ends else ())}
    if table.value_columns and table.find(("timeday",)) not in {None, *taken}:
        raise InputError("has a column for each time of day, so each row needs a date and no time")
    chosen = _columns_named(table, choice, taken)
    keys = [column for column in _named_keys(table) if column not in {*taken, *chosen}]
    free = [column for column in range(len(table.names)) if column not in {*taken, *keys}]
    values = chosen or table.value_columns or value_columns(table, free, bool(keys))
    if choice.wanted and not chosen:
        values = sorted({*values, *_columns_partly_named(table, choice, free)})
    elif not chosen:
        values = fitting_the_unit(table, values)
    free = [column for column in free if column not in values]
    keys += _telling_keys(table, timing, keys, free)
    if not chosen:
        keys += _keys_named(table, choice, keys + values, free)
    counters = counters_beside(table, values)
    values = [column for column in values if column not in counters.values()]

    used = {*taken, *keys, *values, *counters.values()}
    if keys:
        text = f"series are told apart by {' and '.join(map(table.label, keys))}"
        table.notes.found(text, "--machine-column")
    more = f" and {len(values) - 10:,} more" if len(values) > 10 else ""
    table.notes.found(f"values are in {', '.join(map(table.label, values[:10]))}{more}", "--column")
    if unused := [name[:60] for n, name in enumerate(table.names) if name and n not in used]:
        table.notes.found(f"not used: {', '.join(map(repr, unused[:30]))}", "--column")
    return TableLayout(times, ends, period, keys, values, counters, part, title)


def _value_names(table: Table) -> list[str]:
    names, uses = [], Counter[str]()
    for header in table.names:
        uses[header] += 1
        name = series_name(header)
        names.append(f"{name} ({uses[header]})" if header and uses[header] > 1 else name)
    return names


def _columns_named(table: Table, choice: Choice, taken: set[int]) -> list[int]:
    """The columns that `--column` names, if it names nothing but columns."""
    texts = list(enumerate(zip(table.names, _value_names(table), strict=True)))

    def fitting(name: str) -> list[int]:
        fits = {n: fit(name, own) for n, own in texts if n not in taken}
        best = min([ANY_CASE, *fits.values()])
        return [n for n in fits if fits[n] == best][:1]

    if choice.wanted is None:
        return []
    listed = list(map(fitting, choice.listed))
    return fitting(choice.wanted) or (sorted({n for (n,) in listed}) if all(listed) else [])


def _columns_partly_named(table: Table, choice: Choice, free: list[int]) -> list[int]:
    """Those with no unit count only if the user gives one, or names them in full."""
    worst = NO_FIT if table.options.unit else PARTLY
    fits = {n: min(fit(name, [table.names[n]]) for name in choice.listed) for n in free}
    return [n for n in free if fits[n] < worst and is_numeric(table, n)]


def _keys_named(table: Table, choice: Choice, used: list[int], free: list[int]) -> list[int]:
    """The columns of labels that hold a name in `--column` which no other column explains."""

    def holds(column: int, name: str) -> bool:
        texts = {table.names[column]} if is_numeric(table, column) else set()
        cells = set(table.sample.columns[column]) if column in used or not texts else set()
        return any(fit(name, [text]) < NO_FIT for text in (*texts, *islice(cells, 2000)))

    unexplained = [name for name in choice.listed if not any(holds(n, name) for n in used)]
    labels = (n for n in free if n not in used and not is_numeric(table, n))
    return [n for n in labels if any(holds(n, name) for name in unexplained)][:1]


def _period_column(table: Table, times: TimeColumn) -> int | None:
    if times.clock is not None or times.elapsed:
        return None
    column = table.find(WORDS["period_column"])
    if column is None or column == times.column or not is_numeric(table, column):
        return None
    cells = table.examples(times.column)
    is_timed = any(re.search(r":|\d{9}|^\d{5}[.,]\d", cell) for cell in cells)
    return None if is_timed else column


def _named_keys(table: Table) -> list[int]:
    if table.options.machine_column:
        machine: int | None = table.require(table.options.machine_column)
    else:
        machine = table.find(WORDS["machine_column"])
        # In a wide table, `meter (kW)` or a `sensor` full of decimals is itself a series.
        if machine is not None and _holds_measurements(table, machine):
            machine = None
        if machine is None and (machine := table.find(("name", "id"))) is not None:
            machine = None if is_numeric(table, machine) else machine
    keys = [machine, table.find(WORDS["unit_column"]), table.find(WORDS["field_column"])]
    columns = range(len(table.names))
    keys += [n for n in columns if _holds_units(table, n) or channel_codes(table, n)]
    if "_time" in table.names:
        # InfluxDB lists one series after another, so the first rows do not show which tags vary.
        fixed = ("", "result", "table", "_start", "_stop", "_time", "_value")
        tags = [n for n, name in enumerate(table.names) if name not in fixed]
        keys += [n for n in tags if "_value" in table.names or not is_numeric(table, n)]
    return list(dict.fromkeys(column for column in keys if column is not None))


def _holds_units(table: Table, column: int) -> bool:
    """A lone W is more often a status: German utilities mark a true value so."""
    labels = [label for label in table.examples(column) if label.upper() != "W"]
    units = [c for c in labels if (unit_in_prose(c) or is_reactive(c)) and not is_number(c)]
    return len(units) * 2 > len(labels)


def _holds_measurements(table: Table, column: int) -> bool:
    decimals = (re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in table.examples(column))
    is_machine = header_key(table.names[column]) == "machine"
    return unit_in(table.names[column]) is not None or (any(decimals) and not is_machine)


def _telling_keys(table: Table, timing: list[int], keys: list[int], free: list[int]) -> list[int]:
    """Where times repeat row after row, the columns of labels that tell those rows apart."""
    columns = [column[:5000] for column in table.sample.columns]

    def distinct(more: list[int]) -> int:
        return len(set(zip(*(columns[n] for n in timing + keys + more), strict=True)))

    found: list[int] = []
    rows = len(columns[0])
    labels = [n for n in free if not (is_numeric(table, n) or is_total(columns[n][-1]))]
    while labels and distinct(found) < 0.7 * rows:
        best = max(labels, key=lambda n: distinct([*found, n]))
        if distinct([*found, best]) < 1.3 * distinct(found):
            break
        found.append(best)
    return found
