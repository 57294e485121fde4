"""Who may read and who may act: the token, the Host header and the request's origin."""

from __future__ import annotations

import hmac
import ipaddress
import re
import socket

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shopwatt.web.settings import WebSettings, is_loopback, split_address

LARGEST_BODY_BYTES = 64 * 1024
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


class Guard:
    """Middleware in front of every route, so that a new route cannot be left open by mistake."""

    def __init__(self, app: ASGIApp, settings: WebSettings) -> None:
        self._app, self._settings = app, settings
        host = settings.address[0]
        self._local = is_loopback(host)
        self._names = {host, *settings.hosts}
        if not self._local:
            self._names.add(socket.gethostname().lower())
        exposed = not self._local or bool(settings.hosts)
        self._private = exposed and not settings.public_read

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
        if scope["method"] in ("GET", "HEAD"):
            refusal = self._refuse_reading(scope["path"], headers)
        else:
            refusal = self._refuse_action(headers)
        await (refusal or self._app)(scope, receive, send_safely)
        return None

    def _refuse_reading(self, path: str, headers: Headers) -> JSONResponse | None:
        if path == "/healthz" or self._has_token(headers):
            return None
        private = self._private and not _NEEDS_NO_TOKEN.fullmatch(path)
        return self._refuse_host(headers) or (self._refuse_token(headers) if private else None)

    def _refuse_action(self, headers: Headers) -> JSONResponse | None:
        if refusal := self._refuse_host(headers):
            return refusal
        if not self._is_own_origin(headers):
            return _refusal(403, "actions are not taken from other sites' pages")
        if refusal := self._refuse_token(headers):
            return refusal
        if "transfer-encoding" in headers:
            return _refusal(411, "an action needs a Content-Length")
        if int(headers.get("content-length", 0)) > LARGEST_BODY_BYTES:
            return _refusal(413, f"an action is at most {LARGEST_BODY_BYTES} bytes")
        return None

    def _refuse_host(self, headers: Headers) -> JSONResponse | None:
        """Stops DNS rebinding, which needs a name: a bare address is safe."""
        host, _ = split_address(headers.get("host", "")) or ("", None)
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
        return proxied or address == split_address(headers["host"])

    def _refuse_token(self, headers: Headers) -> JSONResponse | None:
        if self._settings.token is None or self._has_token(headers):
            return None
        refusal = _refusal(401, "this needs the token, as `Authorization: Bearer TOKEN`")
        refusal.headers["www-authenticate"] = "Bearer"
        return refusal

    def _has_token(self, headers: Headers) -> bool:
        token = self._settings.token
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
