"""Who may read and who may act: the token, the Host header and the request's origin."""

from __future__ import annotations

import hmac
import ipaddress
import re
import socket

from pydantic import SecretStr
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shopwatt.web.settings import ONLY_A_STATION_TOKEN, WebSettings, is_loopback, split_address

LARGEST_BODY_BYTES = 64 * 1024
LARGEST_SHEET_BODY_BYTES = 7_000_000
"""Enough for a file of 5 MB in base64."""
SAFETY_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}
# The page's own files hold nothing of the plant. A link cannot carry a token, so the address of
# a report is itself a secret, which only a reader of the API learns.
_NEEDS_NO_TOKEN = re.compile(r"/|/static/.*|/openapi\.json|/api/v1/what-ifs/[\w-]+/report")
_STATIONS_MAY = (
    "/api/v1/work-lists",
    *(f"/api/v1/actions/{name}" for name in ("book", "correct", "undo", "undoable")),
)
_TAKES_A_SHEET = ("/api/v1/sheets/preview", "/api/v1/actions/upload-orders")
_FORWARDING_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def is_station(request: Request) -> bool:
    """Whether a request came with the station token."""
    return bool(request.scope.get("station"))


class Guard:
    """Middleware in front of every route, so that a new route cannot be left open by mistake."""

    def __init__(self, app: ASGIApp, settings: WebSettings) -> None:
        self._app, self._settings = app, settings
        host = settings.address[0]
        self._problem = settings.hosts_problem
        self._local = is_loopback(host)
        self._names = {host, *settings.hosts}
        if not self._local:
            self._names.add(socket.gethostname().lower())
        self._exposed = not self._local or bool(settings.hosts)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in SAFETY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        headers = Headers(scope=scope)
        scope["station"] = _bears(headers, self._settings.station_token)
        if scope["method"] in ("GET", "HEAD"):
            refusal = self._refuse_reading(scope["path"], headers)
        else:
            refusal = self._refuse_action(scope["path"], headers)
        await (refusal or self._app)(scope, receive, send_safely)
        return None

    def _refuse_reading(self, path: str, headers: Headers) -> JSONResponse | None:
        if path == "/healthz" or _bears(headers, self._settings.token):
            return None
        if refusal := self._refuse_host(headers):
            return refusal
        from_afar = self._exposed or _is_proxied(headers)
        if not from_afar or self._settings.public_read or _NEEDS_NO_TOKEN.fullmatch(path):
            return None
        return self._refuse_token(path, headers)

    def _refuse_action(self, path: str, headers: Headers) -> JSONResponse | None:
        if refusal := self._refuse_host(headers):
            return refusal
        if not self._is_own_origin(headers):
            return _refusal(403, "actions are not taken from other sites' pages")
        if refusal := self._refuse_token(path, headers):
            return refusal
        if "transfer-encoding" in headers:
            return _refusal(411, "an action needs a Content-Length")
        most = LARGEST_SHEET_BODY_BYTES if path in _TAKES_A_SHEET else LARGEST_BODY_BYTES
        if int(headers.get("content-length", 0)) > most:
            return _refusal(413, f"this action is at most {most} bytes")
        return None

    def _refuse_host(self, headers: Headers) -> JSONResponse | None:
        """Stops DNS rebinding, which needs a name: a bare address is safe."""
        host, _ = split_address(headers.get("host", "")) or ("", None)
        named = host in self._settings.hosts and not is_loopback(host)
        if self._problem and (named or _is_proxied(headers)):
            return _refusal(403, self._problem)
        if host in self._names or is_loopback(host) or (not self._local and _is_address(host)):
            return None
        return _refusal(403, f"unexpected Host {host!r:.80}; if it is right, add it to [web] hosts")

    def _is_own_origin(self, headers: Headers) -> bool:
        site, origin = headers.get("sec-fetch-site"), headers.get("origin")
        if site not in (None, "same-origin", "none"):
            return False
        if origin is None:
            return True
        scheme, _, place = origin.partition("://")
        address = split_address(place)
        if scheme not in ("http", "https") or address is None:
            return False
        # A reverse proxy may rewrite Host; the browser then vouches for the origin.
        proxied = site == "same-origin" and address[0] in self._settings.hosts
        proxied &= self._problem is None
        return proxied or address == split_address(headers["host"])

    def _refuse_token(self, path: str, headers: Headers) -> JSONResponse | None:
        settings = self._settings
        if _bears(headers, settings.token) or not (settings.token or settings.station_token):
            return None
        station = _bears(headers, settings.station_token)
        if station and path in _STATIONS_MAY:
            return None
        if station:
            refusal = _refusal(
                403, "the station token allows only the work lists and their buttons"
            )
            refusal.headers["www-authenticate"] = 'Bearer error="insufficient_scope"'
        elif settings.token is None and path not in _STATIONS_MAY:
            refusal = _refusal(403, ONLY_A_STATION_TOKEN)
        else:
            refusal = _refusal(401, "this needs the token, as `Authorization: Bearer TOKEN`")
            refusal.headers["www-authenticate"] = "Bearer"
        return refusal


def _is_proxied(headers: Headers) -> bool:
    """A proxy may put its own address into Host, and then says so in other headers."""
    return any(name in headers for name in _FORWARDING_HEADERS)


def _bears(headers: Headers, token: SecretStr | None) -> bool:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    if token is None or scheme.lower() != "bearer":
        return False
    return hmac.compare_digest(given.strip().encode(), token.get_secret_value().encode())


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _refusal(status: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail}, status)
