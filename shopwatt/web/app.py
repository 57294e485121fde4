"""The web application: the page, the JSON API, the health check and the metrics."""

from __future__ import annotations

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles

from shopwatt import __version__
from shopwatt.reports.document import STATIC
from shopwatt.web.access import Guard
from shopwatt.web.actor import UndoHistory
from shopwatt.web.backend import Backend, Health
from shopwatt.web.live import LiveView
from shopwatt.web.metrics import Metrics
from shopwatt.web.refusals import HANDLERS, Refusal
from shopwatt.web.routes.acting import acting_routes
from shopwatt.web.routes.billing import billing_routes
from shopwatt.web.routes.curtailments import Accountant, curtailment_routes
from shopwatt.web.routes.orders import order_routes
from shopwatt.web.routes.reading import reading_routes
from shopwatt.web.routes.sheets import sheet_routes
from shopwatt.web.routes.what_if import what_if_routes
from shopwatt.web.routes.work import work_routes
from shopwatt.web.settings import WebSettings
from shopwatt.what_if.background import WhatIfs

DESCRIPTION = (
    "Fields that end in `_ts` are UTC epoch seconds on the plant's clock. Actions need the token "
    "when one is set; beyond loopback so does reading, unless `public_read` is set. The "
    "station token allows only the routes under Work lists, and undoing what was done there."
)


def create_app(settings: WebSettings, backend: Backend) -> FastAPI:
    """The application that shows and steers `backend`. Raises InputError."""
    settings.require_token_beyond_loopback()
    configuration, live = backend.configuration, LiveView(backend)
    what_ifs = WhatIfs(configuration.storage.folder(configuration.scenario.name) / "what-ifs")
    metrics, accountant = Metrics(backend, live), Accountant(backend)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        what_ifs.close()
        accountant.close()

    # FastAPI's documentation pages are left out because they load their code from the internet.
    app = FastAPI(
        title="shopwatt",
        version=__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=HANDLERS,
    )
    app.state.live, app.state.undo_history = live, UndoHistory()
    machines = configuration.scenario.machines
    app.state.batch_machines = {machine.id for machine in machines if machine.batch_capacity}
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, settings=settings)

    # The guard checks the token; this dependency only declares it in the OpenAPI document.
    refused: dict[int | str, dict[str, Any]] = {"4XX": {"model": Refusal}, 503: {"model": Refusal}}
    api = APIRouter(dependencies=[Depends(HTTPBearer(auto_error=False))], responses=refused)
    api.include_router(reading_routes(backend, live))
    api.include_router(acting_routes(backend, live))
    api.include_router(work_routes(backend, live))
    api.include_router(order_routes(backend, live))
    api.include_router(sheet_routes(backend))
    api.include_router(billing_routes(backend, live))
    api.include_router(curtailment_routes(accountant))
    api.include_router(what_if_routes(backend, what_ifs))
    app.include_router(api, prefix="/api/v1")

    @app.get("/healthz", tags=["Monitoring"], responses={503: {"model": Health}})
    async def healthz(response: Response) -> Health:
        """200 once the daemon is subscribed and has a plan, else 503."""
        health = backend.health()
        response.status_code = 200 if health.ready else 503
        return health

    @app.get("/metrics", tags=["Monitoring"], response_class=PlainTextResponse)
    def prometheus_metrics() -> Response:
        """The plant and the daemon, for Prometheus."""
        return Response(metrics.text(), media_type="text/plain; version=0.0.4")

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> Response:
        return FileResponse(STATIC / "index.html")

    # Some Windows registries call scripts plain text, which browsers then refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/static", StaticFiles(directory=STATIC))
    return app
