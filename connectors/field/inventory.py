"""Which devices a plant's settings name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from connectors.field.addresses import ModbusAddress, is_opcua
from connectors.field.device import Device, require_extra
from connectors.field.settings import DeviceKeys, OpcuaSettings, OpenAdrSettings, SignalSettings
from connectors.meters.entries import for_machines
from connectors.meters.settings import MeterSettings
from twin.errors import InputError
from twin.model.base import unknown
from twin.model.scenario import Scenario


@dataclass(frozen=True)
class FieldSettings:
    """The tables that name devices."""

    scenario: Scenario
    meters: Sequence[MeterSettings] = ()
    signals: Sequence[SignalSettings] = ()
    opcua: OpcuaSettings = field(default_factory=OpcuaSettings)
    openadr: OpenAdrSettings = field(default_factory=OpenAdrSettings)

    @cached_property
    def all_entries(self) -> list[MeterSettings]:
        """The `[[meters]]`, each for one machine."""
        return for_machines(self.meters, self.scenario)

    @cached_property
    def entries(self) -> list[MeterSettings]:
        """Those that use Modbus or OPC UA."""
        return [entry for entry in self.all_entries if entry.address]

    def validate(self) -> None:
        """Raise InputError for a missing library, or for what only the whole scenario shows."""
        for table, entries in (("meters", self.meters), ("signals", self.signals)):
            for number, entry in enumerate(entries, 1):
                if entry.address:
                    extra = "modbus" if entry.modbus else "opcua"
                    require_extra(extra, f"{table}[{number}].{extra}")
        feeders, seen = [feeder.id for feeder in self.scenario.feeders], set()
        for number, signal in enumerate(self.signals, 1):
            if signal.feeder and signal.feeder not in feeders:
                cause = unknown("feeder", signal.feeder, feeders)
                raise InputError(cause, place=f"signals[{number}].feeder")
            if (key := (signal.address, signal.value, signal.when, signal.feeder)) in seen:
                raise InputError("an earlier table has the same signal", place=f"signals[{number}]")
            if signal.sync and any(one.sync for one in self.signals[: number - 1]):
                raise InputError("there is one sync pulse already", place=f"signals[{number}].sync")
            seen.add(key)
        servers = sorted({one.opcua for one in (*self.entries, *self.signals) if one.opcua})
        for address in self.opcua.servers:
            if address not in servers:
                raise InputError(unknown("server", address, servers), place="opcua.servers")
        if servers:
            from connectors.field.opcua_access import client_certificate

            client_certificate(self.opcua)
        if self.openadr.url:
            require_extra("openadr", "openadr")
            from connectors.field.openadr import Ven

            Ven(self.openadr, self.scenario.name)

    def devices(self) -> dict[str, Device]:
        """By address. None is connected yet, and the units of one gateway share a connection."""
        timeouts: dict[str, float] = {}
        named: list[DeviceKeys] = [*self.entries, *self.signals]
        for one in named:
            line = line_of(one.address)
            timeouts[line] = max(one.timeout_seconds, timeouts.get(line, 0))
        devices: dict[str, Device] = {}
        gateways = {}
        for address in dict.fromkeys(one.address for one in named):
            line = line_of(address)
            if is_opcua(address):
                from connectors.field.opcua import OpcuaServer

                devices[address] = OpcuaServer(address, self.opcua, timeouts[line])
            else:
                from connectors.field.modbus import Gateway, ModbusDevice

                unit = ModbusAddress.of(address)
                if line not in gateways:
                    gateways[line] = Gateway(unit, timeouts[line])
                devices[address] = ModbusDevice(gateways[line], unit.unit)
        return devices


def line_of(address: str) -> str:
    """The gateway or server that holds the connection to a device."""
    return address if is_opcua(address) else ModbusAddress.of(address).gateway
