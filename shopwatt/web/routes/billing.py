"""Routes for prices, peaks and the ledger of savings."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Body

from connectors.mqtt.faults import Rejected
from connectors.mqtt.prices import read_prices
from shopwatt.web.actor import Asker, Receipt, Reversal
from shopwatt.web.backend import Backend
from shopwatt.web.live import LiveView
from shopwatt.web.times import Time, instants
from twin.control.inputs import Strike
from twin.errors import InputError
from twin.model.base import Strict
from twin.tariff.savings import Statement

_EXAMPLE = {"from": "2026-03-03T00:00", "minutes": 60, "unit": "EUR/MWh", "prices": [81.2, 78.5]}


class StrikeRequest(Strict):
    """Leaves the metering interval that holds `at` out of the peaks, or counts it again."""

    at: Time
    struck: bool = True


def billing_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter()

    @router.get("/ledger", tags=["Reading"])
    def ledger() -> list[Statement]:
        """Each billing period's bill, and what control saved in it, the latest first."""
        return backend.ledger()

    @router.post("/actions/prices", tags=["Actions"])
    def prices(body: Annotated[Any, Body(examples=[_EXAMPLE])], actor: Asker) -> Receipt:
        """Enter a series of prices, in any form that the `prices` topic takes."""
        try:
            notice = read_prices(body, backend.configuration.scenario.zone, live.get().now_ts)
        except Rejected as fault:
            raise InputError(str(fault)) from None
        return actor.act(notice)

    @router.post("/actions/strike", tags=["Actions"])
    def strike(body: StrikeRequest, actor: Asker) -> Receipt:
        """Strike an interval from the peaks, as after a meter's fault, or count it again."""
        meant = instants(body.at, backend.configuration.scenario.zone, "at")
        if len(meant) > 1:
            raise InputError("the clock showed this time twice; give its offset", place="at")
        if not 0 < meant[0] <= backend.now():
            raise InputError("no interval is recorded at that time", place="at")
        reversal = Reversal([Strike(ts=meant[0], struck=not body.struck)])
        return actor.act(Strike(ts=meant[0], struck=body.struck), reversal=reversal)

    return router
