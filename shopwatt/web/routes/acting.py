"""Routes for an operator's actions."""

from __future__ import annotations

import secrets
from typing import Annotated, Literal

from fastapi import APIRouter, Request
from pydantic import Field

from shopwatt.web.backend import Action, Backend
from shopwatt.web.live import LiveView
from shopwatt.web.routes.reading import Limit
from shopwatt.web.times import Time, instants, span
from twin.control.inputs import Acknowledge, Curtailment, Notice, Pin, Replan, SetMode, Withdrawal
from twin.errors import InputError
from twin.model.base import Amount, Name, Strict


class CurtailRequest(Strict):
    """A lower limit for a while."""

    from_: Time | None = Field(None, alias="from")
    to: Time
    limit_kw: Amount | None = None
    demand_limit_kw: Amount | None = None
    id: Name | None = None
    """Give one to replace an earlier curtailment, or to make repeating this request harmless."""


class PinRequest(Strict):
    """Holds an operation at `start` (default: where it is planned), or frees it."""

    job: Name
    operation: Annotated[int, Field(ge=1, le=1_000_000)]
    pinned: bool = True
    start: Time | None = None


class ModeRequest(Strict):
    mode: Literal["advise", "command"]


class IdRequest(Strict):
    id: Name


def acting_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter(prefix="/actions", tags=["Actions"])

    def act(notice: Notice, request: Request) -> Action:
        actor = request.client.host if request.client else "unknown"
        now_ts = live.get().now_ts
        live.act(notice, actor)
        return Action(ts=now_ts, actor=actor, notice=notice)

    @router.get("")
    def actions(limit: Limit = 100) -> list[Action]:
        """The log of actions, newest first."""
        return backend.actions(limit)

    @router.post("/curtail")
    def curtail(body: CurtailRequest, request: Request) -> Action:
        """Enter a curtailment. Without `from` it begins now."""
        if body.limit_kw is None and body.demand_limit_kw is None:
            raise InputError("give `limit_kw`, `demand_limit_kw` or both")
        now_ts, zone = live.get().now_ts, backend.configuration.scenario.zone
        from_ts, to_ts = span(now_ts if body.from_ is None else body.from_, body.to, zone)
        if to_ts <= now_ts:
            raise InputError("is already past on the plant's clock", place="to")
        curtailment = Curtailment(
            from_ts=from_ts,
            to_ts=to_ts,
            limit_kw=body.limit_kw,
            demand_limit_kw=body.demand_limit_kw,
            id=body.id or f"operator-{secrets.token_hex(4)}",
        )
        return act(curtailment, request)

    @router.post("/withdraw")
    def withdraw(body: IdRequest, request: Request) -> Action:
        """Withdraw a curtailment."""
        if all(curtailment.id != body.id for curtailment in live.get().curtailments):
            raise InputError(f"there is no curtailment {body.id!r}", place="id")
        return act(Withdrawal(id=body.id), request)

    @router.post("/pin")
    def pin(body: PinRequest, request: Request) -> Action:
        """Pin an operation that has not started, or free it."""
        start_ts = None
        if body.start is not None:
            meant = instants(body.start, backend.configuration.scenario.zone, "start")
            start_ts = next((ts for ts in meant if ts >= live.get().now_ts), None)
            if start_ts is None:
                raise InputError("is already past on the plant's clock", place="start")
        notice = Pin(job=body.job, operation=body.operation, pinned=body.pinned, start_ts=start_ts)
        return act(notice, request)

    @router.post("/replan")
    def replan(request: Request) -> Action:
        """Plan again now, at risk or not."""
        return act(Replan(), request)

    @router.post("/mode")
    def mode(body: ModeRequest, request: Request) -> Action:
        """Switch between advising and commanding."""
        return act(SetMode(mode=body.mode), request)

    @router.post("/acknowledge")
    def acknowledge(body: IdRequest, request: Request) -> Action:
        """Mark an alert as seen. It still clears only when its cause has gone."""
        return act(Acknowledge(alert=body.id), request)

    return router
