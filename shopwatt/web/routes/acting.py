"""Routes for an operator's actions."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request
from pydantic import Field, field_validator

from connectors.storage.state.action_log import Deed
from shopwatt.web.access import is_station
from shopwatt.web.backend import Action, Backend
from shopwatt.web.live import LiveView
from shopwatt.web.routes.reading import Limit
from shopwatt.web.times import Time, instants, span
from twin.control.inputs import (
    Acknowledge,
    Capacity,
    Correction,
    Curtailment,
    Pin,
    Replan,
    SetMode,
    Withdrawal,
)
from twin.errors import InputError
from twin.model.base import Amount, Name, Strict

Position = Annotated[int, Field(ge=1, le=1_000_000, description="Its place in the route, from 1")]


class CurtailRequest(Strict):
    """A lower limit for a while."""

    from_: Time | None = Field(None, alias="from")
    to: Time
    limit_kw: Amount | None = None
    demand_limit_kw: Amount | None = None
    feeder: Name | None = None
    """The feeder that `limit_kw` is for. Absent: the whole site."""
    id: Name | None = None
    """Give one to replace an earlier curtailment, or to make repeating this request harmless."""


class PinRequest(Strict):
    """Holds an operation at `start` (default: where it is planned), or frees it."""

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


class CapacityRequest(Strict):
    """Another capacity of a crew or tool, from `from` (default: now) until `to`, if given."""

    resource: Name
    capacity: Amount | None = None
    """Absent: as the scenario has it."""
    from_: Time | None = Field(None, alias="from")
    to: Time | None = None


class CorrectionRequest(Strict):
    """What an operation's state really is."""

    job: Name
    operation: Position
    state: Literal["waiting", "running", "done"]


class ModeRequest(Strict):
    mode: Literal["advise", "command"]


class IdRequest(Strict):
    id: Name


def act(live: LiveView, deed: Deed, request: Request) -> Action:
    """Carry an action out in the name of whoever asked, and return once it is saved."""
    address = request.client.host if request.client else "unknown"
    return live.act(deed, f"the station at {address}" if is_station(request) else address)


def acting_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter(prefix="/actions", tags=["Actions"])

    @router.get("")
    def actions(limit: Limit = 100) -> list[Action]:
        """The log of actions, newest first."""
        return backend.actions(limit)

    @router.post("/curtail")
    def curtail(body: CurtailRequest, request: Request) -> Action:
        """Enter a curtailment. Without `from` it begins now."""
        if body.limit_kw is None and body.demand_limit_kw is None:
            raise InputError("give `limit_kw`, `demand_limit_kw` or both")
        now_ts, zone = backend.now(), backend.configuration.scenario.zone
        from_ts, to_ts = span(now_ts if body.from_ is None else body.from_, body.to, zone)
        if to_ts <= now_ts:
            raise InputError("is already past on the plant's clock", place="to")
        curtailment = Curtailment(
            from_ts=from_ts,
            to_ts=to_ts,
            limit_kw=body.limit_kw,
            demand_limit_kw=body.demand_limit_kw,
            feeder=body.feeder,
            id=body.id or f"operator-{secrets.token_hex(4)}",
        )
        return act(live, curtailment, request)

    @router.post("/withdraw")
    def withdraw(body: IdRequest, request: Request) -> Action:
        """Withdraw a curtailment."""
        if all(curtailment.id != body.id for curtailment in live.get().curtailments):
            raise InputError(f"there is no curtailment {body.id!r}", place="id")
        return act(live, Withdrawal(id=body.id), request)

    @router.post("/pin")
    def pin(body: PinRequest, request: Request) -> Action:
        """Pin an operation that has not started, perhaps at another time or machine, or free it."""
        start_ts, now_ts = None, backend.now()
        if str(body.start) == "now":
            start_ts = now_ts
        elif body.start is not None:
            meant = instants(body.start, backend.configuration.scenario.zone, "start")
            start_ts = next((ts for ts in meant if ts >= now_ts), None)
            if start_ts is None:
                raise InputError("is already past on the plant's clock", place="start")
        return act(live, Pin(**body.model_dump(exclude={"start"}), start_ts=start_ts), request)

    @router.post("/correct")
    def correct(body: CorrectionRequest, request: Request) -> Action:
        """Confirm or correct what was presumed of an operation."""
        return act(live, Correction(**body.model_dump()), request)

    @router.post("/capacity")
    def capacity(body: CapacityRequest, request: Request) -> Action:
        """Change how much there is of a crew or tool, as when someone is off sick."""
        now_ts, zone = backend.now(), backend.configuration.scenario.zone
        from_ts = None if body.from_ is None else instants(body.from_, zone, "from")[0]
        to_ts = None if body.to is None else span(from_ts or now_ts, body.to, zone)[1]
        if to_ts is not None and to_ts <= now_ts:
            raise InputError("is already past on the plant's clock", place="to")
        keys = body.model_dump(include={"resource", "capacity"})
        return act(live, Capacity(**keys, from_ts=from_ts, to_ts=to_ts), request)

    @router.post("/replan")
    def replan(request: Request) -> Action:
        """Plan again now, at risk or not."""
        return act(live, Replan(), request)

    @router.post("/mode")
    def mode(body: ModeRequest, request: Request) -> Action:
        """Switch between advising and commanding."""
        return act(live, SetMode(mode=body.mode), request)

    @router.post("/acknowledge")
    def acknowledge(body: IdRequest, request: Request) -> Action:
        """Mark an alert as seen. It still clears only when its cause has gone."""
        return act(live, Acknowledge(alert=body.id), request)

    return router
