"""The `[web]` table."""

from __future__ import annotations

import ipaddress
import re
from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from twin.errors import InputError
from twin.model.base import Strict

ONLY_A_STATION_TOKEN = (
    "Only the work lists' buttons can be used, because a station token is set and no other: "
    "set SHOPWATT_WEB__TOKEN too"
)
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]+))(?::([0-9]{1,5}))?")


def split_address(address: str) -> tuple[str, int | None] | None:
    """The host and port of `host`, `host:port` or `[::1]:port`; None for anything else."""
    match = _ADDRESS.fullmatch(address)
    if match is None:
        return None
    return (match[1] or match[2]).lower(), None if match[3] is None else int(match[3])


def is_loopback(host: str) -> bool:
    """Whether only this computer can reach `host`."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class WebSettings(Strict):
    """Where the page is served, and to whom."""

    listen: str = "127.0.0.1:8080"
    """`HOST:PORT`. Any address but loopback needs a `token`. Port 0 takes a free one."""
    token: SecretStr | None = None
    """Needed for actions. Beyond loopback, also for reading."""
    station_token: SecretStr | None = None
    """For tablets at the machines. It allows the work lists and their buttons, and nothing else."""
    public_read: bool = False
    """Beyond loopback, let anyone read the page, the API and the metrics without the token."""
    hosts: list[str] = []
    """Further names by which the page is reached, such as a proxy's. They need a `token`."""

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        _, port = split_address(listen) or ("", None)
        if port is None or port > 65535:
            raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:8080, not {listen!r:.60}")
        return listen

    @field_validator("token", "station_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token and not re.fullmatch(r"[!-~]+", token.get_secret_value()):
            raise ValueError("a token is ASCII letters, digits and signs, without spaces")
        return token or None

    @field_validator("hosts")
    @classmethod
    def _are_host_names(cls, hosts: list[str]) -> list[str]:
        names = []
        for host in hosts:
            if (address := split_address(host)) is None:
                raise ValueError(f"expected a host name, such as energy.example, not {host!r:.60}")
            names.append(address[0])
        return names

    @model_validator(mode="after")
    def _tokens_differ(self) -> Self:
        if self.token is not None and self.token == self.station_token:
            raise ValueError(
                "`station_token` must differ from `token`, or it would allow everything"
            )
        return self

    @property
    def problem(self) -> str | None:
        """What is refused for want of `token`. The daemon starts all the same."""
        only_stations = self.station_token is not None and self.token is None
        return self.hosts_problem or (ONLY_A_STATION_TOKEN if only_stations else None)

    @property
    def hosts_problem(self) -> str | None:
        """Why some of `hosts` are refused."""
        if self.token is None and (names := [name for name in self.hosts if not is_loopback(name)]):
            return (
                f"The page is not served as {', '.join(names)}, because [web] hosts needs a token: "
                "set SHOPWATT_WEB__TOKEN"
            )
        return None

    def require_token_beyond_loopback(self) -> None:
        """Not a validator, so that commands which serve nothing work without the secret."""
        if self.token is None and not is_loopback(self.address[0]):
            raise InputError(
                f"{self.listen} can be reached from other computers, so it needs a token: "
                "set SHOPWATT_WEB__TOKEN, or listen on 127.0.0.1",
                place="web.listen",
            )

    @property
    def address(self) -> tuple[str, int]:
        """The host and port of `listen`."""
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]").lower(), int(port)
