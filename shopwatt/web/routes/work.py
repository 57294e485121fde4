"""Routes for the work itself: each machine's list, its buttons, corrections and pins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, ConfigDict, Field, field_validator

from connectors.storage.state.action_log import Booking, Deed
from shopwatt import __version__
from shopwatt.views.models import OperationView, PlantView
from shopwatt.views.work_lists import WorkList, work_lists
from shopwatt.web.access import is_station
from shopwatt.web.actor import Asker, Receipt
from shopwatt.web.backend import Backend
from shopwatt.web.facts import name_of
from shopwatt.web.implications import implied_by
from shopwatt.web.live import LiveView
from shopwatt.web.times import Time, instants
from twin.control.inputs import Correction, Pin
from twin.errors import InputError
from twin.model.base import Name, Strict, unknown

Position = Annotated[int, Field(ge=1, le=1_000_000, description="Its place in the route, from 1")]
_NAMING = {"job", "operation", "operation_id"}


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
    with_batch: bool = False
    """Also book the others that share its batch."""


class CorrectionRequest(Strict):
    """What an operation's state really is."""

    job: Name
    operation: Position
    state: Literal["waiting", "running", "done"]
    with_batch: bool = False
    """Also correct the others that share its batch."""


class PinRequest(Strict):
    """Holds an operation and its batch at `start` (default: as planned), or frees them."""

    job: Name
    operation: Position
    pinned: bool = True
    start: Time | None = None
    """A time, or `now`."""
    machine: Name | None = None
    """Another of the machines that can run it."""

    @field_validator("start", mode="wrap")
    @classmethod
    def _may_be_now(cls, start: Any, as_time: Callable[[Any], Any]) -> Any:
        return start if start == "now" else as_time(start)


def work_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter()

    @router.get("/work-lists", tags=["Work lists"])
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

    @router.post("/actions/book", tags=["Work lists"])
    def book(body: BookingRequest, actor: Asker) -> Receipt:
        """Book a start, a finish, a breakdown or a repair, as of now."""
        view, machine = live.get(), body.machine
        _require_machine(view, machine)
        if body.type in ("down", "up"):
            return actor.state_facts(
                [Booking(machine=machine, type=body.type)],
                (),
                lambda after: _is_down(after, machine) == (body.type == "down"),
            )
        if body.job is None or body.operation is None:
            raise InputError(f"`{body.type}` needs `job` and `operation`")
        run = _run_of(view, body.job, body.operation, body.with_batch)
        found, state = run[0], "running" if body.type == "started" else "done"
        if found.state == "done" and not found.presumed:
            raise InputError(f"{name_of(found)} has been booked as finished already")
        if machine not in (found.machine, *found.machines):
            raise InputError(f"{name_of(found)} is not for {machine}, but for {found.machine}")
        deeds: list[Deed] = [
            Correction(**each.model_dump(include=_NAMING), state="running")
            if (each.state, state) == ("done", "running")
            else Booking(
                **each.model_dump(include={*_NAMING, "product", "quantity"}),
                machine=machine,
                type=body.type,
            )
            for each in run
        ]
        implies = list(implied_by(view, run, state, machine))
        if _is_down(view, machine) and state == "running":
            implies.append(f"{machine} is down, and will count as repaired.")
        return actor.state_facts(deeds, implies, lambda after: _are_all(after, run, state))

    @router.post("/actions/correct", tags=["Work lists"])
    def correct(body: CorrectionRequest, actor: Asker) -> Receipt:
        """Confirm or correct what was presumed or booked of an operation."""
        view = live.get()
        run = _run_of(view, body.job, body.operation, body.with_batch)
        return actor.state_facts(
            [Correction(**each.model_dump(include=_NAMING), state=body.state) for each in run],
            list(implied_by(view, run, body.state, run[0].machine)),
            lambda after: _are_all(after, run, body.state),
        )

    @router.post("/actions/pin", tags=["Actions"])
    def pin(body: PinRequest, actor: Asker) -> Receipt:
        """Pin an operation that has not started, perhaps at another time or machine, or free it."""
        start_ts, now_ts = None, backend.now()
        if str(body.start) == "now":
            start_ts = now_ts
        elif body.start is not None:
            meant = instants(body.start, backend.configuration.scenario.zone, "start")
            start_ts = next((ts for ts in meant if ts >= now_ts), None)
            if start_ts is None:
                raise InputError("is already past on the plant's clock", place="start")
        keys = {"pinned": body.pinned, "start_ts": start_ts, "machine": body.machine}
        run = _run_of(live.get(), body.job, body.operation, with_batch=True)
        pins = [Pin.model_validate(each.model_dump(include=_NAMING) | keys) for each in run]
        return actor.state_facts(pins, (), lambda _: True)

    return router


def _run_of(view: PlantView, job: str, number: int, with_batch: bool) -> list[OperationView]:
    """An operation, and after it any others of its batch."""
    found = next((op for op in view.operations if (op.job, op.operation) == (job, number)), None)
    if found is None:
        raise InputError(f"there is no open operation {job}/{number}")
    if found.load is None or not with_batch:
        return [found]
    return [found, *(op for op in view.operations if op.load == found.load and op is not found)]


def _are_all(view: PlantView, run: Sequence[OperationView], state: str) -> bool:
    states = {(each.job, each.operation): each.state for each in view.operations}
    return all(states.get((each.job, each.operation), state) == state for each in run)


def _is_down(view: PlantView, machine: str) -> bool:
    return any(each.id == machine and each.state == "down" for each in view.machines)


def _require_machine(view: PlantView, name: str) -> None:
    if name not in (names := [machine.id for machine in view.machines]):
        raise InputError(unknown("machine", name, names), place="machine")
