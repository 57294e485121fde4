"""Routes that read an uploaded sheet of orders, and lay it over the open ones."""

from __future__ import annotations

from contextlib import suppress
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter
from pydantic import Base64Bytes, BaseModel, ConfigDict, Field

from connectors.storage.state.action_log import KEPT_ACTIONS
from connectors.tables.orders import ColumnReading, SheetReading, preview_upload
from shopwatt.web.actor import UNDOING, Asker, Receipt
from shopwatt.web.backend import Backend, OpenWork
from shopwatt.web.order_entry import reversal_of
from twin.control.inputs import JobChange
from twin.errors import InputError
from twin.model.base import Strict
from twin.model.jobs import Job, Operation

Effect = Literal["new", "changed", "unchanged", "finished", "cancelled"]
Shown = str | float | list[str] | None
_TIMES = ("release", "due", "deadline")


class SheetUpload(Strict):
    """A CSV file or workbook of orders."""

    name: Annotated[str, Field(max_length=300)]
    content: Base64Bytes
    columns: dict[str, str] = {}
    """What a column is, by its `key`, where a preview has asked or was mistaken."""
    with_cancelled: bool = False
    """Also take the orders that were cancelled on the page or through the API."""


class Overwrite(BaseModel):
    """A value of an open order that the sheet replaces. Times are epoch seconds."""

    key: str
    before: Shown
    after: Shown


class SheetOrder(BaseModel):
    """One order of a sheet, as it would be."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    effect: Effect
    """`finished` and `cancelled`: an order of this id was, so it is left out."""
    overwrites: list[Overwrite]
    product: str | None
    quantity: float | None
    due_ts: float | None
    machines: list[str]
    minutes: float


class SheetPreview(BaseModel):
    """How a sheet was read. With a `problem` it cannot be taken."""

    problem: str | None
    orders: list[SheetOrder]
    columns: list[ColumnReading]
    notes: list[str]
    warnings: list[str]


class _Row(NamedTuple):
    job: Job
    effect: Effect


def sheet_routes(backend: Backend) -> APIRouter:
    router = APIRouter(tags=["Orders"])

    def read(work: OpenWork, sheet: SheetUpload) -> tuple[SheetReading, list[_Row]]:
        known = [*work.jobs, *work.finished_ts]
        reading = preview_upload(sheet.content, sheet.name, work.scenario, known, sheet.columns)
        cancelled = set() if sheet.with_cancelled else _cancelled_by_hand(backend)
        return reading, [_laid_over(work, job, cancelled) for job in reading.jobs]

    @router.post("/sheets/preview")
    def preview_sheet(body: SheetUpload) -> SheetPreview:
        """How a sheet would be read. It changes nothing."""
        work = backend.open_work()
        reading, rows = read(work, body)
        told = {key: getattr(reading, key) for key in ("problem", "columns", "notes", "warnings")}
        return SheetPreview(orders=[_summary(work, row) for row in rows], **told)

    @router.post("/actions/upload-orders")
    def upload_orders(body: SheetUpload, actor: Asker) -> Receipt:
        """Add a sheet's new orders, and update the values that it gives. It cancels none."""
        work = backend.open_work()
        reading, rows = read(work, body)
        if reading.problem:
            raise InputError(reading.problem)
        change = JobChange(add=[job for job, effect in rows if effect in ("new", "changed")])
        return actor.act(change, reversal=reversal_of(change, work, backend))

    return router


def _cancelled_by_hand(backend: Backend) -> set[str]:
    """The orders whose last word in the log is a cancellation. To undo an entry is none."""
    cancelled: set[str] = set()
    for action in reversed(backend.actions(KEPT_ACTIONS)):
        if isinstance(change := action.notice, JobChange):
            cancelled -= {job.id for job in change.add}
            if not action.actor.endswith(UNDOING):
                cancelled |= set(change.cancel)
    return cancelled


def _laid_over(work: OpenWork, job: Job, cancelled: set[str]) -> _Row:
    """An open order keeps every value that the sheet does not give."""
    known = work.jobs.get(job.id)
    if known is None:
        made_ts = work.finished_ts.get(job.id)
        if made_ts and work.scenario.timebase.ts(job.release) < made_ts:
            return _Row(job, "finished")
        return _Row(job, "cancelled" if job.id in cancelled else "new")
    given = {key: value for key in job.model_fields_set if (value := getattr(job, key)) != []}
    if job.product == known.product and job.operations == _usual_route(work, job):
        given.pop("operations", None)
    merged = work.scenario.write_out(known.model_copy(update=given))
    return _Row(merged, "unchanged" if merged == known else "changed")


def _usual_route(work: OpenWork, job: Job) -> list[Operation] | None:
    with suppress(InputError):
        return work.scenario.write_out(job.model_copy(update={"operations": []})).operations
    return None


def _shown(work: OpenWork, job: Job) -> dict[str, Shown]:
    modes = [each.modes[each.planned_mode - 1] for each in job.operations if each.modes]
    times = {key: getattr(job, key) for key in _TIMES}
    return {
        **{key: getattr(job, key) for key in ("product", "quantity", "weight", "after")},
        **{key: at if at is None else work.scenario.timebase.ts(at) for key, at in times.items()},
        "machines": [mode.from_group or mode.machine for mode in modes],
        "minutes": sum(mode.run_minutes for mode in modes),
    }


def _summary(work: OpenWork, row: _Row) -> SheetOrder:
    after = _shown(work, row.job)
    before = _shown(work, work.jobs[row.job.id]) if row.effect == "changed" else after
    return SheetOrder.model_validate(
        after
        | {"id": row.job.id, "effect": row.effect, "due_ts": after["due"] or after["deadline"]}
        | {
            "overwrites": [
                Overwrite(key=key, before=before[key], after=value)
                for key, value in after.items()
                if value != before[key]
            ]
        }
    )
