"""The part of `shopwatt listen` that looks at one Modbus unit or OPC UA server."""

from __future__ import annotations

import asyncio
from typing import Any, NamedTuple

from connectors.field.addresses import ModbusAddress, is_opcua, opcua_address
from connectors.field.device import DeviceError, require_extra
from connectors.field.recognition import recognise
from connectors.field.settings import DeviceKeys, OpcuaSettings
from twin.errors import InputError

_MODBUS_TIMEOUT_SECONDS = 1


class DeviceSurvey(NamedTuple):
    """`entries` are the keys of `[[meters]]` tables, each after the words for what it reads now."""

    entries: list[tuple[str, dict[str, Any]]]
    remark: str = ""


def survey_device(text: str, opcua: OpcuaSettings, seconds: float) -> DeviceSurvey:
    """Raises InputError for a bad address, and OSError for a device that does not answer."""
    try:
        address = opcua_address(text) if is_opcua(text.lower()) else str(ModbusAddress.of(text))
    except ValueError as error:
        raise InputError(str(error), place="ADDRESS") from None
    require_extra("opcua" if is_opcua(address) else "modbus", address)
    try:
        return asyncio.run(
            _server(address, opcua, seconds) if is_opcua(address) else _unit(address)
        )
    except DeviceError as error:
        raise OSError(f"{address}: {error}") from None


async def _unit(address: str) -> DeviceSurvey:
    from connectors.field.modbus import Gateway, ModbusDevice

    unit = ModbusAddress.of(address)
    device = ModbusDevice(Gateway(unit, _MODBUS_TIMEOUT_SECONDS), unit.unit)
    entries: list[tuple[str, dict[str, Any]]] = []
    try:
        for preset, kw, kwh, volts in await recognise(device):
            shown = ((kw, ",.3f", "kW"), (kwh, ",.1f", "kWh"), (volts, ".0f", "V"))
            seen = ", ".join(f"{n:{form}} {unit}" for n, form, unit in shown if n is not None)
            guess = "" if volts or preset == "sunspec" else " (a guess, as no voltages confirm it)"
            entries.append((f"Reads {seen}{guess}", {"modbus": address, "preset": preset}))
        try:
            model = await device.storage_model()
        except DeviceError:
            pass
        else:
            for kind in ("battery", "charge"):
                keys = {"machine": f"@{kind}:?", "modbus": address, "preset": "sunspec"}
                entries.append((f"A battery with SunSpec model {model}", keys))
    finally:
        await device.close()
    if entries:
        return DeviceSurvey(entries, "Compare each value with the meter's display.")
    remark = (
        "It answers, but to no preset. Take the register of the total power from its manual, "
        "and `shopwatt check` will tell whether it reads right."
    )
    keys_to_type = {"modbus": address, "value": None, "unit": None}
    return DeviceSurvey([("Not recognised", keys_to_type)], remark)


async def _server(address: str, opcua: OpcuaSettings, seconds: float) -> DeviceSurvey:
    from connectors.field.browsing import browse, suggested_entries
    from connectors.field.opcua import OpcuaServer
    from connectors.field.opcua_access import client_certificate

    client_certificate(opcua)
    server = OpcuaServer(address, opcua, DeviceKeys().timeout_seconds)
    try:
        variables, whole = await browse(server, seconds)
    finally:
        await server.close()
    entries = [
        (f"{'/'.join(one.path)} reads {one.value!r:.60}", {"opcua": address, **keys})
        for one, keys in suggested_entries(variables)
    ]
    remark = (
        f"Of {len(variables):,} variables, {len(entries):,} look like power, energy or a state."
    )
    return DeviceSurvey(entries, remark + ("" if whole else " There are more: raise --seconds."))
