"""Reads a scenario's order and routing sheets, from two files or one workbook."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel

from connectors.tables.cells.table import Table
from connectors.tables.options import TableOptions
from connectors.tables.orders.finding import kind_of, open_sheet, sheets_in_workbooks
from connectors.tables.orders.jobs import OrderList
from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.routings import Routings
from connectors.tables.orders.sheet import ColumnReading, Sheet
from connectors.tables.sheet_source import Sheets, SheetSource
from twin.errors import InputError
from twin.model.job_writer import JobWriter, check_jobs, check_predecessors
from twin.model.scenario import Job, Routing, Scenario


class SheetReading(BaseModel):
    """What sheets hold, and how they were read."""

    jobs: list[Job] = []
    """Written out for the scenario, as its own are."""
    routings: list[Routing] = []
    """Those of the routing sheet, and any that the scenario lists for other products."""
    finished_predecessors: list[str] = []
    """Orders that some job was to wait for, and that are no longer to do."""
    columns: list[ColumnReading] = []
    notes: list[str] = []
    """What the sheets show."""
    warnings: list[str] = []
    """What was assumed or left out, each after its file's name."""
    problem: str | None = None
    """In a preview, why the sheet is refused. There are then no jobs."""


def read_sheets(sheets: Sheets, scenario: Scenario, finished: Collection[str] = ()) -> SheetReading:
    """The jobs and routings for `scenario`, whose own jobs are disregarded. Raises InputError.

    A job may wait for one of the `finished` jobs, though that has left the sheet.
    """
    return _Reader(scenario).read(sheets, finished=finished)


def read_orders(path: Path, scenario: Scenario, notes: list[str] | None = None) -> list[Job]:
    """Further jobs for `scenario`, which may wait for its own. Raises InputError."""
    running = {job.id for job in scenario.jobs}
    reading = _Reader(scenario).read(Sheets(SheetSource(path)), running)
    if notes is not None:
        notes += reading.warnings
    return reading.jobs


def preview_upload(
    content: bytes,
    file_name: str,
    scenario: Scenario,
    running: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    options: TableOptions | None = None,
) -> SheetReading:
    """An uploaded sheet as jobs for a running plant. A refusal is a `problem`, and is not raised.

    `running` are the open jobs, which new ones may wait for. `columns` answers the questions of
    an earlier preview, as a scenario's `columns` does.
    """
    shown = PureWindowsPath(file_name).name or "the sheet"
    reader = _Reader(scenario)
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "upload").write_bytes(content)
        source = SheetSource(
            path, options=options or TableOptions(), columns=columns or {}, written={"file": shown}
        )
        try:
            reading = reader.read(Sheets(source), running)
        except InputError as error:
            reading = reader.reading(problem=str(error).replace(str(path), shown))
    reading.warnings = [text.replace(str(path), shown, 1) for text in reading.warnings]
    return reading


def describe_sheet(path: Path, options: TableOptions) -> dict[str, Any] | None:
    """What a sheet holds and how it was read, as JSON, with no scenario to check it against.

    None if it is no order or routing sheet. Raises InputError if it is a faulty one.
    """
    source = SheetSource(path, options=options)
    with ExitStack() as stack:
        try:
            table = stack.enter_context(open_sheet(source))
            is_sheet = kind_of(table) is not None
        except InputError:
            return None
        return _described(table, source) if is_sheet else None


def _described(table: Table, source: SheetSource) -> dict[str, Any]:
    of_routings, plant = kind_of(table) == "routings", PlantNames(None)
    sheet = Sheet(
        table, replace(source, key="routings") if of_routings else source, plant, of_routings
    )
    sheet.read_rows()
    parts = Routings(sheet, plant).all() if of_routings else OrderList(sheet, plant).jobs()
    content = [part.model_dump(mode="json", exclude_defaults=True) for part in parts]
    columns = sheet.readings()
    for column in columns:
        verb = "gives" if column.read_as else "is not used:"
        table.notes.found(f"column {column.header!r} {verb} {column.meaning}")
    return {
        "kind": "routings" if of_routings else "orders",
        "series": [],
        "jobs": [] if of_routings else content,
        "routings": content if of_routings else [],
        "columns": [column.model_dump(exclude_defaults=True) for column in columns],
        "decisions": [decision._asdict() for decision in table.notes.decisions],
        "notes": table.notes.findings,
        "warnings": table.notes.warnings,
    }


class _Reader:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._plant = scenario, PlantNames(scenario)
        self._opened: list[Sheet] = []

    def read(
        self, sheets: Sheets, running: Collection[str] = (), finished: Collection[str] = ()
    ) -> SheetReading:
        sheets = sheets_in_workbooks(sheets)
        orders = self._sheet(sheets.orders) if sheets.orders else None
        quantities = [job.quantity for job in sheets.listed_jobs]
        quantities += [row.values.get("quantity") for row in orders.rows] if orders else []
        has_quantities = any(quantity not in (None, 1) for quantity in quantities)
        second = self._sheet(sheets.routings, True, has_quantities) if sheets.routings else None
        by_order = second if second and second.has("job") else None
        routings = Routings(second, self._plant) if second and not by_order else None
        if by_order and not orders:
            cause = "lists operations by order, so name it as `jobs` and not as `routings`"
            raise InputError(cause, file=by_order.source.path)
        listed = OrderList(orders, self._plant, routings, by_order) if orders else None
        jobs = listed.jobs(running, finished) if listed else _routed(sheets.listed_jobs, routings)
        finished = sorted(listed.finished_predecessors) if listed else []
        usual = list(routings.all()) if routings else []
        products = {routing.product for routing in usual}
        usual += [each for each in self._scenario.routings if each.product not in products]
        with _located(listed, sheets.paths[0]):
            jobs = self._written_out(jobs, running)
        return self.reading(jobs=jobs, routings=usual, finished_predecessors=finished)

    def reading(self, **content: Any) -> SheetReading:
        """`content`, with how the sheets were read so far."""
        sheets = self._opened
        return SheetReading(
            columns=[column for sheet in sheets for column in sheet.readings()],
            notes=list(dict.fromkeys(text for sheet in sheets for text in sheet.notes.findings)),
            warnings=[f"{s.source.label}: {text}" for s in sheets for text in s.notes.warnings],
            **content,
        )

    def _sheet(
        self, source: SheetSource, of_routings: bool = False, has_quantities: bool = False
    ) -> Sheet:
        source = replace(source, options=source.options.in_zone(self._scenario.timezone))
        with open_sheet(source) as table:
            sheet = Sheet(table, source, self._plant, of_routings, has_quantities)
            self._opened.append(sheet)
            sheet.read_rows()
        return sheet

    def _written_out(self, jobs: Sequence[Job], running: Collection[str]) -> list[Job]:
        scenario = self._scenario
        writer = JobWriter(scenario.machines, scenario.resources, scenario.routings)
        written = [writer.write_out(job) for job in jobs]
        check_jobs(written, [machine.id for machine in scenario.machines])
        names = {job.id for job in jobs}
        check_predecessors([*written, *(Job(id=name) for name in running if name not in names)])
        others = [job for job in scenario.jobs if job.id in running and job.id not in names]
        writer.check_recipes([*others, *written])
        return written


def _routed(jobs: Sequence[Job], routings: Routings | None) -> list[Job]:
    return [
        job.model_copy(update={"operations": routings.operations(job.product, None)})
        if routings and not job.operations and routings.has(job.product, None)
        else job
        for job in jobs
    ]


@contextmanager
def _located(listed: OrderList | None, path: Path) -> Iterator[None]:
    """The model names a job. For a job from a sheet, name its line as well."""
    try:
        yield
    except InputError as error:
        raise (listed.locate(error).in_file(path) if listed else error) from None
