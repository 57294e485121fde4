"""Where a device is."""

from __future__ import annotations

import re
from typing import NamedTuple
from urllib.parse import SplitResult, urlsplit


class ModbusAddress(NamedTuple):
    """A unit at a gateway. A meter with its own network port is its own gateway."""

    scheme: str
    """`tcp` for Modbus TCP, or `rtu+tcp` for a converter that passes RTU frames on unchanged."""
    host: str
    port: int
    unit: int

    @classmethod
    def of(cls, text: str) -> ModbusAddress:
        """Raises ValueError."""
        parts = _split(text)
        unit = re.fullmatch(r"/([0-9]{1,3})/?", parts.path) if parts else None
        if not (parts and unit) or parts.scheme not in ("tcp", "rtu+tcp") or int(unit[1]) > 255:
            raise ValueError(
                "expected tcp://HOST:PORT/UNIT, which ends in a unit id from 0 to 255, often 1; "
                "or rtu+tcp://HOST:PORT/UNIT for a converter that passes RTU frames on"
            )
        return cls(parts.scheme, parts.hostname or "", parts.port or 502, int(unit[1]))

    @property
    def gateway(self) -> str:
        """The address without the unit."""
        return f"{self.scheme}://{_bracketed(self.host)}:{self.port}"

    def __str__(self) -> str:
        return f"{self.gateway}/{self.unit}"


def opcua_address(text: str) -> str:
    """The address in its one spelling. Raises ValueError."""
    parts = _split(text)
    if parts is None or parts.scheme != "opc.tcp":
        raise ValueError("expected opc.tcp://HOST:PORT; a user and password belong in [opcua]")
    path = "" if parts.path == "/" else parts.path
    return f"opc.tcp://{_bracketed(parts.hostname or '')}:{parts.port or 4840}{path}"


def is_opcua(address: str) -> bool:
    """Whether the address is an OPC UA server's, and not a Modbus unit's."""
    return address.startswith("opc.tcp://")


def check_node_id(text: str) -> None:
    """Raise ValueError unless it is a node id. A namespace may be named by number or by URI."""
    identifier = r"i=[0-9]{1,9}|s=.+|g=[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){4}[0-9A-Fa-f]{8}|b=\S+"
    if not re.fullmatch(rf"(ns=[0-9]{{1,4}};|nsu=[^;]+;)?({identifier})", text):
        raise ValueError(f"expected a node id such as ns=3;s=Oven.Power, not {text!r:.80}")


def _split(text: str) -> SplitResult | None:
    try:
        parts = urlsplit(text.strip())
        if parts.hostname and parts.port != 0 and not re.search(r"[@?#\s]", text.strip()):
            parts.hostname.encode("idna")
            return parts
    except ValueError:
        pass
    return None


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
