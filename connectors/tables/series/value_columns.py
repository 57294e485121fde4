"""Which of a table's columns hold values of power, energy, prices or carbon."""

from __future__ import annotations

import re
from collections.abc import Set

from connectors.tables.cells.numerals import MISSING, SHORTENED, is_number, suffix_of
from connectors.tables.cells.table import Table
from connectors.tables.cells.units import Unit, obis_unit, unit_in, without_unit
from connectors.tables.cells.words import WORDS, header_key, says, words
from connectors.tables.vendors import known
from twin.errors import InputError

_METER_ID = re.compile(rf"'?[0-9]{{13,}}|{SHORTENED.pattern}")


def series_name(header: str) -> str:
    """A column's name without its unit, or the machine in a legend such as `kw {machine: a}`."""
    if label := re.search(r'\b(?:machine|entity_id|device)\s*[:=]\s*"?([^",}]+)', header):
        return label[1].strip()
    unit = unit_in(header)
    bare = without_unit(header) if unit and unit.is_load else header
    return header if re.fullmatch(r"(?i)|(first|last|mean|max|sum)?_?(value)?", bare) else bare


def cell_unit(table: Table, column: int) -> Unit | None:
    """The unit that a column's cells carry, as in Grafana's formatted exports."""
    return next(filter(None, (unit_in(suffix_of(c)) for c in table.examples(column))), None)


def is_numeric(table: Table, column: int) -> bool:
    """Whether a column mostly holds numbers. A meter's long number is none."""
    cells = [cell for cell in table.examples(column) if cell.lower() not in MISSING]
    numbers = [cell for cell in cells if is_number(cell) and not _METER_ID.fullmatch(cell)]
    return bool(cells) and len(numbers) * 2 >= len(cells)


def is_blank(table: Table, column: int) -> bool:
    """Whether a column's first rows have no value."""
    return {cell.lower() for cell in table.examples(column)} <= MISSING


def channel_codes(table: Table, column: int) -> dict[str, str]:
    """What each label means, if the column has a utility's codes for a meter's channels."""
    labels = {label.upper() for label in table.examples(column, 2000)}
    header = header_key(table.names[column])
    families = (f for f in known("meters")["channels"] if header in f.get("under", [header]))
    fitting = (f["codes"] for f in families if 2 * len(labels & f["codes"].keys()) > len(labels))
    return {} if header == "machine" else next(fitting, {})


def value_columns(table: Table, free: list[int], is_long: bool) -> list[int]:
    """Those of the `free` columns that are series. A table that `is_long` has keys."""
    names = table.names

    def has_unit(column: int) -> bool:
        return bool(unit_in(names[column]) or obis_unit(names[column]) or cell_unit(table, column))

    # A column that is empty at first may fill later, and one with a unit must hold numbers.
    numeric = [n for n in free if is_numeric(table, n)]
    blank = [n for n in free if names[n] and is_blank(table, n)]
    with_unit = [n for n in free if has_unit(n) and (n in numeric or n in blank)]
    if not set(with_unit) & set(numeric):
        with_unit += [n for n in free if unit_in(names[n]) and n not in with_unit]
    if with_unit:
        power = [n for n in with_unit if (u := unit_in(names[n])) and u.quantity == "power"]
        power = [n for n in power if n in numeric]
        others = (n for n in numeric if not says(names[n], WORDS["other_quantity"]))
        unitless = [table.label(n) for n in others if not (n in with_unit or is_long)]
        if unitless:
            text = f"skipped for want of a unit: {', '.join(unitless[:10])}"
            table.notes.assumed(f"{text}; --column with --unit reads one")
        also_as_power = {series_name(names[n]) for n in power}
        kept = (n for n in with_unit if n in power or series_name(names[n]) not in also_as_power)
        return power if is_long and power else list(kept)
    plain = [n for n in free if header_key(names[n]) in WORDS["value_column"]]
    likely = [n for n in numeric if not says(names[n], WORDS["other_quantity"])] or numeric
    worded = [n for n in likely if says(names[n], WORDS["value"] | WORDS["price"])]
    if is_long:
        likely = worded or plain[:1] or likely
    elif likely:
        likely = sorted({*likely, *(n for n in blank if len(table.sample) > 1000)})
    if not likely:
        raise InputError(f"has no column of numbers among {table.listing()}; --column names it")
    return likely


def fitting_the_unit(table: Table, values: list[int]) -> list[int]:
    """`--unit Wh` is not meant for a column of power that stands beside those of energy."""
    given = unit_in(table.options.unit or "")
    if given is None or not given.is_load:
        return values

    def fits(name: str) -> bool:
        said = {each for each in ("power", "energy") if says(name, WORDS[each])}
        said = {unit.quantity} if (unit := unit_in(name)) else said
        return not said or given.quantity in said

    fitting = [n for n in values if fits(table.names[n])]
    if fitting and (others := [n for n in values if n not in fitting]):
        text = f"skipped, as their names say that they hold no {given.quantity}: "
        table.notes.assumed(f"{text}{', '.join(map(table.label, others[:10]))}; --column reads one")
    return fitting or values


def counters_beside(table: Table, values: list[int]) -> dict[int, int]:
    """Utilities list a register and its increase side by side. They are one series."""

    def rest(column: int) -> tuple[str, ...]:
        bare = words(without_unit(table.names[column]))
        return tuple(word for word in bare if word not in WORDS["counter"] | WORDS["interval"])

    def saying(among: Set[str]) -> dict[tuple[str, ...], int]:
        return {rest(n): n for n in values if says(table.names[n], among)}

    counters, intervals = saying(WORDS["counter"]), saying(WORDS["interval"])
    return {
        column: counters[name]
        for name, column in intervals.items()
        if counters.get(name, column) != column
        and unit_in(table.names[column]) == unit_in(table.names[counters[name]])
        and is_numeric(table, column)
    }
