"""The `[storage]` table."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from twin.model.base import Name, Positive, Strict


class StorageSettings(Strict):
    """Where telemetry and the daemon's own state are kept."""

    directory: Path = Path("state")
    """The daemon's own state, and the telemetry when there is no InfluxDB."""
    influx_url: SecretStr | None = None
    """Such as `http://127.0.0.1:8086`. Absent: SQLite in `directory`."""
    influx_bucket: Name = "shopwatt"
    """The bucket on 2.x; the database on 1.x and 3, created if missing."""
    influx_org: Name | None = None
    """The organisation on 2.x."""
    influx_token: SecretStr | None = None
    """An API token. On 1.x, `user:password` or a JSON web token."""
    influx_ca_file: Path | None = None
    """The authority that signed the server's certificate, if the system does not know it."""
    influx_strict_certificates: bool | None = None
    """Whether certificates must follow RFC 5280 to the letter. Absent: from Python 3.13 on."""
    keep_days: Positive | None = None
    """SQLite only: telemetry older than this is deleted. Absent: everything is kept."""
    spool_mb: Annotated[Positive, Field(ge=0.01)] = 1024
    """The most that may wait on disk while the store is away."""
    ingest_workers: bool = False
    """Leave the power topics to `shopwatt ingest` workers, and follow their digests."""

    @field_validator("influx_url")
    @classmethod
    def _url_is_http(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None or not url.get_secret_value():
            return None
        try:
            parts = urlsplit(url.get_secret_value())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or parts.query or parts.fragment or "@" in parts.path:
            raise ValueError("expected http://HOST:PORT or https://HOST:PORT")
        return url

    @field_validator("influx_token")
    @classmethod
    def _token_is_one_line(cls, token: SecretStr | None) -> SecretStr | None:
        text = token.get_secret_value().strip() if token else ""
        if not text.isprintable():
            raise ValueError("a token cannot hold control characters")
        return SecretStr(text) if text else None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        url = self.influx_url.get_secret_value().lower() if self.influx_url else ""
        if self.influx_ca_file and not url.startswith("https"):
            raise ValueError("`influx_ca_file` needs an `influx_url` that starts with https://")
        if self.keep_days and url:
            raise ValueError("`keep_days` is for SQLite; in InfluxDB, set a retention policy")
        return self

    def folder(self, plant: str) -> Path:
        """The plant's own folder, so that several plants can share `directory`."""
        if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", plant):
            return self.directory / plant
        readable = re.sub(r"[^A-Za-z0-9]+", "-", plant).strip("-")[:40] or "plant"
        return self.directory / f"{readable}.{hashlib.sha256(plant.encode()).hexdigest()[:10]}"
