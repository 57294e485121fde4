"""Routes that list, enter, change and cancel orders, and export the plan."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any, Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel

from connectors.tables.export import MEDIA_TYPES, plan_table
from shopwatt.views.orders import OrderView
from shopwatt.web.actor import Asker, Receipt
from shopwatt.web.backend import Backend, OpenWork
from shopwatt.web.live import LiveView
from shopwatt.web.order_entry import new_order_id, refused_as_on_the_form, reversal_of
from shopwatt.web.routes.acting import IdRequest
from shopwatt.web.times import Due, Time, instants
from twin.control.inputs import JobChange
from twin.errors import InputError
from twin.model.base import Amount, Name, Positive, Strict, unknown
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
    after: list[Name] | None = None


class NewOrder(OrderChange):
    """An order, with its own operations or a product that has a routing."""

    product: Name | None = None
    operations: list[Operation] = []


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
        return OrderListing(orders=live.orders(), products=live.products())

    @router.post("/actions/add-order")
    def add_order(body: NewOrder, actor: Asker) -> Receipt:
        """Enter an order. Without `release` it may start now."""
        work = backend.open_work()
        keys = {"release": datetime.fromtimestamp(backend.now() // 60 * 60, UTC)} | keys_of(body)
        job = Job(**keys | {"id": new_order_id(body.id, work)})
        change = JobChange(add=[job])
        with refused_as_on_the_form(job, work.scenario, route_is_typed=bool(body.operations)):
            return actor.act(change, reversal=reversal_of(change, work, backend))

    @router.post("/actions/change-order")
    def change_order(body: OrderChange, actor: Asker) -> Receipt:
        """Change an order. Operations that have begun stay as they are."""
        work = backend.open_work()
        known = _open_job(work, body.id)
        for name in set(body.after or ()) - {*known.after, *work.jobs, *work.finished_ts}:
            raise InputError(unknown("order", name, list(work.jobs)), place="after")
        job = known.model_copy(update=keys_of(body))
        change = JobChange(add=[job])
        with refused_as_on_the_form(job, work.scenario, route_is_typed=False):
            return actor.act(change, reversal=reversal_of(change, work, backend))

    @router.post("/actions/cancel-order")
    def cancel_order(body: IdRequest, actor: Asker) -> Receipt:
        """Cancel what has not started of an order."""
        work = backend.open_work()
        change = JobChange(cancel=[_open_job(work, body.id).id])
        implies = [
            f"{job.id} will no longer wait for it."
            for job in work.jobs.values()
            if body.id in job.after
        ]
        return actor.act(change, implies=implies, reversal=reversal_of(change, work, backend))

    @router.get("/plan.{form}", response_class=Response)
    def export_plan(form: Literal["xlsx", "csv"]) -> Response:
        """The plan at its expected times, with products, due dates and operation ids."""
        work = backend.open_work()
        scenario, plan = work.scenario, work.plan()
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
