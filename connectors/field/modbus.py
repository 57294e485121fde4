"""Modbus over TCP, through pymodbus."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from connectors.field import sunspec
from connectors.field.addresses import ModbusAddress
from connectors.field.device import DeviceError, Poll, RequestRefused, Values, silence
from connectors.field.registers import MOST_WORDS, Register, register_of

QUIET_TIMEOUTS = 2
"""After a time-out, silent units are left alone for this many time-outs. An answer that comes late
then meets no request that it could be taken for, and the other units have the line."""
_REFUSALS = {1: "it lacks this function", 2: "it has no such address", 3: "it refuses the value"}
_FAILURES = {
    4: "the device reports a failure",
    6: "the device is busy",
    10: "the gateway has no path to this unit id",
    11: "the gateway gets no answer from this unit id",
}

silence("pymodbus")


class Gateway:
    """One connection, on which units take turns: most gateways serve one request at a time."""

    def __init__(self, address: ModbusAddress, timeout_seconds: float) -> None:
        self._address, self._timeout_seconds = address, timeout_seconds
        self._client: AsyncModbusTcpClient | None = None
        self._line, self._retrying = asyncio.Lock(), asyncio.Lock()
        self._silent: set[int] = set()
        self._quiet_until = 0.0

    @asynccontextmanager
    async def turn(self, unit: int) -> AsyncIterator[None]:
        """Hold the line. Of the units that did not answer last time, only one waits for it."""
        async with AsyncExitStack() as held:
            if unit not in self._silent:
                await held.enter_async_context(self._line)
            if unit in self._silent:  # Perhaps only since we began to wait.
                await held.aclose()
                await held.enter_async_context(self._retrying)
                await asyncio.sleep(self._quiet_until - time.monotonic())
                await held.enter_async_context(self._line)
            yield

    async def connect(self) -> AsyncModbusTcpClient:
        """The connection, which is made if there is none."""
        if self._client is None or not self._client.connected:
            address = self._address
            self._client = AsyncModbusTcpClient(
                address.host,
                port=address.port,
                framer=FramerType.SOCKET if address.scheme == "tcp" else FramerType.RTU,
                timeout=self._timeout_seconds,
                retries=0,
                reconnect_delay=0,
            )
            if not await self._client.connect():
                raise DeviceError("no connection: check the host, the port and any firewall")
        return self._client

    async def ask(
        self, unit: int, request: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        """The answer to one request. Call it during the unit's turn."""
        client = await self.connect()
        try:
            async with asyncio.timeout(2 * self._timeout_seconds):
                answer = await request(client)
        except (ModbusException, OSError):
            self.close()  # A gateway's transaction ids can stay out of step until we reconnect.
            self._note_silence(unit)
            raise DeviceError(
                f"no answer in {self._timeout_seconds:g} s: check the unit id, and whether the "
                "gateway speaks tcp:// or rtu+tcp://"
            ) from None
        if answer.isError() and answer.exception_code == 11:
            self._note_silence(unit)
        else:
            self._silent.discard(unit)
        if not answer.isError():
            return answer
        code = answer.exception_code
        if code in _REFUSALS:
            raise RequestRefused(f"{_REFUSALS[code]} (exception {code})")
        raise DeviceError(f"{_FAILURES.get(code, 'it answers with an error')} (exception {code})")

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _note_silence(self, unit: int) -> None:
        self._silent.add(unit)
        self._quiet_until = time.monotonic() + QUIET_TIMEOUTS * self._timeout_seconds


class ModbusDevice:
    """One unit."""

    def __init__(self, gateway: Gateway, unit: int) -> None:
        self._gateway, self._unit = gateway, unit
        self._sunspec = sunspec.SunSpec(
            lambda address, count: self._read("holding", address, count), self._write
        )

    async def read(self, points: Sequence[str]) -> Values:
        registers = {point: register_of(point) for point in points if point not in sunspec.POINTS}
        async with self._gateway.turn(self._unit):
            words = await self._read_all(registers.values())
            values = {point: one.decode(words[one]) for point, one in registers.items()}
            for point in points:
                if point in sunspec.POINTS:
                    values[point] = await self._sunspec.value(point)
        return values

    async def words(self, register: Register) -> list[int]:
        """A register as it is sent."""
        async with self._gateway.turn(self._unit):
            return await self._read(register.table, register.address, register.words)

    async def storage_model(self) -> int:
        """The SunSpec model that would take set-points."""
        async with self._gateway.turn(self._unit):
            return (await self._sunspec.storage())[0]

    async def follow(self, polls: Sequence[Poll]) -> None:
        async with asyncio.TaskGroup() as group:
            for poll in polls:
                group.create_task(self._poll(poll))

    async def write(
        self, point: str, value: float | str, seconds: float, wanted: Callable[[], bool]
    ) -> bool:
        async with self._gateway.turn(self._unit):
            await self._gateway.connect()
            if not wanted():
                return False
            if point == sunspec.SETPOINT:
                await self._sunspec.set_power(float(value), seconds)
            elif (register := register_of(point)).table == "coil":
                await self._gateway.ask(
                    self._unit,
                    lambda c: c.write_coil(register.address, bool(value), device_id=self._unit),
                )
            else:
                await self._write(register.address, register.encode(float(value)))
        return True

    async def close(self) -> None:
        self._gateway.close()

    async def _poll(self, poll: Poll) -> None:
        due = time.monotonic()
        while True:
            try:
                result: Values | DeviceError = await self.read(poll.points)
            except DeviceError as error:
                result = error
            poll.hear(result)
            due = max(due + poll.every_seconds, time.monotonic())
            await asyncio.sleep(due - time.monotonic())

    async def _read_all(self, registers: Iterable[Register]) -> dict[Register, list[int]]:
        """Neighbours share a request, and so an instant. Gaps may be refused, so none is read."""
        blocks: list[list[Register]] = []
        for register in sorted(registers):
            if blocks and _adjoins(blocks[-1], register):
                blocks[-1].append(register)
            else:
                blocks.append([register])
        found: dict[Register, list[int]] = {}
        for block in blocks:
            first = block[0].address
            words = await self._read(block[0].table, first, _end(block) - first)
            found |= {one: words[one.address - first :][: one.words] for one in block}
        return found

    async def _read(self, table: str, address: int, count: int) -> list[int]:
        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            function = {
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
            }[table]
            return function(address, count=count, device_id=self._unit)

        try:
            answer = await self._gateway.ask(self._unit, request)
        except RequestRefused as error:
            raise RequestRefused(f"{table} {address}: {error}") from None
        in_bits = table in ("coil", "discrete")
        words = list(map(int, answer.bits[:count] if in_bits else answer.registers))
        if len(words) != count:
            self._gateway.close()
            raise DeviceError(f"it sends {len(words)} values where {count} were asked for")
        return words

    async def _write(self, address: int, words: list[int]) -> None:
        """Some devices take a single register only by function 6, and some only by 16."""
        ask, unit = self._gateway.ask, self._unit
        try:
            await ask(unit, lambda client: client.write_registers(address, words, device_id=unit))
        except RequestRefused:
            if len(words) > 1:
                raise
            await ask(unit, lambda client: client.write_register(address, words[0], device_id=unit))


def _end(block: Sequence[Register]) -> int:
    return max(one.address + one.words for one in block)


def _adjoins(block: Sequence[Register], register: Register) -> bool:
    fits = _end([register]) - block[0].address <= MOST_WORDS
    return fits and register.table == block[0].table and register.address <= _end(block)
