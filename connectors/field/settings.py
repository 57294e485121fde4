"""The `[[signals]]`, `[opcua]` and `[openadr]` tables, and the keys that say where a device is."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from connectors.field import sunspec
from connectors.field.addresses import ModbusAddress, check_node_id, opcua_address
from connectors.field.registers import register_of
from twin.errors import InputError
from twin.model.base import Amount, Name, Number, Positive, Strict, unknown

Security = Literal["none", "sign", "encrypt"]
Period = Annotated[Positive, Field(ge=0.02, le=3600)]


class DeviceKeys(Strict):
    """A Modbus unit or an OPC UA server."""

    modbus: str | None = None
    """`tcp://HOST:PORT/UNIT`, or `rtu+tcp://` for a converter that passes RTU frames on."""
    opcua: str | None = None
    """`opc.tcp://HOST:PORT`."""
    every_seconds: Period = 5
    """How often a Modbus or OPC UA device is read."""
    timeout_seconds: Annotated[Period, Field(le=30)] = 3
    """How long its answer may take. A gateway gets the longest of its devices'."""

    @field_validator("modbus")
    @classmethod
    def _is_a_unit(cls, text: str | None) -> str | None:
        return text if text is None else str(ModbusAddress.of(text))

    @field_validator("opcua")
    @classmethod
    def _is_a_server(cls, text: str | None) -> str | None:
        return text if text is None else opcua_address(text)

    @model_validator(mode="after")
    def _is_one_device(self) -> Self:
        if self.modbus and self.opcua:
            raise ValueError("give `modbus` or `opcua`, and not both")
        return self

    @property
    def address(self) -> str:
        """Empty for a device that uses MQTT."""
        return self.modbus or self.opcua or ""

    def check_point(self, point: str, place: str, *, written: bool = False) -> None:
        """Raise InputError unless this device could have the point."""
        try:
            if self.opcua:
                check_node_id(point)
            elif point.startswith("sunspec"):
                known = [sunspec.SETPOINT] if written else list(sunspec.POINTS)
                if point not in known or (written and not place.startswith("setpoint")):
                    raise ValueError(unknown("point", point, known))
            elif not register_of(point).is_writable and written:
                raise ValueError(f"{point!r} cannot be written; give a coil or a holding register")
        except ValueError as error:
            raise InputError(str(error), place=place) from None


class SignalSettings(DeviceKeys):
    """A contact, register or node that carries a signal of the grid."""

    every_seconds: Period = 1
    value: str
    """The register or node."""
    when: Number = 1
    """The value that gives the signal. A closed contact, and true, are 1."""
    limit_kw: Amount | Literal["value"] | None = None
    """The limit while the signal stands. With `value`, the device gives the number itself."""
    demand_limit_kw: Amount | Literal["value"] | None = None
    scale: Positive = 1
    """What such a number is worth in kW."""
    released: Number | None = None
    """The number that means no limit."""
    feeder: Name | None = None
    """The feeder that `limit_kw` is for. Absent: the whole site."""
    minutes: Annotated[Positive, Field(ge=1, le=1440)] = 60
    """How long a curtailment is planned for. It is renewed while the signal stands."""
    sync: Literal["pulse", "count"] | None = None
    """In place of a limit: the utility meter's sync pulse, which opens a metering interval. A
    `pulse` begins when the value becomes `when`, and a `count` changes with each."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not self.address:
            raise ValueError("give `modbus` or `opcua`")
        self.check_point(self.value, "value")
        if self.sync:
            for_limits = {"limit_kw", "demand_limit_kw", "scale", "released", "feeder", "minutes"}
            for key in sorted(for_limits & self.model_fields_set):
                raise InputError("has no meaning with `sync`", place=key)
            if self.every_seconds > 2:
                raise InputError("a pulse must be read every 2 s or oftener", place="every_seconds")
            return self
        if self.limit_kw is None and self.demand_limit_kw is None:
            raise ValueError("give `limit_kw`, `demand_limit_kw` or `sync`")
        if self.feeder and self.demand_limit_kw is not None:
            raise ValueError("a feeder has a `limit_kw` only, and no `demand_limit_kw`")
        unused = {"when"} if self.gives_limit else {"scale", "released"}
        for key in sorted(unused & self.model_fields_set):
            has = "has no meaning with" if self.gives_limit else "needs"
            raise InputError(f'{has} a limit of "value"', place=key)
        return self

    @property
    def gives_limit(self) -> bool:
        """Whether its value is the limit, and not a contact's state."""
        return "value" in (self.limit_kw, self.demand_limit_kw)


class OpcuaAccess(Strict):
    """How to be let in by a server."""

    username: Name | None = None
    password: SecretStr | None = None
    security: Security | None = None
    """Absent: `encrypt` if there is a `cert_file`, else `none`."""


class OpcuaSettings(OpcuaAccess):
    """How to be let in by OPC UA servers."""

    cert_file: Path | None = None
    """shopwatt's own certificate, which each server must trust."""
    key_file: Path | None = None
    trusted: list[str] = []
    """The SHA-256 fingerprints of the servers' certificates. `shopwatt check` shows them."""
    servers: dict[str, OpcuaAccess] = {}
    """By address, the keys that differ for one server."""

    @field_validator("trusted")
    @classmethod
    def _are_fingerprints(cls, given: list[str]) -> list[str]:
        plain = [re.sub(r"[:\s]", "", one).lower() for one in given]
        if not all(re.fullmatch("[0-9a-f]{64}", one) for one in plain):
            raise ValueError("expected SHA-256 fingerprints, each of 64 hexadecimal digits")
        return plain

    @field_validator("servers")
    @classmethod
    def _are_servers(cls, servers: dict[str, OpcuaAccess]) -> dict[str, OpcuaAccess]:
        return {opcua_address(address): access for address, access in servers.items()}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        _require_both(self.cert_file, self.key_file)
        for access in map(self.access_to, ["", *self.servers]):
            if access.security in ("sign", "encrypt") and not self.cert_file:
                raise InputError(f"is needed to {access.security} a session", place="cert_file")
            if access.password and not access.username:
                raise InputError("is needed with a password", place="username")
        return self

    def access_to(self, address: str) -> OpcuaAccess:
        """A server's own keys, laid over those for all."""
        keys = {key: getattr(self, key) for key in OpcuaAccess.model_fields}
        keys["security"] = self.security or ("encrypt" if self.cert_file else "none")
        own = self.servers.get(address, OpcuaAccess())
        return OpcuaAccess(**keys | own.model_dump(exclude_none=True))


class SignalLevel(Strict):
    """The limit that a level of the signal SIMPLE stands for."""

    level: Literal[1, 2, 3]
    limit_kw: Amount | None = None
    demand_limit_kw: Amount | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.limit_kw is None and self.demand_limit_kw is None:
            raise ValueError("give `limit_kw` or `demand_limit_kw`")
        return self


class OpenAdrSettings(Strict):
    """The utility's OpenADR 2.0b server, or VTN, to which shopwatt is a VEN."""

    url: str | None = None
    """Such as `https://HOST/OpenADR2/Simple/2.0b`. Absent: OpenADR is not used."""
    ven_name: Name | None = None
    """Absent: the plant's name."""
    ven_id: Name | None = None
    """Only if the utility has given one."""
    levels: list[SignalLevel] = []
    """A level that is not listed counts as the highest one below it."""
    ca_file: Path | None = None
    """The authority that signed the server's certificate. Absent: the system's."""
    cert_file: Path | None = None
    """Our own certificate."""
    key_file: Path | None = None
    sign: bool = False
    """Also sign each message with that certificate."""
    vtn_fingerprint: str | None = None
    """Take only messages that are signed with this certificate."""

    @field_validator("url")
    @classmethod
    def _is_a_url(cls, url: str | None) -> str | None:
        parts = urlsplit(url or "")
        is_plain = parts.scheme in ("http", "https") and parts.hostname and "@" not in parts.netloc
        if url is not None and (not is_plain or parts.port == 0):
            raise ValueError("expected https://HOST/PATH, with no user or password in it")
        return url

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.url is None and self.model_fields_set:
            raise InputError("this key is required", place="url")
        _require_both(self.cert_file, self.key_file)
        if self.sign and not self.cert_file:
            raise InputError("is needed to sign messages", place="cert_file")
        if len({one.level for one in self.levels}) < len(self.levels):
            raise InputError("a level is listed twice", place="levels")
        return self


def _require_both(cert_file: Path | None, key_file: Path | None) -> None:
    if (cert_file is None) != (key_file is None):
        raise ValueError("give both `cert_file` and `key_file`")
