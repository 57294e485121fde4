"""The page and its JSON API. `shopwatt.web.server.WebServer` serves them for a `Backend`."""

from shopwatt.web.backend import Action, Backend, Health, Metric, RevisionSummary
from shopwatt.web.settings import WebSettings

__all__ = ["Action", "Backend", "Health", "Metric", "RevisionSummary", "WebSettings"]
