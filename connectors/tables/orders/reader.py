"""Reads a scenario's order and routing sheets, from two files or one workbook."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

from connectors.tables.options import TableOptions
from connectors.tables.orders.finding import kind_of, open_sheet, sheets_in_workbooks
from connectors.tables.orders.jobs import OrderList
from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.routings import Routings
from connectors.tables.orders.sheet import Sheet, SheetReading
from connectors.tables.questions import ReaderQuestion, with_the_rest
from connectors.tables.sheet_source import Sheets, SheetSource
from twin.errors import InputError
from twin.model.job_writer import JobWriter, check_jobs, check_predecessors
from twin.model.scenario import Job, Scenario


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
        source = SheetSource(path, "jobs", options or TableOptions(), columns or {})
        source = replace(source, written={"file": shown})
        try:
            reading = reader.read(Sheets(source), running)
        except InputError as error:
            problem = str(error).partition("\n  In the scenario")[0]  # An upload has none.
            reading = reader.reading(problem=problem.replace(str(path), shown))
    reading.warnings = [text.replace(str(path), shown, 1) for text in reading.warnings]
    return reading


def describe_sheet(path: Path, options: TableOptions) -> dict[str, Any] | None:
    """What a sheet holds and how it was read, as JSON, with no scenario to check it against.

    None if it is no order or routing sheet. Raises InputError if it is a faulty one.
    """
    source = SheetSource(path, options=options)
    try:
        with open_sheet(source) as table:
            kind = kind_of(table)
    except InputError:
        return None
    if kind is None:
        return None
    as_routings = Sheets(routings=replace(source, key="routings"))
    reading = (reader := _Reader(None)).read(as_routings if kind == "routings" else Sheets(source))
    notes = reader.opened[0].notes
    for column in reading.columns:
        verb = "gives" if column.read_as else "is not used:"
        notes.found(f"column {column.header!r} {verb} {column.meaning}")
    content = reading.model_dump(mode="json", exclude_defaults=True)
    parts = {key: content.get(key, []) for key in ("jobs", "routings", "columns")}
    return {"kind": kind.split()[0], "series": [], **parts, **notes.as_json()}


class _Reader:
    """Without a scenario, names are taken as they stand and the jobs are not written out."""

    def __init__(self, scenario: Scenario | None) -> None:
        self._scenario, self._plant = scenario, PlantNames(scenario)
        self.opened: list[Sheet] = []

    def read(
        self, sheets: Sheets, running: Collection[str] = (), finished: Collection[str] = ()
    ) -> SheetReading:
        """A refusal has all the questions, and ends with lines that answer them."""
        sheets = sheets_in_workbooks(sheets) if self._scenario else sheets

        try:
            return self._read(sheets, running, finished)
        except ReaderQuestion as first:
            read = _Reader(self._scenario)._read
            asked = with_the_rest(first, lambda so: read(sheets.answered(so), running, finished))
            lines = (s.line for s in sheets.answered(asked.answer).sources if s.key in asked.answer)
            cause = "\n  In the scenario, for example: ".join([asked.cause, *lines])
            raise InputError(cause, file=asked.file, place=asked.place) from None

    def reading(self, **content: Any) -> SheetReading:
        """`content`, with how the sheets were read so far."""
        sheets = self.opened
        return SheetReading(
            columns=[column for sheet in sheets for column in sheet.readings()],
            notes=list(dict.fromkeys(text for sheet in sheets for text in sheet.notes.findings)),
            warnings=[f"{s.source.label}: {text}" for s in sheets for text in s.notes.warnings],
            **content,
        )

    def _read(
        self, sheets: Sheets, running: Collection[str], finished: Collection[str]
    ) -> SheetReading:
        orders = sheets.orders and self._sheet(sheets.orders, False)
        quantities = [job.quantity for job in sheets.listed_jobs]
        quantities += [row.get("quantity") for row in orders.rows] if orders else []
        second = sheets.routings and self._sheet(sheets.routings, bool({*quantities} - {None, 1}))
        by_order = second if second and second.has("job") else None
        routings = Routings(second) if second and not by_order else None
        if by_order and not orders:
            cause = "lists operations by order, so name it as `jobs` and not as `routings`"
            raise InputError(cause, file=by_order.source.path)
        listed = orders and OrderList(orders, routings, by_order)
        jobs = listed.jobs(running, finished) if listed else _routed(sheets.listed_jobs, routings)
        usual = {each.product: each for each in routings.all()} if routings else {}
        if scenario := self._scenario:
            usual |= {each.product: each for each in scenario.routings if each.product not in usual}
            try:
                jobs = _written_out(jobs, scenario, running)
            except InputError as error:
                raise (listed.locate(error, jobs) if listed else error) from None
        finished = sorted(listed.finished_predecessors) if listed else []
        return self.reading(jobs=jobs, routings=[*usual.values()], finished_predecessors=finished)

    def _sheet(self, source: SheetSource, has_quantities: bool) -> Sheet:
        if self._scenario:
            source = replace(source, options=source.options.in_zone(self._scenario.timezone))
        with open_sheet(source) as table:
            self.opened.append(sheet := Sheet(table, source, self._plant, has_quantities))
            sheet.read_rows()
        return sheet


def _written_out(jobs: Sequence[Job], scenario: Scenario, running: Collection[str]) -> list[Job]:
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
        job.model_copy(update={"operations": routings.operations(rows)})
        if routings and not job.operations and (rows := routings.find(job.product))
        else job
        for job in jobs
    ]
