"""Routes that read."""

from __future__ import annotations

import math
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict

from shopwatt import __version__
from shopwatt.reports.learnt import (
    KnownMachine,
    KnownProfile,
    known_machines,
    known_profile,
    profiles_by_machine,
)
from shopwatt.views.models import PlantView
from shopwatt.views.move_preview import MovePreview
from shopwatt.web.backend import Backend, RevisionSummary
from shopwatt.web.live import LiveView
from shopwatt.web.times import YEAR_3000_TS
from twin.control.inputs import Pin
from twin.control.messages import Alert, Revision
from twin.model.base import Name
from twin.model.series import Steps

Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries to return")]


class Plant(PlantView):
    """The plant now, and what is wrong with the daemon itself."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    presumed: int
    """How many operations are in a state that nobody has confirmed."""
    starting: bool
    problems: list[str]
    announcement: str | None
    version: str


class Demand(BaseModel):
    """The site's mean load in each closed metering interval that has readings."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    interval_seconds: float
    start_ts: list[float]
    kw: list[float]
    limit_kw: list[float | None]
    """The scenario's demand limit, without curtailments."""


def reading_routes(backend: Backend, live: LiveView) -> APIRouter:
    router = APIRouter(tags=["Reading"])

    @router.get("/plant")
    def plant(operations: bool = True) -> Plant:
        """The load, forecast, machines, schedule and alerts now. `now_ts` is the plant's clock."""
        view, health = live.poll(), backend.health()
        fields: dict[str, Any] = dict(view) | ({} if operations else {"operations": []})
        return Plant.model_construct(
            **fields,
            presumed=sum(operation.presumed for operation in view.operations),
            starting=health.starting,
            problems=health.problems,
            announcement=backend.announcement,
            version=__version__,
        )

    @router.get("/move-preview")
    def move_preview(
        job: Name,
        operation: Annotated[int, Query(ge=1, le=1_000_000)],
        start_ts: Annotated[float | None, Query(gt=0, lt=YEAR_3000_TS)] = None,
        machine: Name | None = None,
    ) -> MovePreview:
        """What a pin at this time and machine would do to the load, lateness and cost."""
        return backend.preview(
            Pin(job=job, operation=operation, start_ts=start_ts, machine=machine)
        )

    @router.get("/demand")
    def demand(days: Annotated[float, Query(gt=0, le=400)] = 31) -> Demand:
        """The metering intervals of the last days."""
        scenario, now_ts = backend.configuration.scenario, backend.now()
        ts, kw = backend.demand(now_ts - days * 86_400, now_ts)
        limits = Steps.of(scenario.supply.demand_limit_kw, scenario.timebase, math.inf)
        limit_kw = limits.at((ts - scenario.timebase.ts(0)) / 60).tolist()
        return Demand(
            interval_seconds=scenario.supply.demand_minutes * 60,
            start_ts=ts.tolist(),
            kw=kw.round(3).tolist(),
            limit_kw=[None if math.isinf(limit) else limit for limit in limit_kw],
        )

    @router.get("/learnt")
    def learnt() -> list[KnownMachine]:
        """Each machine's idle power and cost, and its break-even gap."""
        scenario, bill = backend.configuration.scenario, live.poll().bill
        return known_machines(backend.learnt(), scenario, bill.per_kwh if bill else None)

    @router.get("/profiles")
    def profiles(machine: str) -> list[KnownProfile]:
        """The profiles that were learnt on one machine, with their recent runs."""
        return [known_profile(one) for one in profiles_by_machine(backend.learnt())[machine]]

    @router.get("/alerts")
    def alerts(limit: Limit = 100) -> list[Alert]:
        """The latest alerts, newest first."""
        return backend.alerts(limit)

    @router.get("/revisions")
    def revisions(limit: Limit = 100) -> list[RevisionSummary]:
        """The latest revisions of the plan, newest first."""
        return backend.revisions(limit)

    @router.get("/revisions/{number}")
    def revision(number: int) -> Revision:
        """One revision, with what it moved and why."""
        found = backend.revision(number) if 0 < number < 2**63 else None
        if found is None:
            raise HTTPException(404, f"revision {number} is not kept")
        return found

    return router
