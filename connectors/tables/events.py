"""Tables of events: a row per event, or a row per run with its start and end."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache

import numpy as np

from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.numerals import MISSING
from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.table import Block, Table, as_name
from connectors.tables.cells.time_columns import find_times
from connectors.tables.cells.times import TimeColumn
from connectors.tables.cells.units import unit_in
from connectors.tables.cells.words import WORDS, header_key, says
from connectors.tables.cells.zones import DAY
from twin.errors import InputError
from twin.model.base import unknown
from twin.telemetry import EVENT_TYPES, Event

_TYPES = {word: kind for kind in EVENT_TYPES for word in WORDS[kind]}
_NAMES = ("machine", "job", "product", "operation")


def holds_events(table: Table) -> bool:
    """Whether the table is one of events, and not of values over time."""
    at = {role: table.find(WORDS[f"{role}_column"]) for role in (*_NAMES, "event", "unit")}
    if any(map(unit_in, table.names)):
        return False
    if at["event"] is not None and table.find(("entity",)) is None:
        examples = table.examples(at["event"])
        if sum(header_key(cell) in _TYPES for cell in examples) * 2 > len(examples):
            return True
    has_ends = table.options.end_column or any(says(n, WORDS["end"]) for n in table.names)
    has_unit = table.options.unit or at["unit"] is not None
    has_pieces = table.find(WORDS["pieces_column"])
    is_log = has_ends and not has_unit and {at["operation"], at["product"], has_pieces} != {None}
    return bool(is_log or at["job"] is not None) and table.find(("power", "value")) is None


def read_events(
    table: Table, progress: Progress | None = None, machines: Collection[str] = ()
) -> Iterator[list[Event]]:
    """The events in file order, a block at a time, with their machines as `machines` spell them."""

    def read(table: Table, progress: Progress | None = None) -> Iterator[list[Event]]:
        return map(_Log(table, machines).events, table.blocks(progress))

    with table.asking_once(lambda trial: sum(map(len, read(trial)))):
        yield from read(table, progress) if len(table.sample) else ()


class _Log:
    """Which column of a table says what about its events."""

    def __init__(self, table: Table, machines: Collection[str]) -> None:
        self._table, option = table, table.options.machine_column
        at = {role: table.find(WORDS[f"{role}_column"]) for role in (*_NAMES, "event", "quantity")}
        # The option may be meant for the table of power that is read along with this one.
        if option and table.named(option) is not None:
            at["machine"] = table.named(option)
        among = f"among {table.listing()}"
        if at["machine"] is None and not table.options.machine:
            raise InputError(f"has no column 'machine' {among}; --machine-column names it")
        self._times, self._ends = find_times(table)
        if self._ends:
            table.notes.found("each row is a run, from its start to its end")
            at["event"] = None
        elif at["event"] is None:
            raise InputError(f"needs a column 'type', or 'start' and 'end', {among}")
        self._at = {role: column for role, column in at.items() if column is not None}
        for role, column in self._at.items():
            option = "--machine-column" if role == "machine" else None
            table.notes.found(f"each row's {role} is in {table.label(column)}", option)
        self._spell = {r: _speller(table, machines if r == "machine" else ()) for r in _NAMES}

    def events(self, block: Block) -> list[Event]:
        table, at, ends = self._table, self._at, self._ends
        cells = {role: block.columns[column] for role, column in at.items()}
        machines, jobs, products, operations, types = (
            list(map(self._spell.get(role, as_name), cells.get(role, [""] * len(block))))
            for role in (*_NAMES, "event")
        )
        machines = [name or table.options.machine or "" for name in machines]
        quantities, end_ts = np.full((2, len(block)), np.nan)
        if "quantity" in at:
            numbers = Numbers(table, at["quantity"], may_skip=True, counts=True)
            quantities = numbers.read(cells["quantity"], block.lines)
        start_ts = _instants(self._times, block, machines, list(range(len(block))))
        rows, found = np.flatnonzero(np.isfinite(start_ts)).tolist(), []
        if ends:
            ended = [row for row in rows if _given(as_name(block.columns[ends.columns[-1]][row]))]
            end_ts = _instants(ends, block, machines, ended)
            end_ts[end_ts < start_ts] += DAY * (ends.column == self._times.column)
        for row in rows:
            kind = "started" if ends else _TYPES.get(header_key(types[row]))
            if not machines[row]:
                column, cause = at["machine"], "is empty"
            elif kind is None:
                column, cause = at["event"], unknown("type", types[row], EVENT_TYPES)
            elif ends and end_ts[row] < start_ts[row]:
                column, cause = ends.columns[-1], "the run ends before it starts"
            else:
                number, quantity = _whole(operations[row]), float(quantities[row])
                name = _given(operations[row]) if number is None else None
                about = _given(jobs[row]), number, _given(products[row]), name
                ts, pieces = float(start_ts[row]), quantity if quantity > 0 else None
                found.append(Event(machines[row], ts, kind, *about, pieces))
                if np.isfinite(end_ts[row]):
                    found.append(found[-1]._replace(ts=float(end_ts[row]), type="finished"))
                continue
            table.skip_or_raise(block.lines[row], column, cause, "events", may_skip=True)
        return found


def _speller(table: Table, known: Collection[str] = ()) -> Callable[[str], str]:
    """Gives a cell as the `known` name, or else the first, that differs from it only in case."""
    usual = {name.casefold(): name for name in known}

    @lru_cache(maxsize=100_000)
    def spelled(cell: str) -> str:
        name = as_name(cell)
        if name in known or table.options.names == "exact" or not _given(name):
            return name
        first = usual.setdefault(name.casefold(), name)
        if first != name and first not in known:
            text = "names that differ only in case are read as one; --names exact keeps them apart"
            table.notes.assumed(text)
        return first

    return spelled


def _whole(cell: str) -> int | None:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and 0 <= number < 1e9 else None


def _given(cell: str) -> str | None:
    return None if cell.lower() in MISSING else cell


def _instants(times: TimeColumn, block: Block, machines: list[str], rows: list[int]) -> np.ndarray:
    """The UTC time of each of `rows`, and NaN elsewhere. Each machine's rows keep their order."""
    stamps, ts = times.read(block), np.full(len(block), np.nan)
    timed = np.isfinite(stamps["wall"]).tolist()
    times.excuse(block, [row for row in rows if not timed[row]])
    by_machine: dict[str, list[int]] = {}
    for row in rows:
        if timed[row]:
            by_machine.setdefault(machines[row], []).append(row)
    for own in by_machine.values():
        placed = times.place(stamps[own], distinct=False)
        if len(placed.skipped):
            raise times.never_was(stamps[own[placed.skipped[0]]])
        ts[own] = placed.ts
    return ts
