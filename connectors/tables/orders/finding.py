"""Tells sheets of orders and routings from other tables, and finds them in a workbook."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

from connectors.tables.cells.opening import sheet_names
from connectors.tables.cells.table import Table, open_table
from connectors.tables.cells.words import plain
from connectors.tables.orders.columns import Columns, is_known_header
from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.roles import LENGTH_ROLES, WEAK_JOB_GISTS, stage_of
from connectors.tables.sheet_source import Sheets, SheetSource
from twin.errors import InputError

Kind = Literal["orders", "orders with operations", "routings"]

_OF_A_LOG = ("ts", "timestamp", "type", "event", "end", "endtime", "to", "totime", "bis")
_STAMPS = "ts, timestamp, time, date time, Zeit, Zeitstempel, Zeitpunkt"
_OF_A_SERIES = ("date", "datum", "time", "zeit", "minute", "second")
_OF_A_BILL = "BoM type, manual duration, is default"
_TITLES = {"jobs": r"order|job|auftr", "routings": r"rout|operation|plan|vorg|bom"}


@contextmanager
def open_sheet(source: SheetSource) -> Iterator[Table]:
    """The table, with the header that has the most known names."""
    mapped = set(source.columns)

    def knows(cells: list[str]) -> int:
        return sum(cell in mapped or is_known_header(cell) for cell in cells[:200])

    try:
        with open_table(source.path, source.options, knows) as table:
            yield table
    except InputError as error:
        raise source.owning(error) from None


def kind_of(table: Table, source: SheetSource | None = None) -> Kind | None:
    """What a table lists, if it is such a sheet at all, from its headers and first rows."""
    columns = Columns(table.names, [cells[:300] for cells in table.sample.columns])
    columns.name_roles(source or SheetSource(Path()), PlantNames(None))
    stamps = [each for each in columns.headed(_STAMPS) if each.has_dates]
    if stamps and not columns.first("due", "deadline"):
        return None  # A machine's log may well have a product and a cycle time.
    timed = any(not column.has_dates for column in columns.having(*LENGTH_ROLES))
    placed = bool(columns.first("machine", "group") or columns.headed("resource"))
    is_log = table.find(_OF_A_LOG) is not None
    is_log &= not columns.first("due", "setup_minutes", "minutes_each")
    stages = {stage_of(text) for each in columns.having("status") for text in each.values}
    is_log &= stages.isdisjoint(("ready", "waiting"))
    is_plan = timed and (bool(columns.first("kw", "kwh", "profile_kw")) or not is_log)
    job, product = columns.first("job"), columns.first("product", "routing")
    # A bill of materials has an ID or a reference, as an order does.
    is_weak = job is not None and job.header.gist in WEAK_JOB_GISTS
    if job and is_weak and product and placed and not columns.first("due", "deadline", "status"):
        is_bill = any(name.lower().startswith("bom-") for name in job.values)
        job = None if is_bill or not job.values or columns.headed(_OF_A_BILL) else job
    if job and is_plan:
        return "orders with operations" if placed else "orders"
    if job and not placed and product and columns.first("quantity"):
        return "orders"
    if job and columns.first("due", "deadline") and not is_log:
        return "orders"
    is_series = is_log or (table.find(_OF_A_SERIES) is not None and not columns.first("operation"))
    return "routings" if product and placed and timed and not is_series else None


def sheets_in_workbooks(sheets: Sheets) -> Sheets:
    """With each workbook's sheet chosen. A workbook of bare orders may bring their routings."""
    orders, routings = sheets.orders, sheets.routings
    if orders and len(names := sheet_names(orders.path)) > 1:
        chosen = [orders.options.sheet] if orders.options.sheet else names
        kinds = {name: _kind(orders, name) for name in chosen}
        name = _choose(orders, kinds, "orders", "orders with operations")
        orders = _at(orders, name)
        if kinds[name] == "orders" and not routings:
            source = SheetSource(orders.path, "routings", written={"file": orders.file_name})
            source = replace(source, options=orders.options.model_copy(update={"sheet": None}))
            rest = (each for each in names if each.casefold() != name.casefold())
            if any(_kind(source, each) in ("routings", "orders with operations") for each in rest):
                routings = source
    if routings and not routings.options.sheet and len(names := sheet_names(routings.path)) > 1:
        taken = orders.options.sheet if orders and orders.path == routings.path else None
        rest = (name for name in names if name.casefold() != (taken or "").casefold())
        kinds = {name: _kind(routings, name) for name in rest}
        routings = _at(routings, _choose(routings, kinds, "routings", "orders with operations"))
    return replace(sheets, orders=orders, routings=routings)


def _at(source: SheetSource, sheet: str) -> SheetSource:
    return replace(source, options=source.options.model_copy(update={"sheet": sheet}))


def _kind(source: SheetSource, sheet: str) -> Kind | None:
    try:
        with open_sheet(_at(source, sheet)) as table:
            return kind_of(table, source)
    except InputError:
        return None


def _choose(source: SheetSource, kinds: dict[str, Kind | None], *wanted: Kind) -> str:
    """The one sheet of the first kind that there is, or else the one that is named so."""
    for kind in wanted:
        fitting = [name for name, found in kinds.items() if found == kind]
        titled = [name for name in fitting if re.search(_TITLES[source.key], plain(name))]
        if len(fitting) == 1 or len(titled) == 1:
            return (fitting if len(fitting) == 1 else titled)[0]
        if fitting:
            cause = f"has {kind} on the sheets {', '.join(map(repr, fitting[:10]))}; choose one in "
            cause += f"the scenario: {source.answered({'sheet': fitting[0]}).line}"
            raise InputError(cause, file=source.path)
    titled = [name for name in kinds if re.search(_TITLES[source.key], plain(name))]
    return (titled or list(kinds))[0]
