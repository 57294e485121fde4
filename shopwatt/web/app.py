"""The web application."""

from __future__ import annotations

from fastapi import FastAPI, Response

from shopwatt.web.backend import Backend, Health
from shopwatt.web.settings import WebSettings


def create_app(settings: WebSettings, backend: Backend) -> FastAPI:
    """The application that shows and steers `backend`."""
    app = FastAPI(title="shopwatt", docs_url=None, redoc_url=None)

    @app.get("/healthz")
    def healthz(response: Response) -> Health:
        """200 once the daemon is subscribed and has a plan, else 503."""
        health = backend.health()
        response.status_code = 200 if health.ready else 503
        return health

    return app
