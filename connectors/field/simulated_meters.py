"""Modbus meters that show a simulated plant's power, where the `[[meters]]` tables expect it."""

from __future__ import annotations

import asyncio
import ipaddress
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from connectors.field import sunspec
from connectors.field.addresses import ModbusAddress
from connectors.field.device import DeviceError, silence
from connectors.field.presets import MODBUS_PRESETS
from connectors.field.registers import FUNCTIONS, Register, register_of
from connectors.meters.settings import KW_PER_UNIT, KWH_PER_UNIT, MeterSettings
from twin.errors import InputError
from twin.telemetry import Reading

VOLTS = 230
FIRST_KWH = 1000
_SUNSPEC_METER, _SUNSPEC_LENGTH = 213, 124

silence("pymodbus")


class SimulatedMeters:
    """A table that reads a preset's register gets the preset's other registers too."""

    def __init__(self, entries: Sequence[MeterSettings]) -> None:
        """Serves the sources of power among `entries` that use Modbus. Raises InputError."""
        served = [entry for entry in entries if entry.modbus and entry.gives_power]
        if not served:
            raise InputError("no table reads a meter over Modbus", place="meters")
        self._words: dict[ModbusAddress, dict[tuple[int, int], int]] = defaultdict(dict)
        """By function and address."""
        self._shown: dict[str, list[tuple[ModbusAddress, Register, str, float]]] = defaultdict(list)
        """For each meter, its registers with their units and their factors."""
        parts = Counter(entry.machine for entry in served for _ in entry.value)
        for entry in served:
            self._lay_out(entry, entry.sign / entry.scale / parts[entry.machine])
        self._last: dict[str, tuple[Reading, float]] = {}
        self._lock = threading.Lock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="meters", daemon=True)
        self._servers: list[ModbusTcpServer] = []

    @property
    def addresses(self) -> list[ModbusAddress]:
        return list(self._words)

    def show(self, reading: Reading) -> bool:
        """Put a reading in its meter's registers. Returns whether the meter is one of these."""
        if reading.machine not in self._shown:
            return False
        last, kwh = self._last.get(reading.machine, (reading, FIRST_KWH))
        kwh += max(0.0, last.kw) * max(0.0, reading.ts - last.ts) / 3600
        self._last[reading.machine] = reading, kwh
        with self._lock:
            for address, register, unit, factor in self._shown[reading.machine]:
                if unit in KW_PER_UNIT:
                    self._put(address, register, factor * reading.kw / KW_PER_UNIT[unit])
                else:
                    self._put(address, register, abs(factor) * kwh / KWH_PER_UNIT[unit])
        return True

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            asyncio.run_coroutine_threadsafe(self._listen(), self._loop).result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for server in self._servers:
            asyncio.run_coroutine_threadsafe(server.shutdown(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _lay_out(self, entry: MeterSettings, factor: float) -> None:
        address = ModbusAddress.of(entry.address)
        if not _is_loopback(address.host):
            cause = f"{address} is no address of a simulation; use tcp://127.0.0.1:PORT/UNIT"
            raise InputError(cause, place="meters")
        units = dict.fromkeys(entry.value, str(entry.unit))
        for preset in MODBUS_PRESETS.values():
            own = {keys["value"]: keys["unit"] for keys in (preset.power, preset.energy)}
            if not own.keys().isdisjoint(entry.value):
                units = own | units
                for register in preset.voltages:
                    self._put(address, register, VOLTS)
        for point, unit in units.items():
            register = (
                self._sunspec(address, point) if point in sunspec.POINTS else register_of(point)
            )
            self._shown[entry.machine or ""].append((address, register, unit, factor))
            for cell in _cells(register):
                self._words[address][cell] = -1

    def _sunspec(self, address: ModbusAddress, point: str) -> Register:
        if (place := sunspec.POINTS[point].get(_SUNSPEC_METER)) is None:
            raise InputError("a SunSpec battery cannot be simulated", place="meters")
        base, model = sunspec.BASES[0], [_SUNSPEC_METER, _SUNSPEC_LENGTH, *[0] * _SUNSPEC_LENGTH]
        for number, word in enumerate([*sunspec.MARK, *model, sunspec.END, 0], base):
            self._words[address].setdefault((FUNCTIONS["holding"], number), word)
        return place.register._replace(address=base + len(sunspec.MARK) + place.offset)

    def _put(self, address: ModbusAddress, register: Register, value: float) -> None:
        try:
            words = register.encode(value)
        except DeviceError:
            words = [-1] * register.words
        self._words[address].update(zip(_cells(register), words, strict=True))

    async def _listen(self) -> None:
        gateways = defaultdict(list)
        for address in self._words:
            gateways[address.gateway].append(address)
        for gateway, units in gateways.items():
            server = ModbusTcpServer(
                [self._device(unit) for unit in units],
                address=(units[0].host, units[0].port),
                framer=FramerType.SOCKET if units[0].scheme == "tcp" else FramerType.RTU,
            )
            try:
                await server.serve_forever(background=True)
            except RuntimeError:
                raise OSError(f"cannot serve {gateway}: its port is taken or not allowed") from None
            self._servers.append(server)

    def _device(self, unit: ModbusAddress) -> SimDevice:
        numbers = sorted({number for _, number in self._words[unit]})
        data = [SimData(number, datatype=DataType.REGISTERS, readonly=True) for number in numbers]
        return SimDevice(unit.unit, data, action=partial(self._answer, unit))

    async def _answer(
        self,
        unit: ModbusAddress,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        _: Any,
    ) -> ExcCodes | None:
        with self._lock:
            words = [self._words[unit].get((function, address + word)) for word in range(count)]
        if None in words:
            return ExcCodes.ILLEGAL_ADDRESS
        if -1 in words:  # It has measured nothing yet, or more than the register holds.
            return ExcCodes.DEVICE_BUSY
        registers[address - first : address - first + count] = [word or 0 for word in words]
        return None


def _cells(register: Register) -> Iterable[tuple[int, int]]:
    return ((FUNCTIONS[register.table], register.address + word) for word in range(register.words))


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
