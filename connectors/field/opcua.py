"""OPC UA, through asyncua."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from asyncua import Client, Node, ua

from connectors.field.device import DeviceError, Poll, RequestRefused, Value, Values, silence
from connectors.field.opcua_access import advice_for, prepare_client
from connectors.field.settings import OpcuaSettings

PUBLISH_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 5
LAGGING_SECONDS = 5
"""A subscription that has not told of a change after this long is dead."""
_SESSION_SECONDS = 60
"""A PLC has room for few sessions, so one that we could not close must soon end."""
_QUEUED_CHANGES = 10

silence("asyncua")

_Result = Value | RequestRefused


class OpcuaServer:
    """One session. After any loss, the session and its subscription are made anew."""

    def __init__(self, address: str, settings: OpcuaSettings, timeout_seconds: float) -> None:
        self._address, self._settings, self._timeout_seconds = address, settings, timeout_seconds
        self._client: Client | None = None
        self._connecting = asyncio.Lock()
        self._namespaces: list[str] = []

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Client]:
        """The connected client. Whatever the library raises becomes a DeviceError."""
        client = None
        try:
            async with self._connecting:
                client = self._client or await self._connect()
            yield client
        except RequestRefused:
            raise
        except Exception as error:
            if client is self._client:
                await self.close()
            raise _explained(error) from None

    async def read(self, points: Sequence[str]) -> Values:
        async with self.session() as client:
            return _all_good(await self._read(client, points))

    async def follow(self, polls: Sequence[Poll]) -> None:
        pause_seconds = min(LONGEST_RETRY_SECONDS, *(poll.every_seconds for poll in polls))
        while True:
            try:
                async with self.session() as client:
                    await self._subscribe(client, polls)
            except DeviceError as error:
                for poll in polls:
                    poll.hear(error)
            await asyncio.sleep(pause_seconds)

    async def write(
        self, point: str, value: float | str, seconds: float, wanted: Callable[[], bool]
    ) -> bool:
        async with self.session() as client:
            node = self._node(client, point)
            try:
                variant = _variant(value, await node.read_data_type_as_variant_type(), point)
                if not wanted():
                    return False
                # With a time stamp, as the library would add to a bare value, PLCs refuse it.
                await node.write_value(ua.DataValue(variant))
            except ua.UaStatusCodeError as error:
                name = ua.StatusCode(error.code).name
                if name.startswith(("BadSession", "BadSecureChannel")):
                    raise
                raise RequestRefused(f"{point}: {name}") from None
        return True

    async def may_write(self, point: str) -> bool:
        """Whether the server says that this user may."""
        async with self.session() as client:
            return (
                ua.AccessLevel.CurrentWrite
                in await self._node(client, point).get_user_access_level()
            )

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.disconnect()

    async def _connect(self) -> Client:
        client = Client(self._address, self._timeout_seconds, _SESSION_SECONDS / 4)
        client.name = client.description = "shopwatt"
        client.session_timeout = 1000 * _SESSION_SECONDS
        await prepare_client(client, self._address, self._settings)
        try:
            await client.connect()
        except (AssertionError, ConnectionError):  # Some refuse a certificate by hanging up.
            if client.security_policy.Mode is ua.MessageSecurityMode.None_:
                raise
            raise DeviceError(advice_for("BadSecurityChecksFailed")) from None
        try:
            self._namespaces = await client.get_namespace_array()
        except BaseException:
            await client.disconnect()
            raise
        self._client = client
        return client

    def _node(self, client: Client, point: str) -> Node:
        """A namespace's number can change when a PLC is programmed again. Its URI stays."""
        if point.startswith("nsu="):
            uri, _, name = point.removeprefix("nsu=").partition(";")
            # No server has this many, so the node is unknown like any other.
            index = self._namespaces.index(uri) if uri in self._namespaces else 0xFFFF
            point = f"ns={index};{name}"
        head, is_text, name = point.partition(";s=")
        if is_text and head.startswith("ns="):  # The library would split a name at `;`.
            return client.get_node(ua.NodeId(ua.String(name), ua.Int16(int(head[3:]))))
        return client.get_node(point)

    async def _read(self, client: Client, points: Sequence[str]) -> dict[str, _Result]:
        read = await client.read_attributes([self._node(client, point) for point in points])
        return {point: result_of(point, data) for point, data in zip(points, read, strict=True)}

    async def _subscribe(self, client: Client, polls: Sequence[Poll]) -> None:
        changes = _Changes(polls)
        nodes = {point: self._node(client, point) for poll in polls for point in poll.points}
        for point, node in nodes.items():
            changes.points.setdefault(node.nodeid, []).append(point)
        subscription = await client.create_subscription(1000 * PUBLISH_SECONDS, changes)
        sampling_ms = 1000 * min(PUBLISH_SECONDS, *(poll.every_seconds for poll in polls))
        await subscription.subscribe_data_change(
            list(dict.fromkeys(nodes.values())),
            queuesize=_QUEUED_CHANGES,
            sampling_interval=sampling_ms,
        )
        tasks = [asyncio.create_task(self._confirm(client, poll, changes)) for poll in polls]
        try:
            await asyncio.gather(*tasks)
        finally:
            changes.points = {}
            for task in tasks:
                task.cancel()

    async def _confirm(self, client: Client, poll: Poll, changes: _Changes) -> None:
        """Repeat steady values, once a read has shown that they still hold.

        A subscription is silent both while a value stays and when it has died. The read's own
        values are never passed on, as they could overtake changes that are still on their way.
        """
        agreed_at = time.monotonic()
        while True:
            read = await self._read(client, poll.points)
            if refusals := [one for one in read.values() if isinstance(one, RequestRefused)]:
                poll.hear(refusals[0])
                agreed_at = time.monotonic()
            elif lagging := [p for p in read if changes.latest.get(p, ...) != read[p]]:
                heard_at = min(changes.heard_at.get(point, 0.0) for point in lagging)
                if (
                    time.monotonic() - max(agreed_at, heard_at)
                    > LAGGING_SECONDS + poll.every_seconds
                ):
                    raise DeviceError("its subscription no longer tells of changes")
            else:
                poll.hear(_all_good(read))
                agreed_at = time.monotonic()
            await asyncio.sleep(poll.every_seconds)


class _Changes:
    """Takes a subscription's notifications. Those that come together are heard together."""

    def __init__(self, polls: Sequence[Poll]) -> None:
        self.points: dict[ua.NodeId, list[str]] = {}
        self.latest: dict[str, _Result] = {}
        self.heard_at: dict[str, float] = {}
        self._polls, self._untold = polls, set[str]()

    def datachange_notification(self, node: Node, _: Any, data: Any) -> None:
        for point in self.points.get(node.nodeid, ()):
            if point in self._untold:
                self._tell()
            if not self._untold:
                asyncio.get_running_loop().call_soon(self._tell)
            self.latest[point] = result_of(point, data.monitored_item.Value)
            self.heard_at[point] = time.monotonic()
            self._untold.add(point)

    def _tell(self) -> None:
        changed, self._untold = self._untold, set()
        for poll in self._polls:
            if not changed.isdisjoint(poll.points) and self.latest.keys() >= {*poll.points}:
                try:
                    poll.hear(_all_good({point: self.latest[point] for point in poll.points}))
                except RequestRefused as error:
                    poll.hear(error)


def result_of(point: str, data: ua.DataValue) -> _Result:
    """The plain value. One of bad or uncertain quality is none."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return RequestRefused(f"{point}: {data.StatusCode.name}")
    value = data.Value.Value if data.Value else None
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    if isinstance(value, list) and all(isinstance(one, int | float) for one in value):
        return value if all(map(math.isfinite, value)) else None
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int):
        return int(value)
    if value is None or isinstance(value, str):
        return value and value.strip()
    return RequestRefused(f"{point} holds a {type(value).__name__}, and no number or text")


def _all_good(results: dict[str, _Result]) -> Values:
    values: Values = {}
    for point, result in results.items():
        if isinstance(result, RequestRefused):
            raise RequestRefused(str(result))
        values[point] = result
    return values


def _variant(value: float | str, kind: ua.VariantType, point: str) -> ua.Variant:
    """A server takes only the node's own type."""
    with suppress(ValueError):
        if kind is ua.VariantType.String:
            return ua.Variant(str(value), kind)
        if kind is ua.VariantType.Boolean:
            return ua.Variant(float(value) % 2 == 1, kind)  # So a heartbeat toggles.
        if kind in (ua.VariantType.Float, ua.VariantType.Double):
            return ua.Variant(float(value), kind)
        if "Int" in kind.name or kind.name in ("Byte", "SByte"):
            bits = 8 if "Byte" in kind.name else int(kind.name[-2:])
            least = 0 if kind.name[0] in "UB" else -(2 ** (bits - 1))
            if least <= (number := round(float(value))) < least + 2**bits:
                return ua.Variant(number, kind)
    raise RequestRefused(f"{value!r} does not fit {point}, which is of type {kind.name}")


def _explained(error: Exception) -> DeviceError:
    if isinstance(error, DeviceError):
        return error
    if isinstance(error, ua.UaStatusCodeError):
        return DeviceError(advice_for(ua.StatusCode(error.code).name))
    if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
        return DeviceError("no answer in time")
    if isinstance(error, OSError):
        return DeviceError("no connection: check the host, the port and any firewall")
    return DeviceError(f"the session failed: {str(error) or type(error).__name__}")
