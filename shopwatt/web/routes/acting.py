"""Routes for an operator's actions."""

from __future__ import annotations

import secrets
from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from shopwatt.web.actor import Asker, Receipt, Reversal
from shopwatt.web.backend import Action, Backend
from shopwatt.web.live import LiveView
from shopwatt.web.routes.reading import Limit
from shopwatt.web.times import Time, instants, span
from twin.control.inputs import (
    Acknowledge,
    Capacity,
    Curtailment,
    Replan,
    SetMode,
    Withdrawal,
)
from twin.errors import InputError
from twin.model.base import Amount, Name, Strict

COMMANDING = "shopwatt will also turn idle machines off and on, but only those that have opted in."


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


class CapacityRequest(Strict):
    """Another capacity of a crew or tool, from `from` (default: now) until `to`, if given."""

    resource: Name
    capacity: Amount | None = None
    """Absent: as the scenario has it."""
    from_: Time | None = Field(None, alias="from")
    to: Time | None = None


class ModeRequest(Strict):
    mode: Literal["advise", "command"]


class IdRequest(Strict):
    id: Name


def acting_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter(prefix="/actions", tags=["Actions"])

    def curtailment_now(name: str | None) -> Curtailment | None:
        view = live.get()
        ahead = (each for each in view.curtailments if each.to_ts > view.now_ts)
        return next((each for each in ahead if each.id == name), None)

    @router.get("")
    def actions(limit: Limit = 100) -> list[Action]:
        """The log of actions, newest first."""
        return backend.actions(limit)

    @router.get("/undoable")
    def undoable(actor: Asker, machine: str | None = None) -> list[Receipt]:
        """The latest actions that can be taken back, or one machine's bookings. Newest first."""
        return actor.undoable(machine)

    @router.post("/undo")
    def undo(body: IdRequest, actor: Asker) -> Receipt:
        """Take back the action that had this `undo_id`."""
        return actor.undo(body.id)

    @router.post("/curtail")
    def curtail(body: CurtailRequest, actor: Asker) -> Receipt:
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
        back = curtailment_now(curtailment.id) or _withdrawal(curtailment)
        reversal = Reversal([back], lambda: curtailment_now(curtailment.id))
        return actor.act(curtailment, reversal=reversal)

    @router.post("/withdraw")
    def withdraw(body: IdRequest, actor: Asker) -> Receipt:
        """Withdraw a curtailment."""
        if all(curtailment.id != body.id for curtailment in live.get().curtailments):
            raise InputError(f"there is no curtailment {body.id!r}", place="id")
        if (known := curtailment_now(body.id)) is None:
            return actor.act(Withdrawal(id=body.id))
        reversal = Reversal([known], lambda: curtailment_now(body.id))
        return actor.act(_withdrawal(known), reversal=reversal)

    @router.post("/capacity")
    def capacity(body: CapacityRequest, actor: Asker) -> Receipt:
        """Change how much there is of a crew or tool, as when someone is off sick."""
        now_ts, zone = backend.now(), backend.configuration.scenario.zone
        from_ts = None if body.from_ is None else instants(body.from_, zone, "from")[0]
        to_ts = None if body.to is None else span(from_ts or now_ts, body.to, zone)[1]
        if to_ts is not None and to_ts <= now_ts:
            raise InputError("is already past on the plant's clock", place="to")
        keys = body.model_dump(include={"resource", "capacity"})

        def changes() -> list[Capacity]:
            own = (each for each in live.get().resources if each.id == body.resource)
            return [change for each in own for change in each.changes]

        reversal = Reversal([Capacity(resource=body.resource), *changes()], lambda: changes()[-1:])
        return actor.act(Capacity(**keys, from_ts=from_ts, to_ts=to_ts), reversal=reversal)

    @router.post("/replan")
    def replan(actor: Asker) -> Receipt:
        """Plan again now, at risk or not."""
        return actor.act(Replan())

    @router.post("/mode")
    def mode(body: ModeRequest, actor: Asker) -> Receipt:
        """Switch between advising and commanding."""
        before = live.get().mode
        implies = [COMMANDING] if before == "command" else []
        reversal = Reversal([SetMode(mode=before)], lambda: live.get().mode, implies)
        return actor.act(SetMode(mode=body.mode), reversal=reversal)

    @router.post("/acknowledge")
    def acknowledge(body: IdRequest, actor: Asker) -> Receipt:
        """Mark an alert as seen. It still clears only when its cause has gone."""
        reversal = Reversal([Acknowledge(alert=body.id, seen=False)])
        return actor.act(Acknowledge(alert=body.id), reversal=reversal)

    return router


def _withdrawal(curtailment: Curtailment) -> Withdrawal:
    """The id decides. The span is there for whoever reads the log."""
    return Withdrawal(id=curtailment.id, from_ts=curtailment.from_ts, to_ts=curtailment.to_ts)
