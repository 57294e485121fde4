"""Routes that list, enter, change and cancel orders, read a sheet of them, and export the plan."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import Base64Bytes, BaseModel, ConfigDict, Field

from connectors.tables.export import MEDIA_TYPES, plan_table
from connectors.tables.orders import ColumnReading, SheetReading, preview_upload
from shopwatt.web.backend import Action, Backend, OpenWork
from shopwatt.web.live import LiveView
from shopwatt.web.routes.acting import IdRequest, act
from shopwatt.web.times import Due, Time, instants
from twin.control.inputs import JobChange
from twin.control.orders_view import OrderView
from twin.errors import InputError
from twin.model.base import Amount, Name, Positive, Strict
from twin.model.jobs import Job, Operation


class OrderListing(BaseModel):
    """The open orders, and the products that a new one can name for its route."""

    orders: list[OrderView]
    products: list[str]


class OrderChange(Strict):
    """What is left out stays as it is. `due: null` takes the due time away."""

    id: Name
    quantity: Positive | None = None
    release: Time | None = None
    due: Due | None = None
    weight: Amount | None = None


class NewOrder(OrderChange):
    """An order, with its own operations or a product that has a routing."""

    product: Name | None = None
    after: list[Name] = []
    operations: list[Operation] = []


class SheetUpload(Strict):
    """A CSV file or workbook of orders."""

    name: Annotated[str, Field(max_length=300)]
    content: Base64Bytes
    columns: dict[str, str] = {}
    """What a column is, by its `key`, where a preview has asked or was mistaken."""


class SheetOrder(BaseModel):
    """One order of a sheet, as it was read."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    effect: Literal["new", "changed", "unchanged", "finished"]
    """`finished`: an order of this id has been made already, so it is left out."""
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


def order_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter(tags=["Orders"])

    def keys_of(body: OrderChange) -> dict[str, Any]:
        keys = {key: getattr(body, key) for key in body.model_fields_set}
        zone = backend.configuration.scenario.zone
        for key in ("release", "due"):
            if keys.get(key) is not None:
                keys[key] = datetime.fromtimestamp(instants(keys[key], zone, key)[-1], UTC)
        return {key: value for key, value in keys.items() if value is not None or key == "due"}

    @router.get("/orders")
    def orders() -> OrderListing:
        """Each open order's promised and expected finish, its chance of being late, and why."""
        products = [routing.product for routing in backend.open_work().scenario.routings]
        return OrderListing(orders=live.orders(), products=products)

    @router.post("/actions/add-order")
    def add_order(body: NewOrder, request: Request) -> Action:
        """Enter an order. Without `release` it may start now."""
        work = backend.open_work()
        if body.id in work.jobs:
            raise InputError(f"order {body.id!r} is open already", place="id")
        if body.id in work.finished_ts:
            raise InputError(f"order {body.id!r} has been made; use another id", place="id")
        job = Job(
            **{"release": datetime.fromtimestamp(backend.now() // 60 * 60, UTC)} | keys_of(body)
        )
        return act(live, JobChange(add=[job]), request)

    @router.post("/actions/change-order")
    def change_order(body: OrderChange, request: Request) -> Action:
        """Change an order. Operations that have begun stay as they are."""
        job = _open_job(backend.open_work(), body.id).model_copy(update=keys_of(body))
        return act(live, JobChange(add=[job]), request)

    @router.post("/actions/cancel-order")
    def cancel_order(body: IdRequest, request: Request) -> Action:
        """Cancel what has not started of an order."""
        return act(live, JobChange(cancel=[_open_job(backend.open_work(), body.id).id]), request)

    @router.post("/sheets/preview")
    def preview_sheet(body: SheetUpload) -> SheetPreview:
        """How a sheet would be read. It changes nothing."""
        work = backend.open_work()
        reading = _read(work, body)
        orders = [_summary(work, job) for job in reading.jobs]
        told = {key: getattr(reading, key) for key in ("problem", "columns", "notes", "warnings")}
        return SheetPreview(orders=orders, **told)

    @router.post("/actions/upload-orders")
    def upload_orders(body: SheetUpload, request: Request) -> Action:
        """Add a sheet's new orders and update its changed ones. It cancels none."""
        work = backend.open_work()
        reading = _read(work, body)
        if reading.problem:
            raise InputError(reading.problem)
        jobs = [job for job in reading.jobs if _effect(work, job) in ("new", "changed")]
        return act(live, JobChange(add=jobs), request)

    @router.get("/plan.{form}", response_class=Response)
    def export_plan(form: Literal["xlsx", "csv"]) -> Response:
        """The current plan, with products, quantities, due dates and operation ids."""
        work = backend.open_work()
        scenario, plan = work.scenario, work.plan
        if plan is None:
            raise OSError("there is no plan yet")
        table = plan_table(plan, form, scenario.jobs, scenario.timebase)
        headers = {"content-disposition": f'attachment; filename="plan-{plan.revision}.{form}"'}
        return Response(table, media_type=MEDIA_TYPES[form], headers=headers)

    return router


def _open_job(work: OpenWork, name: str) -> Job:
    if (job := work.jobs.get(name)) is None:
        raise InputError(f"there is no open order {name!r}", place="id")
    return job


def _read(work: OpenWork, sheet: SheetUpload) -> SheetReading:
    known = [*work.jobs, *work.finished_ts]
    return preview_upload(sheet.content, sheet.name, work.scenario, known, sheet.columns)


def _effect(work: OpenWork, job: Job) -> Literal["new", "changed", "unchanged", "finished"]:
    if known := work.jobs.get(job.id):
        return "unchanged" if known == job else "changed"
    made_ts = work.finished_ts.get(job.id)
    return "finished" if made_ts and work.scenario.timebase.ts(job.release) < made_ts else "new"


def _summary(work: OpenWork, job: Job) -> SheetOrder:
    modes = [operation.modes[operation.planned_mode - 1] for operation in job.operations]
    due = job.deadline if job.due is None else job.due
    return SheetOrder(
        id=job.id,
        effect=_effect(work, job),
        product=job.product,
        quantity=job.quantity,
        due_ts=None if due is None else work.scenario.timebase.ts(due),
        machines=[mode.from_group or mode.machine for mode in modes],
        minutes=sum(mode.run_minutes for mode in modes),
    )
