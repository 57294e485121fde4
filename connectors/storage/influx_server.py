"""Talks to InfluxDB 1.x, 2.x or 3: writes to the endpoint it has, and reads with InfluxQL."""

from __future__ import annotations

import base64
import re
import ssl
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

import orjson
from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from connectors.certificates import strictness_advice, verifying_context
from connectors.storage.settings import StorageSettings
from connectors.storage.store import StoreError
from twin.errors import InputError

_TIMEOUT_MS = (5_000, 30_000)
"""To connect, and to answer."""
_LINES_PER_REQUEST = 5_000
_NO_DATABASE = re.compile(r"database\b.{0,200}not found", re.IGNORECASE)
_PROBE = "shopwatt_probe ok=true"
_ADVICE = {
    401: "check influx_token",
    403: "influx_token lacks a permission",
    404: "check influx_url, influx_org and influx_bucket",
}


class Refused(StoreError):
    """The server answered, with an error."""

    def __init__(self, message: str, status: int, retry_seconds: float = 0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_seconds = retry_seconds


class InfluxServer:
    """The client's `write_api` cannot reach 1.x before 1.8 and its `query_api` speaks only Flux,
    so requests go through its `call_api`. They are synchronous: the caller retries."""

    def __init__(self, settings: StorageSettings) -> None:
        url = urlsplit(settings.influx_url.get_secret_value() if settings.influx_url else "")
        self.url = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}".rstrip("/")
        self._token = unquote(url.netloc.rpartition("@")[0])
        if settings.influx_token:
            self._token = settings.influx_token.get_secret_value()
        self._bucket, self._org = settings.influx_bucket, settings.influx_org
        self._database, _, self._policy = self._bucket.partition("/")
        if settings.influx_ca_file and not settings.influx_ca_file.is_file():
            cause = f"there is no file {settings.influx_ca_file}"
            raise InputError(cause, place="storage.influx_ca_file")
        context = None
        if url.scheme == "https":
            strict = settings.influx_strict_certificates
            try:
                context = verifying_context(settings.influx_ca_file, strict)
            except ssl.SSLError:
                cause = f"{settings.influx_ca_file} holds no certificate in PEM form"
                raise InputError(cause, place="storage.influx_ca_file") from None
        self._client = InfluxDBClient(self.url, timeout=_TIMEOUT_MS, ssl_context=context)
        self._version: str | None = None
        self._database_made = False

    def version(self) -> str:
        """What the server calls itself; empty if it does not say."""
        if self._version is None:
            answer = self._request("GET", "/ping", {}, "")
            in_body = re.search(rb'"version" *: *"([^"]{1,40})"', answer.data)  # Early 3.
            said = in_body[1].decode(errors="replace") if in_body else ""
            self._version = answer.headers.get("X-Influxdb-Version", said).lstrip("v")
        return self._version

    def query(self, statement: str) -> list[dict[str, Any]]:
        """The series that answer one statement. Values stand in it, as 3.0 ignores `params`."""
        parameters = {"db": self._database, "rp": self._policy, "epoch": "u", "q": statement}
        method = "POST" if statement.startswith("CREATE") else "GET"
        made_by_writing = not self.version().startswith("2.")
        try:
            body = self._request(method, "/query", parameters, self.version()).data
        except Refused as refusal:
            if refusal.status == 404 and made_by_writing and _NO_DATABASE.search(str(refusal)):
                return []
            raise
        try:
            result = orjson.loads(body)["results"][0]
        except (ValueError, LookupError, TypeError):
            raise StoreError(f"{self.url} does not answer InfluxQL") from None
        error = result.get("error")
        if error and not (made_by_writing and _NO_DATABASE.search(error)):
            raise Refused(f"{self.url}: {self._without_secrets(error)}", 200)
        return list(result.get("series") or ())

    def require_destination(self) -> None:
        """Raise StoreError for a setting that a query passes and a write would fail on."""
        if self.version().startswith("1."):
            self._require_policy()
        elif self.version().startswith("2."):
            if not self._org:
                raise StoreError(f"{self.url} is InfluxDB 2, which needs influx_org in [storage]")
            try:
                where = {"org": self._org, "name": self._bucket}
                self._request("GET", "/api/v2/buckets", where, self.version())
            except Refused as refusal:
                if refusal.status == 404:  # Not every token may list buckets.
                    raise

    def _require_policy(self) -> None:
        series = self.query(f"SHOW RETENTION POLICIES ON {_identifier(self._database)}")
        # A database that the first write creates gets `autogen`.
        is_default = {"autogen": True}
        if series:
            column = series[0]["columns"].index("default")
            is_default = {row[0]: row[column] for row in series[0].get("values", ())}
        if not (self._policy in is_default if self._policy else any(is_default.values())):
            wanted = f"retention policy {self._policy!r}" if self._policy else "default policy"
            raise StoreError(
                f"{self.url}: the database {self._database!r} has no {wanted}. "
                "Create it, or name another in influx_bucket, as database/policy"
            )

    def write(self, lines: Sequence[str]) -> list[str]:
        """Store lines of line protocol. Returns those that the server will never take, and why."""
        rejected = []
        for first in range(0, len(lines), _LINES_PER_REQUEST):
            rejected += self._write_or_split(lines[first : first + _LINES_PER_REQUEST])
        return rejected

    def close(self) -> None:
        """Drop the connections."""
        self._client.api_client.rest_client.pool_manager.clear()

    def _write_or_split(self, lines: Sequence[str]) -> list[str]:
        try:
            self._post(lines)
        except Refused as refusal:
            if refusal.status not in (400, 413, 422):
                raise
            if refusal.status != 413 and "partial write" not in str(refusal):
                # A wrong setting is a 400 too. Then this raises, and the lines are kept.
                self._post([_PROBE])
            if len(lines) == 1 or re.search(rf"dropped={len(lines)}\b", str(refusal)):
                return [f"{line}  # {refusal}" for line in lines]
            half = len(lines) // 2
            return self._write_or_split(lines[:half]) + self._write_or_split(lines[half:])
        return []

    def _post(self, lines: Sequence[str]) -> None:
        version, body = self.version(), "\n".join(lines).encode()
        if version.startswith("1.") and not self._database_made:
            self._make_database()
        if re.match(r"1\.[0-7]\b", version):
            path, parameters = "/write", {"db": self._database, "rp": self._policy}
        else:
            path, parameters = "/api/v2/write", {"bucket": self._bucket, "org": self._org or ""}
        try:
            self._request("POST", path, parameters | {"precision": "ns"}, version, body)
        except Refused as refusal:
            if refusal.status in (401, 404):  # The server may have been replaced or emptied.
                self._version, self._database_made = None, False
            raise

    def _make_database(self) -> None:
        try:
            self.query(f"CREATE DATABASE {_identifier(self._database)}")
        except Refused as refusal:
            if refusal.status not in (200, 403):  # One who may only write finds it made already.
                raise
        self._database_made = True

    def _request(
        self, method: str, path: str, parameters: dict[str, str], version: str, body: bytes = b""
    ) -> Any:
        try:
            answer = self._client.api_client.call_api(
                path,
                method,
                query_params=[(key, value) for key, value in parameters.items() if value],
                header_params={"Content-Type": "text/plain"} | self._authorization(version),
                body=body if method == "POST" else None,
                _preload_content=False,
                _return_http_data_only=True,
            )
            answer.data  # noqa: B018 - reads the body while a failure is still caught here
        except ApiException as error:
            if not error.status:
                raise self._unreachable(error.reason) from None
            said = error.body.decode(errors="replace") if isinstance(error.body, bytes) else ""
            said = " ".join(self._without_secrets(said or str(error.body or error.reason)).split())
            advice = f" ({_ADVICE[error.status]})" if error.status in _ADVICE else ""
            wait = str((error.headers or {}).get("Retry-After", ""))
            said = said if len(said) < 400 else f"{said[:300]} … {said[-80:]}"
            message = f"{self.url} answered {error.status}: {said}{advice}"
            raise Refused(message, error.status, float(wait) if wait.isdigit() else 0) from None
        except (HTTPError, OSError) as error:
            raise self._unreachable(getattr(error, "reason", None) or error) from None
        return answer

    def _authorization(self, version: str) -> dict[str, str]:
        if not self._token:
            return {}
        if ":" in self._token:
            return {"Authorization": f"Basic {base64.b64encode(self._token.encode()).decode()}"}
        scheme = "Bearer" if version.startswith("1.") else "Token"
        return {"Authorization": f"{scheme} {self._token}"}

    def _unreachable(self, cause: object) -> StoreError:
        text = re.sub(r"^(<[^>]*>|\w+\(host=[^)]*\)): ", "", " ".join(str(cause).split()))
        if advice := strictness_advice(text, "influx_strict_certificates"):
            text += f"; {advice}"
        return StoreError(f"cannot reach {self.url}: {self._without_secrets(text)}")

    def _without_secrets(self, text: str) -> str:
        secret = self._token.partition(":")[2] or self._token
        return text.replace(secret, "***") if secret else text


def _identifier(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
