"""The columns of an order sheet, under the names that plants give them."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from connectors.tables.cells import spelling, words
from connectors.tables.cells.dates import date_order, days_since_1970
from connectors.tables.cells.numbers import MISSING, Numbers, is_number, suffix_of
from connectors.tables.cells.table import Block, Table, as_name, is_total
from connectors.tables.cells.times import date_only
from connectors.tables.cells.units import seconds_in, unit_in, without_unit
from connectors.tables.cells.zones import DAY
from twin.errors import InputError
from twin.model.scenario import MOST_OPERATIONS

MOST_ROWS = 2 * MOST_OPERATIONS
JOB_FIELDS = ("product", "release", "due", "deadline", "weight")

_KEYS: dict[str, Sequence[str]] = {
    "job": (*words.JOB_KEYS, "id"),
    "machine": words.MACHINE_KEYS[:12],
    "operation": words.OPERATION_KEYS,
    "product": words.PRODUCT_KEYS,
    "mode": ("mode", "alternative", "alt", "option"),
    "speed": ("speed", "geschwindigkeit"),
    "release": ("release", "releasedate", "releasetime", "earlieststart", "freigabe"),
    "due": (
        *("due", "duedate", "duetime", "dueby", "deliverydate"),
        *("termin", "liefertermin", "fallig"),
    ),
    "deadline": ("deadline", "latestend", "latestfinish", "frist"),
    "weight": ("weight", "gewichtung"),
    "planned_start": ("plannedstart", "start", "starttime", "scheduledstart", "planstart"),
    "pinned": ("pinned", "pin", "fixed", "fixiert"),
    "minutes": (
        *("", "duration", "runtime", "run", "processingtime", "processtime", "operationtime"),
        *("time", "dauer", "bearbeitungszeit", "laufzeit"),
    ),
    "kw": ("", "power", "meanpower", "averagepower", "avgpower", "ratedpower", "load", "leistung"),
    "kwh": ("", "energy", "energie"),
    "profile_kw": ("profile", "powerprofile", "profil"),
    "idle_after_kw": ("idleafter",),
}
"""Each field's headers without their units. A header that is only a unit has the key ''."""
_MOMENTS = ("release", "due", "deadline", "planned_start")
_HOURS_AND_MINUTES = re.compile(r"(\d{1,4})(?::(?=\d\d)| ?h ?)([0-5]?\d)(?::([0-5]\d)| ?m(?:in)?)?")
_YES, _NO = words.vocabulary("1 true yes y x ja wahr"), words.vocabulary("0 false no n nein falsch")
_SPREADSHEET_DAYS = (43_831, 54_789)  # 2020 to 2050


def holds_orders(table: Table) -> bool:
    """Whether the table is an order sheet, if perhaps a faulty one."""
    found = _match(table)
    timed = "minutes" in found and not any(map(spelling.is_dated, table.examples(found["minutes"])))
    powered = not found.keys().isdisjoint({"kw", "kwh"})
    is_log = (
        table.find(("ts", "timestamp", "type", "event", "end", "endtime", "to", "bis")) is not None
    )
    return "job" in found and (
        "profile_kw" in found or (timed and powered) or ((timed or "due" in found) and not is_log)
    )


def find_columns(table: Table) -> dict[str, int]:
    """Each field's column. Other columns are passed over, unless they look misspelt."""
    columns = _match(table)
    absent = {
        key: name
        for name in _KEYS
        if name not in columns
        for key in (name, *_KEYS[name][:1])
        if key
    }
    used = {*columns.values(), *(_clock_column(table, name, n) for name, n in columns.items())}
    unused = [name for n, name in enumerate(table.names) if name and n not in used]
    for name in unused:
        gist = _gist(name)
        if near := difflib.get_close_matches(gist, absent, n=1, cutoff=0.82):
            raise InputError(f"unknown column {name!r}; did you mean {absent[near[0]]!r}?")
        if any(words.words(table.names[n]) == words.words(name) for n in columns.values()):
            raise InputError(f"has two columns named {name!r}")
    needed = ["job", "machine"]
    if "profile_kw" not in columns:
        needed += ["minutes"] if "kwh" in columns else ["minutes", "kw"]
    if missing := [name for name in needed if name not in columns]:
        raise InputError(
            f"an order sheet needs a column {missing[0]!r}; it has {table.listing()}. "
            "Add it, or rename the one that is meant"
        )
    for name, column in columns.items():
        if table.names[column] != name:
            table.notes.found(f"{table.label(column)} is read as {name}")
    if unused:
        table.notes.assumed(f"not used: {', '.join(repr(name[:60]) for name in unused[:30])}")
    return columns


def read_rows(table: Table, columns: dict[str, int]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row's line and its filled fields, in minutes and kW."""
    block = _all_rows(table, columns)
    dated = [block.columns[columns[name]] for name in _MOMENTS if name in columns]
    cells = [cell for column in dated for cell in column]
    order = table.options.dates or date_order(
        [(cells, list(block.lines) * len(dated))], table.notes, regular=False
    )
    fields = {name: _field(table, block, name, column, order) for name, column in columns.items()}
    for row, line in enumerate(block.lines):
        values = ((name, column[row]) for name, column in fields.items())
        yield line, {name: value for name, value in values if value is not None}


def _gist(header: str) -> str:
    bare = [word for word in words.words(without_unit(header)) if not seconds_in(word)]
    named = re.sub(r"\(.*?\)|\[.*?\]", " ", without_unit(header))
    return words.key(" ".join(word for word in words.words(named) if word in bare))


def _match(table: Table) -> dict[str, int]:
    def fits(name: str, header: str) -> bool:
        unit = unit_in(header)
        if name in ("kw", "kwh") and (unit or not _gist(header)):
            return unit is not None and (unit.quantity == "power") == (name == "kw")
        if name == "minutes" and not _gist(header):
            return any(map(seconds_in, words.words(header)))
        return name != "weight" or "kg" not in words.words(header)

    gists, columns = [_gist(header) for header in table.names], {}
    for name, keys in _KEYS.items():
        found = [n for key in keys for n, gist in enumerate(gists) if gist == key]
        found = [n for n in found if fits(name, table.names[n])]
        if name == "operation":  # Its number says more about the order than its name does.
            found.sort(key=lambda n: not all(map(is_number, table.examples(n))))
        if found:
            columns[name] = found[0]
    if table.options.machine_column:
        columns["machine"] = table.require(table.options.machine_column)
    return columns


def _clock_column(table: Table, name: str, column: int) -> int | None:
    """The time of day that belongs to a column of dates, as `Due time` does to `Due date`."""
    keys = (*_KEYS[name], f"{name}time") if name in _MOMENTS else ()
    found = (n for n, header in enumerate(table.names) if n != column and _gist(header) in keys)
    return next((n for n in found if any(map(spelling.is_clock, table.examples(n)))), None)


def _all_rows(table: Table, columns: dict[str, int]) -> Block:
    lines: list[int] = []
    cells: list[list[str]] = [[] for _ in table.names]
    for block in table.blocks():
        for line, row in zip(block.lines, zip(*block.columns, strict=True), strict=True):
            if not row[columns["machine"]].strip() and _is_aside(row):
                table.notes.count("rows of totals or remarks are skipped", 1, line)
                continue
            lines.append(line)
            for column, cell in zip(cells, row, strict=True):
                column.append(cell)
        if len(lines) > MOST_ROWS:
            raise InputError(f"has more than {MOST_ROWS:,} rows of orders")
    return Block(lines, cells)


def _is_aside(row: Sequence[str]) -> bool:
    """A lone cell that could be a job's id is a job that lacks its operation, and no remark."""
    filled = [cell.strip() for cell in row if cell.strip()]
    is_remark = len(filled) == 1 and not re.fullmatch(r"\w\S*", filled[0])
    return is_remark or any(map(is_total, filled))


def _field(table: Table, block: Block, name: str, column: int, order: str) -> list[Any]:
    """A column's values, None where a cell is empty."""
    cells, lines = block.columns[column], block.lines
    if name in ("job", "machine"):
        return [as_name(cell) or None for cell in cells]
    if name in ("product", "speed"):
        return [None if as_name(cell) in ("", "-", "NULL") else as_name(cell) for cell in cells]
    if name in ("operation", "mode") and (names := _step_names(cells)):
        return names
    if name in _MOMENTS:
        if (clock := _clock_column(table, name, column)) is not None:
            pairs = zip(map(date_only, cells), block.columns[clock], strict=True)
            cells = [f"{date} {time}" for date, time in pairs]
        return _moments(table, column, cells, lines, order)
    if name == "pinned":
        return [_flag(table, column, *pair) for pair in zip(cells, lines, strict=True)]
    if name == "profile_kw":
        return _profiles(table, column, cells, lines)
    if name == "minutes":
        values = _minutes(table, column, cells, lines, None)
    elif name in ("kw", "kwh", "idle_after_kw"):
        values = _kilo(table, column, cells, lines, "energy" if name == "kwh" else "power")
    else:
        values = Numbers(table, column).read(cells, lines)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _step_names(cells: Sequence[str]) -> list[Any]:
    """Operations or alternatives that have names. `OP10` is 10. Empty if any is a bare number."""
    names = [as_name(cell) for cell in cells]
    if any(map(is_number, names)):
        return []
    coded = {name: re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names if name}
    numbers = {name: float(code[2]) for name, code in coded.items() if code}
    if len(numbers) == len(coded) and len({code[1] for code in coded.values() if code}) == 1:
        return [numbers.get(name) for name in names]
    return [name or None for name in names]


def _require_units(table: Table, column: int, cells: Sequence[str], example: str) -> None:
    if any(is_number(cell.strip()) and not suffix_of(cell.strip()) for cell in cells):
        header = table.names[column]
        raise InputError(
            f"no unit is given; name it in the header, as in '{header} ({example})'",
            place=table.label(column),
        )


def _kilo(
    table: Table, column: int, cells: Sequence[str], lines: Sequence[int], quantity: str
) -> np.ndarray:
    unit = unit_in(table.names[column]) or unit_in(table.options.unit or "")
    if unit is None:
        _require_units(table, column, cells, "kW" if quantity == "power" else "kWh")
    factor = unit.factor if unit else 1.0

    def scale(suffix: str) -> float | None:
        own = unit_in(suffix)
        return own.factor / factor if own and own.quantity == quantity else None

    return np.round(Numbers(table, column, scale).read(cells, lines) * factor, 12)


def _minutes(
    table: Table, column: int, cells: Sequence[str], lines: Sequence[int], usual_seconds: int | None
) -> np.ndarray:
    """From numbers in the header's unit or their own, and from h:mm or h:mm:ss."""
    in_header = filter(None, map(seconds_in, words.words(table.names[column])))
    seconds = next(in_header, usual_seconds)
    if seconds is None:
        _require_units(table, column, cells, "min")
    unit_seconds = seconds or 60
    clocks = [_HOURS_AND_MINUTES.fullmatch(cell.strip()) for cell in cells]
    numbers = Numbers(table, column, lambda word: (s := seconds_in(word)) and s / unit_seconds)
    plain = ["" if clock else cell for cell, clock in zip(cells, clocks, strict=True)]
    minutes = numbers.read(plain, lines) * (unit_seconds / 60)
    for row, clock in enumerate(clocks):
        if clock:
            minutes[row] = int(clock[1]) * 60 + int(clock[2]) + int(clock[3] or 0) / 60
            if not clock[3] and ":" in clock[0]:
                table.notes.assumed("durations such as 1:30 are read as hours and minutes")
    return np.round(minutes, 9)


def _profiles(
    table: Table, column: int, cells: Sequence[str], lines: Sequence[int]
) -> list[list[float] | None]:
    """Values stand between spaces, semicolons or bars, or else between commas."""
    profiles: list[list[float] | None] = []
    unit = unit_in(table.names[column])
    for cell, line in zip(cells, lines, strict=True):
        text = cell.strip().strip("[]")
        if text.lower() in MISSING:
            profiles.append(None)
            continue
        if re.fullmatch(r"\d+,\d+", text):
            cause = f"{text!r} may be one value or two; write spaces between values"
            raise table.fault(line, column, cause)
        parts = re.split(r",?[\s;|]+" if re.search(r"[\s;|]", text) else ",", text)
        try:
            values = [float(part.replace(",", ".")) for part in parts if part]
        except ValueError:
            cause = f"expected numbers with spaces between them, not {text[:40]!r}"
            raise table.fault(line, column, cause) from None
        profiles.append([value * (unit.factor if unit else 1) for value in values])
    if unit is None and any(profiles):
        table.notes.assumed(f"{table.label(column)} has no unit and is read in kW")
    return profiles


def _flag(table: Table, column: int, cell: str, line: int) -> bool | None:
    word = cell.strip().lower()
    if word not in MISSING | _YES | _NO:
        raise table.fault(line, column, f"expected yes or no, not {cell[:40]!r}")
    return None if word in MISSING else word in _YES


def _moments(
    table: Table, column: int, cells: Sequence[str], lines: Sequence[int], order: str
) -> list[datetime | float | None]:
    """Times, or numbers of minutes after the scenario's start."""
    texts = [cell.strip() for cell in cells]
    counted = [is_number(text) and not spelling.is_dated(text) for text in texts]
    numbers = [cell if is_count else "" for cell, is_count in zip(cells, counted, strict=True)]
    minutes = _minutes(table, column, numbers, lines, 60)
    may_be_days = (minutes >= _SPREADSHEET_DAYS[0]) & (minutes < _SPREADSHEET_DAYS[1])
    has_unit = any(map(seconds_in, words.words(table.names[column])))
    if may_be_days.any() and may_be_days.sum() == sum(counted) and not has_unit:
        row = int(may_be_days.argmax())
        cause = (
            f"{texts[row]} may be minutes or a spreadsheet's date; format the column as dates, "
            f"or name it '{table.names[column]} (min)'"
        )
        raise table.fault(lines[row], column, cause)
    parts = spelling.take_apart(texts)
    walls = days_since_1970(parts, order) * DAY + parts["seconds"]
    moments: list[datetime | float | None] = []
    for row, text in enumerate(texts):
        if counted[row] or text.lower() in MISSING:
            moments.append(float(minutes[row]) if counted[row] else None)
        elif re.fullmatch(r"1[0-9]{9}(?:[0-9]{3})?", text):
            moments.append(datetime.fromtimestamp(int(text[:10]), UTC))
        elif 0 <= walls[row] < 3e10:
            moments.append(_time(table, walls[row], parts["offset"][row]))
            if len(text) <= 10:
                table.notes.assumed("a date with no time of day means 00:00, as that day begins")
        else:
            cause = f"expected a date and time, or a number of minutes, not {text[:60]!r}"
            raise table.fault(lines[row], column, cause)
    return moments


def _time(table: Table, wall: float, offset: float) -> datetime:
    zone = ZoneInfo(table.options.timezone or "UTC")
    time = datetime.fromtimestamp(wall, UTC)
    seconds = (
        time.replace(tzinfo=zone).utcoffset() if math.isnan(offset) else timedelta(seconds=offset)
    )
    return time.replace(tzinfo=timezone(seconds or timedelta()))
