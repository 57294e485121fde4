"""Which columns of a table hold series, and which tell the series apart."""

from __future__ import annotations

import re
from dataclasses import dataclass

from connectors.tables.cells import words
from connectors.tables.cells.numbers import MISSING, is_number, suffix_of
from connectors.tables.cells.table import Table, is_total
from connectors.tables.cells.times import Times, find_times
from connectors.tables.cells.units import (
    PRICE_WORDS,
    Unit,
    obis_unit,
    unit_in,
    unit_in_prose,
    without_unit,
)
from twin.errors import InputError

COUNTER_WORDS = words.vocabulary(
    "counter cumulative cumulated accumulated register index odometer lifetime "
    "zahlerstand zaehlerstand meterstand kumuliert"
)
INTERVAL_WORDS = words.vocabulary(
    "usage consumption interval delta used verbrauch verbruik consommation consumo menge"
)

_VALUE_WORDS = PRICE_WORDS | words.vocabulary(
    "power leistung wirkleistung puissance potencia load demand energy energie consumption usage "
    "verbrauch generation pv solar limit carbon intensity volume value"
)
_OTHER_QUANTITIES = words.vocabulary(
    "reactive apparent blindleistung factor pf kvar kvarh kva kvah var va voltage volt volts v "
    "current amps frequency hz temperature temp status type quality percent "
    "id number nr serial ean mprn account"
)
_METER_ID = re.compile(r"'?[0-9]{13,}")
_PLAIN_VALUES = ("value", "state", "wert", "messwert", "reading", "mean", "valeur", "valor")
_UNIT_KEYS = ("unit", "units", "uom", "einheit", "masseinheit", "unite", "eenheid", "unidad")
_FIELD_KEYS = ("field", "parameter", "variable", "measure", "obis", "direction", "richtung")
_PERIOD_KEYS = (
    *("hour", "hourending", "he", "stunde", "hora", "ora", "period", "settlementperiod"),
    *("tradingperiod", "periode", "periodo", "interval", words.key("時刻コード")),
)


@dataclass(frozen=True)
class Layout:
    """A series is one of `values`, in the rows that agree in every column of `keys`."""

    times: Times
    ends: Times | None
    period: int | None
    """A column that numbers the intervals of each day."""
    keys: list[int]
    """The machine's column first."""
    values: list[int]
    counters: dict[int, int]
    """For a column of energy per interval, the counter that stands beside it."""
    wanted_key: str | None

    @property
    def on_change(self) -> bool:
        """Whether there is a row only when a value changes, as in Home Assistant's history."""
        return "changed" in words.words(self.times.table.names[self.times.column])


def find_layout(table: Table, elapsed_seconds: int) -> Layout:
    """Raises InputError if there are no times or no values."""
    if not len(table.sample):
        raise InputError("has a header but no rows")
    times, ends = find_times(table, elapsed_seconds)
    period = _period_column(table, times)
    timing = [*times.columns, *([] if period is None else [period])]
    taken = {*timing, *(ends.columns if ends else ())}
    keys = [column for column in _named_keys(table) if column not in taken]
    wanted = table.options.column
    chosen = None if wanted is None else _column_named(table, wanted)
    if wanted is not None and chosen is None and not keys:
        table.require(wanted)
    free = [column for column in range(len(table.names)) if column not in {*taken, *keys}]
    values = _value_columns(table, free, bool(keys)) if chosen is None else [chosen]
    keys += _telling_keys(table, timing, keys, [n for n in free if n not in values])
    counters = _counters_beside(table, values)
    values = [column for column in values if column not in counters.values()]

    used = {*taken, *keys, *values, *counters.values()}
    table.notes.found(f"times are in {' and '.join(map(table.label, timing))}")
    if keys:
        table.notes.found(f"series are told apart by {' and '.join(map(table.label, keys))}")
    if unused := [name[:60] for n, name in enumerate(table.names) if name and n not in used]:
        table.notes.found(f"not used: {', '.join(map(repr, unused[:30]))}")
    return Layout(times, ends, period, keys, values, counters, wanted if chosen is None else None)


def series_name(header: str) -> str:
    """A column's name without its unit, or the machine in a legend such as `kw {machine: a}`."""
    if label := re.search(r'\b(?:machine|entity_id|device)\s*[:=]\s*"?([^",}]+)', header):
        return label[1].strip()
    unit = unit_in(header)
    bare = without_unit(header) if unit and unit.quantity in ("power", "energy") else header
    return header if re.fullmatch(r"(?i)|(first|last|mean|max|sum)?_?(value)?", bare) else bare


def cell_unit(table: Table, column: int) -> Unit | None:
    """The unit that a column's cells carry, as in Grafana's formatted exports."""
    return next(filter(None, (unit_in(suffix_of(c)) for c in table.examples(column))), None)


def _column_named(table: Table, name: str) -> int | None:
    column = table.named(name)
    bare = [words.words(series_name(header)) for header in table.names]
    return bare.index(words.words(name)) if column is None and words.words(name) in bare else column


def _is_numeric(table: Table, column: int) -> bool:
    cells = [cell for cell in table.examples(column) if cell.lower() not in MISSING]
    numbers = [cell for cell in cells if is_number(cell) and not _METER_ID.fullmatch(cell)]
    return bool(cells) and len(numbers) * 2 >= len(cells)


def _period_column(table: Table, times: Times) -> int | None:
    if times.clock is not None or times.elapsed:
        return None
    column = table.find(_PERIOD_KEYS)
    if column is None or column == times.column or not _is_numeric(table, column):
        return None
    cells = table.examples(times.column)
    is_timed = any(":" in cell or (is_number(cell) and len(cell) > 8) for cell in cells)
    return None if is_timed else column


def _named_keys(table: Table) -> list[int]:
    if table.options.machine_column:
        machine: int | None = table.require(table.options.machine_column)
    else:
        machine = table.find(words.MACHINE_KEYS)
        # In a wide table, `meter (kW)` or a `sensor` full of decimals is itself a series.
        if machine is not None and _holds_measurements(table, machine):
            machine = None
        if machine is None and (machine := table.find(("name", "id"))) is not None:
            machine = None if _is_numeric(table, machine) else machine
    keys = [machine, table.find(_UNIT_KEYS), table.find(_FIELD_KEYS)]
    keys += [n for n in range(len(table.names)) if _holds_units(table, n)]
    if "_time" in table.names:
        # InfluxDB lists one series after another, so the first rows do not show which tags vary.
        fixed = ("", "result", "table", "_start", "_stop", "_time", "_value")
        tags = [n for n, name in enumerate(table.names) if name not in fixed]
        keys += [n for n in tags if "_value" in table.names or not _is_numeric(table, n)]
    return list(dict.fromkeys(column for column in keys if column is not None))


def _holds_units(table: Table, column: int) -> bool:
    """A lone W is more often a status: German utilities mark a true value so."""
    labels = [label for label in table.examples(column) if label.upper() != "W"]
    return sum(bool(unit_in_prose(label)) and not is_number(label) for label in labels) * 2 > len(
        labels
    )


def _holds_measurements(table: Table, column: int) -> bool:
    decimals = (re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in table.examples(column))
    is_machine = words.key(table.names[column]) == "machine"
    return unit_in(table.names[column]) is not None or (any(decimals) and not is_machine)


def _value_columns(table: Table, free: list[int], is_long: bool) -> list[int]:
    names = table.names

    def has_unit(column: int) -> bool:
        return bool(unit_in(names[column]) or obis_unit(names[column]) or cell_unit(table, column))

    # A column that is empty at first may fill later, and one with a unit must hold numbers.
    numeric = [n for n in free if _is_numeric(table, n)]
    blank = [n for n in free if names[n] and {c.lower() for c in table.examples(n)} <= MISSING]
    with_unit = [n for n in free if has_unit(n) and (n in numeric or n in blank)]
    if not set(with_unit) & set(numeric):
        with_unit += [n for n in free if unit_in(names[n]) and n not in with_unit]
    if with_unit:
        power = [n for n in with_unit if (u := unit_in(names[n])) and u.quantity == "power"]
        power = [n for n in power if n in numeric]
        unitless = [
            n
            for n in numeric
            if not (n in with_unit or is_long or words.says(names[n], _OTHER_QUANTITIES))
        ]
        if unitless:
            table.notes.assumed(
                f"skipped for want of a unit: {', '.join(map(table.label, unitless[:10]))}; "
                "--column with --unit reads one"
            )
        also_as_power = {series_name(names[n]) for n in power}
        return [
            n
            for n in with_unit
            if n in power or not ((is_long and power) or series_name(names[n]) in also_as_power)
        ]
    plain = [n for n in free if words.key(names[n]) in _PLAIN_VALUES]
    likely = [n for n in numeric if not words.says(names[n], _OTHER_QUANTITIES)] or numeric
    worded = [n for n in likely if words.says(names[n], _VALUE_WORDS)]
    if is_long:
        likely = worded or plain[:1] or likely
    elif likely:
        likely = sorted({*likely, *(n for n in blank if len(table.sample) > 1000)})
    if not likely:
        raise InputError(f"has no column of numbers among {table.listing()}; --column names it")
    return likely


def _telling_keys(table: Table, timing: list[int], keys: list[int], free: list[int]) -> list[int]:
    """Where times repeat row after row, the columns of labels that tell those rows apart."""
    columns = [column[:5000] for column in table.sample.columns]

    def distinct(more: list[int]) -> int:
        return len(set(zip(*(columns[n] for n in timing + keys + more), strict=True)))

    found: list[int] = []
    rows = len(columns[0])
    labels = [
        n for n in free if not _is_numeric(table, n) and not any(map(is_total, columns[n][-1:]))
    ]
    while labels and distinct(found) < 0.7 * rows:
        best = max(labels, key=lambda n: distinct([*found, n]))
        if distinct([*found, best]) < 1.3 * distinct(found):
            break
        found.append(best)
    return found


def _counters_beside(table: Table, values: list[int]) -> dict[int, int]:
    """Utilities list a register and its increase side by side. They are one series."""

    def rest(column: int) -> tuple[str, ...]:
        bare = words.words(without_unit(table.names[column]))
        return tuple(word for word in bare if word not in COUNTER_WORDS | INTERVAL_WORDS)

    def saying(among: frozenset[str]) -> dict[tuple[str, ...], int]:
        return {rest(n): n for n in values if words.says(table.names[n], among)}

    counters, intervals = saying(COUNTER_WORDS), saying(INTERVAL_WORDS)
    return {
        column: counters[name]
        for name, column in intervals.items()
        if counters.get(name, column) != column
        and unit_in(table.names[column]) == unit_in(table.names[counters[name]])
        and _is_numeric(table, column)
    }
