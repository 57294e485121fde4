"""The two routes that a station at a machine needs: its work list, and its buttons."""

from __future__ import annotations

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, ConfigDict

from connectors.storage.state.action_log import Booking
from shopwatt import __version__
from shopwatt.views.models import PlantView
from shopwatt.views.work_lists import WorkList, work_lists
from shopwatt.web.access import is_station
from shopwatt.web.backend import Action, Backend
from shopwatt.web.live import LiveView
from shopwatt.web.routes.acting import Position, act
from twin.control.inputs import Correction
from twin.errors import InputError
from twin.model.base import Name, Strict, unknown


class WorkLists(BaseModel):
    """The work of one machine or of all, and as much of the plant as a station's page needs."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    timezone: str
    now_ts: float
    version: str
    starting: bool
    station: bool
    """Whether this was asked with the station token."""
    lists: list[WorkList]


class BookingRequest(Strict):
    """What has just happened at a machine. `started` and `finished` name the operation."""

    machine: Name
    type: Literal["started", "finished", "down", "up"]
    job: Name | None = None
    operation: Position | None = None


def work_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter(tags=["Work lists"])

    @router.get("/work-lists")
    def read_work_lists(
        request: Request,
        machine: str | None = None,
        limit: Annotated[int, Query(ge=1, le=1000, description="Waiting operations a list")] = 20,
    ) -> WorkLists:
        """What runs, what is next and when, and go or wait with its reason."""
        view = live.poll()
        if machine is not None:
            _require_machine(view, machine)
        return WorkLists(
            name=view.name,
            timezone=view.timezone,
            now_ts=view.now_ts,
            version=__version__,
            starting=backend.health().starting,
            station=is_station(request),
            lists=[each for each in work_lists(view, limit) if machine in (None, each.machine)],
        )

    @router.post("/actions/book")
    def book(body: BookingRequest, request: Request) -> Action:
        """Book a start, a finish, a breakdown or a repair, as of now."""
        view = live.get()
        _require_machine(view, body.machine)
        if body.type in ("down", "up"):
            return act(live, Booking(machine=body.machine, type=body.type), request)
        if body.job is None or body.operation is None:
            raise InputError(f"`{body.type}` needs `job` and `operation`")
        name, key = f"{body.job}/{body.operation}", (body.job, body.operation)
        found = next(
            (op for op in reversed(view.operations) if (op.job, op.operation) == key), None
        )
        if found is None:
            raise InputError(f"there is no open operation {name}")
        if found.state == "done" and not found.presumed:
            raise InputError(f"{name} has been booked as finished already")
        if body.machine not in (found.machine, *found.machines):
            raise InputError(f"{name} is not for {body.machine}, but for {found.machine}")
        if found.state == "done" and body.type == "started":
            act(
                live, Correction(job=found.job, operation=found.operation, state="running"), request
            )
        booking = Booking(
            **body.model_dump(),
            operation_id=found.operation_id,
            product=found.product,
            quantity=found.quantity,
        )
        return act(live, booking, request)

    return router


def _require_machine(view: PlantView, name: str) -> None:
    if name not in (names := [machine.id for machine in view.machines]):
        raise InputError(unknown("machine", name, names), place="machine")
