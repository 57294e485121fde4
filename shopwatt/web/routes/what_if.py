"""Routes that replay a past period under another limit or tariff."""

from __future__ import annotations

from fastapi import APIRouter, HTTPException
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field

from shopwatt.web.backend import Backend
from shopwatt.web.times import Time, span
from shopwatt.what_if.archive import WhatIfRun
from shopwatt.what_if.background import Busy, Question, WhatIfs
from twin.model.base import Amount, Number, Strict

# A report carries its own policy. The sandbox also keeps it from the page's stored token.
REPORT_HEADERS = {"content-security-policy": "sandbox allow-scripts; frame-ancestors 'none'"}


class WhatIfRequest(Strict):
    """A past period, and the limits and prices to put in place of its own."""

    from_: Time = Field(alias="from")
    to: Time
    limit_kw: Amount | None = None
    demand_limit_kw: Amount | None = None
    price_per_kwh: Number | None = None
    demand_charge_per_kw: Amount | None = None


class WhatIfListing(BaseModel):
    """The first and last stored reading's time, and the latest what-ifs, newest first."""

    first_ts: float | None
    last_ts: float | None
    runs: list[WhatIfRun]


def what_if_routes(backend: Backend, what_ifs: WhatIfs) -> APIRouter:
    router = APIRouter(prefix="/what-ifs", tags=["What-if"])

    @router.get("")
    def list_what_ifs() -> WhatIfListing:
        """What can be replayed, and what has been."""
        first_ts, last_ts = backend.span() or (None, None)
        return WhatIfListing(first_ts=first_ts, last_ts=last_ts, runs=what_ifs.runs())

    @router.post("", status_code=202)
    def start_what_if(body: WhatIfRequest) -> WhatIfRun:
        """Start a replay. 409 while another is running."""
        configuration = backend.configuration
        from_ts, to_ts = span(body.from_, body.to, configuration.scenario.zone)
        changes = body.model_dump(exclude={"from_", "to"}, exclude_none=True)
        try:
            return what_ifs.start(Question(configuration, from_ts, to_ts, changes))
        except Busy:
            raise HTTPException(409, "another what-if is running; wait, or cancel it") from None

    @router.get("/{id}")
    def what_if(id: str) -> WhatIfRun:
        """Its progress, and in the end its figures."""
        run = what_ifs.run(id)
        if run is None:
            raise HTTPException(404, "there is no such what-if")
        return run

    @router.delete("/{id}")
    def cancel_what_if(id: str) -> WhatIfRun:
        """Stop it."""
        what_ifs.cancel(id)
        return what_if(id)

    @router.get("/{id}/report", response_class=HTMLResponse)
    def what_if_report(id: str) -> HTMLResponse:
        """Its report, as one HTML file."""
        report = what_ifs.report(id)
        if report is None:
            raise HTTPException(404, "there is no such report; only the latest are kept")
        return HTMLResponse(report, headers=REPORT_HEADERS)

    return router
