"""Tables of events: a row per event, or a row per run with its start and end."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache

import numpy as np

from connectors.tables.cells import words
from connectors.tables.cells.numbers import Numbers
from connectors.tables.cells.numerals import MISSING
from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.table import Block, Table, as_name
from connectors.tables.cells.time_columns import find_times
from connectors.tables.cells.times import Times
from connectors.tables.cells.units import unit_in
from connectors.tables.cells.zones import DAY
from connectors.tables.series.value_columns import UNIT_KEYS
from twin.errors import InputError
from twin.model.base import unknown
from twin.telemetry import EVENT_TYPES, Event, EventType

_TYPE_KEYS = ("type", "event", "eventtype", "ereignis", "typ", "action", "status", "state")
_QUANTITY_KEYS = (
    *("quantity", "qty", "totalcompletedqty", "completedqty", "completedquantity", "yield"),
    *("confirmedyield", "confirmedquantity", "quantityproduced", "qtyproduced", "producedquantity"),
    *("gutmenge", "menge", "stuckzahl", "pieces", "pcs", "orderquantity", "orderqty"),
    *("qtytomanufacture", "forquantity", "quantite", "cantidad", "qtycompleted", "workorderqty"),
)
_SPELLINGS: dict[EventType, str] = {
    "started": "started start begin begun jobstarted jobstart gestartet beginn",
    "finished": (
        "finished finish end ended stop done complete completed jobfinished jobend beendet ende"
    ),
    "down": "down breakdown fault failure storung",
    "up": "up repaired recovered",
    "off": "off turnoff turnedoff poweroff aus",
    "on": "on turnon turnedon poweron ein",
}
_TYPES = {word: kind for kind, spellings in _SPELLINGS.items() for word in spellings.split()}


def holds_events(table: Table) -> bool:
    """Whether the table is one of events, and not of values over time."""
    if any(map(unit_in, table.names)):
        return False
    column = table.find(_TYPE_KEYS)
    if column is not None and table.find(("entity",)) is None:
        examples = table.examples(column)
        if sum(words.key(cell) in _TYPES for cell in examples) * 2 > len(examples):
            return True
    has_ends = table.options.end_column or any(words.says(n, words.END_WORDS) for n in table.names)
    of_runs = (
        (*words.OPERATION_KEYS, *words.PRODUCT_KEYS) if has_ends and not table.options.unit else ()
    )
    has_units = table.find(UNIT_KEYS) is not None and table.find(words.JOB_KEYS) is None
    is_work = table.find((*words.JOB_KEYS, *of_runs)) is not None and not has_units
    return is_work and table.find(("power", "value")) is None


def read_events(
    table: Table, progress: Progress | None = None, machines: Collection[str] = ()
) -> Iterator[list[Event]]:
    """The events in file order, a block at a time, with their machines as `machines` spell them."""
    with table.asking_once(lambda trial: sum(map(len, _blocks(trial, None, machines)))):
        yield from _blocks(table, progress, machines)


def _blocks(
    table: Table, progress: Progress | None, machines: Collection[str]
) -> Iterator[list[Event]]:
    options = table.options
    machine = table.named(options.machine_column) if options.machine_column else None
    # The option may be meant for the table of power that is read along with this one.
    machine = table.find(words.MACHINE_KEYS) if machine is None else machine
    if machine is None and not options.machine:
        raise InputError(
            f"has no column 'machine' among {table.listing()}; --machine-column names it"
        )
    if not len(table.sample):
        return
    times, ends = find_times(table)
    kind = table.find(_TYPE_KEYS) if ends is None else None
    if kind is None and ends is None:
        raise InputError(f"needs a column 'type', or 'start' and 'end', among {table.listing()}")
    if ends:
        table.notes.found("each row is a run, from its start to its end")
    roles = {
        "machines": machine,
        "jobs": table.find(words.JOB_KEYS),
        "products": table.find(words.PRODUCT_KEYS),
        "operations": table.find(words.OPERATION_KEYS),
    }
    for role, column in roles.items():
        if column is not None:
            table.notes.found(
                f"{role} are in {table.label(column)}",
                "--machine-column" if column == machine else None,
            )
    spellers = {
        table.find(words.JOB_KEYS): _speller(table),
        table.find(words.PRODUCT_KEYS): _speller(table),
        table.find(words.OPERATION_KEYS): _speller(table),
        machine: _speller(table, machines),
    }
    for block in table.blocks(progress):
        yield list(_events(table, block, times, ends, machine, kind, spellers))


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


def _events(
    table: Table,
    block: Block,
    times: Times,
    ends: Times | None,
    machine_column: int | None,
    type_column: int | None,
    spellers: Mapping[int | None, Callable[[str], str]],
) -> Iterator[Event]:
    def names(column: int | None) -> list[str]:
        spelled = spellers.get(column, as_name)
        return [""] * len(block) if column is None else list(map(spelled, block.columns[column]))

    machines = [name or table.options.machine or "" for name in names(machine_column)]
    jobs, products = names(table.find(words.JOB_KEYS)), names(table.find(words.PRODUCT_KEYS))
    operations, types = names(table.find(words.OPERATION_KEYS)), names(type_column)
    quantities = _quantities(table, block)
    start_ts = _instants(times, block, machines, list(range(len(block))))
    end_ts = np.full(len(block), np.nan)
    if ends:
        ended = [row for row, cell in enumerate(names(ends.columns[-1])) if _given(cell)]
        end_ts = _instants(ends, block, machines, [r for r in ended if np.isfinite(start_ts[r])])
        if ends.column == times.column:
            end_ts[end_ts < start_ts] += DAY

    def event_in(row: int) -> Event:
        line = block.lines[row]
        if not machines[row]:
            raise table.fault(line, machine_column or 0, "is empty")
        kind = "started" if ends else _TYPES.get(words.key(types[row]))
        if kind is None:
            raise table.fault(line, type_column or 0, unknown("type", types[row], EVENT_TYPES))
        operation = _whole(operations[row])
        operation_id = _given(operations[row]) if operation is None else None
        if ends and end_ts[row] < start_ts[row]:
            raise table.fault(line, ends.columns[-1], "the run ends before it starts")
        job, product = _given(jobs[row]), _given(products[row])
        ts, quantity = float(start_ts[row]), quantities[row] if quantities[row] > 0 else None
        return Event(machines[row], ts, kind, job, operation, product, operation_id, quantity)

    for row in np.flatnonzero(np.isfinite(start_ts)).tolist():
        try:
            event = event_in(row)
        except InputError:
            if not table.options.skip_bad:
                raise
            table.notes.count("events that cannot be read are skipped", 1, block.lines[row])
            continue
        yield event
        if np.isfinite(end_ts[row]):
            yield event._replace(ts=float(end_ts[row]), type="finished")


def _quantities(table: Table, block: Block) -> list[float]:
    """NaN where there is none."""
    if (column := table.find(_QUANTITY_KEYS)) is None:
        return [np.nan] * len(block)
    table.notes.found(f"quantities are in {table.label(column)}")
    numbers = Numbers(table, column, may_skip=True, counts=True)
    return numbers.read(block.columns[column], block.lines).tolist()


def _whole(cell: str) -> int | None:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and 0 <= number < 1e9 else None


def _given(cell: str) -> str | None:
    return None if cell.lower() in MISSING else cell


def _instants(times: Times, block: Block, machines: list[str], rows: list[int]) -> np.ndarray:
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
