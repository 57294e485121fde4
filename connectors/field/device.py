"""What Modbus and OPC UA have in common: a device with points that are read and written."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import NamedTuple, Protocol

from twin.errors import InputError

Value = int | float | str | list[float] | None
"""None is the device's "no value". True and false are 1 and 0."""
Values = dict[str, Value]
"""By point, which is a register or a node as the settings name it."""

_LIBRARIES = {"modbus": "pymodbus", "opcua": "asyncua", "openadr": "openleadr"}


class DeviceError(OSError):
    """A device could not be read or written. The message is the cause, without the address."""


class RequestRefused(DeviceError):
    """The device is there, and has answered that it lacks the point or will not do this."""


class Poll(NamedTuple):
    """Points that belong together: `hear` gets all their values, or the reason why it cannot."""

    points: Sequence[str]
    every_seconds: float
    hear: Callable[[Values | DeviceError], None]


class Device(Protocol):
    """It connects when it is first needed, and again after every loss."""

    async def read(self, points: Sequence[str]) -> Values:
        """The present values. Raises DeviceError."""

    async def follow(self, polls: Sequence[Poll]) -> None:
        """Serve the polls until cancelled."""

    async def write(
        self, point: str, value: float | str, seconds: float, wanted: Callable[[], bool]
    ) -> bool:
        """Write if it is still `wanted` once the line is free, and say whether it was.

        A point with a revert timer holds the value for `seconds`, and with 0 is given back.
        """

    async def close(self) -> None:
        """Hang up."""


def require_extra(extra: str, place: str | None = None) -> None:
    """Raise InputError unless the protocol's library is installed."""
    library = _LIBRARIES[extra]
    if find_spec(library) is None:
        command = f"pip install 'shopwatt[{extra}]'"
        raise InputError(f"needs {library}, which is not installed: {command}", place=place)


def silence(library: str) -> None:
    """Keep out a library's lines for every failed try. Each fault is logged once, by us."""
    logger = logging.getLogger(library)
    logger.propagate, logger.handlers = False, [logging.NullHandler()]
