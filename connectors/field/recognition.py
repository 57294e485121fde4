"""Which preset a Modbus unit answers to. Only that one unit is asked, and nothing is written."""

from __future__ import annotations

from typing import NamedTuple

from connectors.field.device import Device, DeviceError, RequestRefused
from connectors.field.presets import MODBUS_PRESETS, ModbusPreset
from connectors.meters.settings import KW_PER_UNIT, KWH_PER_UNIT

VOLTS = 50, 70_000
MOST_KW, MOST_KWH = 100_000, 1e10


class Recognised(NamedTuple):
    """A preset, and what the unit shows when it is read so."""

    preset: str
    kw: float
    kwh: float | None
    volts: float | None


async def recognise(device: Device) -> list[Recognised]:
    """Raises DeviceError if nothing fits, and some request had no answer.

    Any words spell some number, so one plausible number proves little. Three voltages that agree
    do. A meter without a neutral has none, and is a guess that counts only if nothing else fits.
    """
    found, errors = [], []
    for name, preset in MODBUS_PRESETS.items():
        try:
            found += await _try(device, name, preset)
        except RequestRefused:
            pass
        except DeviceError as error:
            errors.append(error)
    sure = [one for one in found if one.volts or one.preset == "sunspec"]
    found = sure or [one for one in found if abs(one.kw) >= 0.001 and (one.kwh or 0) >= 1]
    if errors and not found:
        raise errors[0]
    return found


async def number_at(device: Device, point: str) -> float | None:
    """None also where the unit has no such point."""
    try:
        value = (await device.read([point]))[point]
    except RequestRefused:
        return None
    return value if isinstance(value, int | float) else None


async def _try(device: Device, name: str, preset: ModbusPreset) -> list[Recognised]:
    point = preset.power["value"]
    power = (await device.read([point]))[point]
    if not isinstance(power, int | float):
        return []
    kw, energy = (
        power * KW_PER_UNIT[preset.power["unit"]],
        await number_at(device, preset.energy["value"]),
    )
    kwh = energy and energy * KWH_PER_UNIT[preset.energy["unit"]]
    if abs(kw) > MOST_KW or not 0 <= (kwh or 0) <= MOST_KWH:
        return []
    volts = [await number_at(device, str(register)) or 0 for register in preset.voltages]
    agree = volts and VOLTS[0] <= min(volts) and max(volts) <= min(VOLTS[1], 1.2 * min(volts))
    return [Recognised(name, kw, kwh, volts[0] if agree else None)]
