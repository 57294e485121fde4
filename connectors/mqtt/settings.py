"""The `[mqtt]` table."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from twin.model.base import Name, Strict

_PORTS = {"mqtt": 1883, "mqtts": 8883}
FILE_KEYS = ("ca_file", "cert_file", "key_file")


class Endpoint(NamedTuple):
    """Where a broker is."""

    tls: bool
    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _endpoint(url: str) -> Endpoint:
    # A URL may hold a password, so no message quotes any part of it.
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname, parts.port
        surplus = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in _PORTS and host and port != 0 and not surplus:
            host.encode("idna")
            return Endpoint(parts.scheme == "mqtts", host, port or _PORTS[parts.scheme])
    except ValueError:
        pass
    raise ValueError(
        "expected mqtt://HOST:PORT or mqtts://HOST:PORT; a password with / ? or # in it belongs "
        "in `password`"
    )


class MqttSettings(Strict):
    """The broker, and how to be let in."""

    url: SecretStr | None = None
    """`mqtt://host:port`, or `mqtts://` for TLS. Absent: an embedded broker on loopback."""
    username: Name | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. Absent: the system's."""
    strict_certificates: bool | None = None
    """Whether certificates must follow RFC 5280 to the letter. Absent: from Python 3.13 on."""
    cert_file: Path | None = None
    """Our own certificate, for a broker that asks for one."""
    key_file: Path | None = None
    """Its key, unless `cert_file` holds that too."""
    key_password: SecretStr | None = None
    client_id: Name | None = None
    """The name of the session on the broker. Absent: a random one, kept with the state."""
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    """`auto` tries MQTT 5, then 3.1.1."""
    keepalive_seconds: Annotated[int, Field(ge=5, le=65_535)] = 30
    session_seconds: Annotated[int, Field(ge=0, le=0xFFFF_FFFF)] = 7 * 86_400
    """How long an MQTT 5 broker keeps messages for us while we are away."""
    in_flight: Annotated[int, Field(ge=1, le=65_535)] = 20_000
    """How many messages an MQTT 5 broker may send before the first is acknowledged."""
    embedded_port: Annotated[int, Field(ge=0, le=65_535)] = 1883
    """The embedded broker's port. 0: any free one."""

    @field_validator("url")
    @classmethod
    def _url_is_a_broker(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            _endpoint(url.get_secret_value())
        return url

    @field_validator("protocol", mode="before")
    @classmethod
    def _five_may_be_a_number(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for key in FILE_KEYS:
            if getattr(self, key) and not self.endpoint.tls:
                raise ValueError(f"`{key}` needs a `url` that starts with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        username, password = self.credentials()
        if password is not None and username is None:
            raise ValueError("a password needs a `username`")
        return self

    @property
    def endpoint(self) -> Endpoint:
        """The broker of `url`, or else the embedded one."""
        if self.url is None:
            return Endpoint(False, "127.0.0.1", self.embedded_port)
        return _endpoint(self.url.get_secret_value())

    @property
    def address(self) -> str:
        """The broker's URL without user or password, for messages."""
        return str(self.endpoint)

    def credentials(self) -> tuple[str | None, str | None]:
        """The user and the password, from their own keys or else from the URL."""
        parts = urlsplit(self.url.get_secret_value().strip() if self.url else "")
        password = self.password.get_secret_value() if self.password else None
        return (
            self.username or unquote(parts.username or "") or None,
            password or unquote(parts.password or "") or None,
        )

    def at(self, url: str) -> MqttSettings:
        """The same settings for the broker at `url`."""
        return self.model_copy(update={"url": SecretStr(url)})
