"""Whether a meter's value is plausible, and the likely cause if it is not."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from connectors.field.device import Device, DeviceError, RequestRefused
from connectors.field.presets import MODBUS_PRESETS
from connectors.field.recognition import MOST_KW, number_at, recognise
from connectors.field.registers import Register, register_of
from connectors.meters.formats.records import amount
from connectors.meters.settings import KW_PER_UNIT, KWH_PER_UNIT, MeterSettings
from connectors.mqtt.faults import Rejected
from connectors.mqtt.values import LARGEST_KW, NOISE_KW
from twin.model.scenario import Scenario
from twin.telemetry import BATTERY, CHARGE, FEEDER, LOAD, SITE

LEEWAY = 3
"""Typed figures are rough, so a value is doubted only beyond this many times one."""
SUM_TOLERANCE = 0.1
"""Meters are not read at one instant."""
_RUNNING_TIMES_IDLE = 100
_LIFE_HOURS = 30 * 8760


class Plausible(NamedTuple):
    """The range in which a value raises no doubt. Exactly 0 never does."""

    least: float
    most: float
    signed: bool = False

    def holds(self, value: float) -> bool:
        return value == 0 or self.least <= abs(value) <= self.most


class Diagnosis(NamedTuple):
    """`value` is in `unit`, and None if the daemon would get no reading."""

    value: float | None
    unit: str
    doubt: str | None = None


async def diagnose(device: Device, entry: MeterSettings, scenario: Scenario) -> Diagnosis:
    """Read a source of power once. Raises DeviceError if the device does not answer."""
    unit = "kW" if entry.unit in KW_PER_UNIT else "kWh"
    factor = (KW_PER_UNIT | KWH_PER_UNIT)[entry.unit or ""] * entry.scale * entry.sign
    plausible, total = _plausible(entry, scenario), 0.0
    for point in entry.value:
        try:
            number, doubt = amount((await device.read([point]))[point]), f"{point} holds no value"
        except (RequestRefused, Rejected) as error:
            number, doubt = None, str(error)
        value = None if number is None else number * factor
        if value is not None and plausible.holds(value):
            with suppress(DeviceError):
                if hint := await _near_a_preset(device, entry, point):
                    return Diagnosis(value, unit, hint)
        elif value is None or len(entry.value) == 1 or abs(value) > plausible.most:
            if value is not None:
                size = "more" if abs(value) > plausible.most else "less"
                doubt = f"{_shown(value)} {unit} is far {size} than the scenario suggests"
            causes = await _misread(device, entry, point, factor, plausible, unit)
            causes += _misscaled(entry, value, plausible, unit)
            if value is not None and not causes:
                causes = ["The scale may be wrong: check `unit`, and any ratio in `scale`"]
            is_read = value is not None and (
                unit == "kWh" or abs(value) <= (entry.max_kw or LARGEST_KW)
            )
            return Diagnosis(value if is_read else None, unit, ". ".join([doubt, *causes]))
        total += value or 0
    if total < -NOISE_KW and not plausible.signed and unit == "kW":
        advice = f"The sign is likely wrong: turn the transformers, or set `sign = {-entry.sign}`"
        is_read = (entry.machine or "").startswith((SITE, FEEDER))
        return Diagnosis(
            total if is_read else None, unit, f"{_shown(total)} kW is fed in. {advice}"
        )
    return Diagnosis(total, unit)


def sums_above_their_meter(kw: Mapping[str, float], scenario: Scenario) -> Iterator[str]:
    """Where the parts of the site or of a feeder draw more than the whole."""
    parts = [one.id for one in scenario.machines] + [LOAD + one.id for one in scenario.loads]
    wholes = {FEEDER + feeder.id: list(feeder.machines) for feeder in scenario.feeders}
    if not _may_feed_in(scenario):
        wholes[SITE] = parts
    for whole, names in wholes.items():
        known = {name: kw[name] for name in names if name in kw}
        sum_kw = sum(known.values())
        if known and whole in kw and sum_kw > abs(kw[whole]) * (1 + SUM_TOLERANCE) + NOISE_KW:
            largest = max(known, key=known.__getitem__)
            yield (
                f"the machines draw {_shown(sum_kw)} kW in sum, above the {_shown(kw[whole])} kW "
                f"of {whole}. That meter may lack its transformer ratio in `scale`; or a machine's "
                f"is scaled too high or counted twice, and the largest is {largest}"
            )


async def _misread(
    device: Device, entry: MeterSettings, point: str, factor: float, plausible: Plausible, unit: str
) -> list[str]:
    """What the same words and their neighbours would give, read in other ways."""
    if not entry.modbus:
        return []
    causes = []
    with suppress(DeviceError):  # Some devices fall silent at an address that they lack.
        if not point.startswith("sunspec"):
            for cause, other in _other_readings(register_of(point)):
                number = await number_at(device, str(other))
                if number and plausible.holds(value := number * factor):
                    causes.append(f'{cause}: `value = "{other}"` gives {_shown(value)} {unit}')
        for found in await recognise(device):
            if point not in _points_of(found.preset):
                causes.append(
                    f'It answers to `preset = "{found.preset}"`, with {_shown(found.kw)} kW'
                )
    return causes


def _other_readings(register: Register) -> Iterator[tuple[str, Register]]:
    if not register.is_number:
        return
    address = register.address
    if register.words > 1:
        yield "The word order may be wrong", register._replace(low_first=not register.low_first)
    if address > 0:
        cause = "The address may be one off, as many manuals count from 1"
        yield cause, register._replace(address=address - 1)
    if address + register.words < 0x10000:
        yield "The address may be one off", register._replace(address=address + 1)
    for table, first in (("input", 30001), ("holding", 40001)):
        if first <= address < first + 9999:
            cause = f"A manual's {first} is {table} 0"
            yield cause, register._replace(table=table, address=address - first)
    if register.words == 2:
        kind = "int32" if register.type == "float32" else "float32"
        yield "The type may be wrong", register._replace(type=kind)
    table = "input" if register.table == "holding" else "holding"
    yield "The table may be the other one", register._replace(table=table)


async def _near_a_preset(device: Device, entry: MeterSettings, point: str) -> str | None:
    """A slip can give a plausible number, which only a known meter's own layout shows up."""
    if not entry.modbus or point.startswith("sunspec"):
        return None
    register = register_of(point)
    for name in MODBUS_PRESETS.keys() - {"sunspec"}:
        for right in map(register_of, _points_of(name)):
            off_by = abs(right.address - register.address)
            slipped = off_by == 1 or (off_by == 0 and right.low_first != register.low_first)
            if slipped and any(one.preset == name and one.volts for one in await recognise(device)):
                cause = "address is one off" if off_by else "word order is wrong"
                return f'The {cause}: it answers to `preset = "{name}"`, which reads {right}'
    return None


def _misscaled(
    entry: MeterSettings, value: float | None, plausible: Plausible, unit: str
) -> list[str]:
    if value is None:
        return []
    units = KW_PER_UNIT if unit == "kW" else KWH_PER_UNIT
    for name, size in units.items():
        other = value * size / units[entry.unit or ""]
        if name != "Wmin" and plausible.holds(other):
            return [f'The scale may be wrong: `unit = "{name}"` gives {_shown(other)} {unit}']
    return []


def _points_of(preset: str) -> tuple[str, str]:
    return MODBUS_PRESETS[preset].power["value"], MODBUS_PRESETS[preset].energy["value"]


def _plausible(entry: MeterSettings, scenario: Scenario) -> Plausible:
    name, supply = entry.machine or "", scenario.supply
    limit_kw = _highest(supply.limit_kw) or _highest(supply.demand_limit_kw)
    least_kw, most_kw, signed = 1e-3, limit_kw, False
    if name == SITE:
        least_kw, signed = max(least_kw, (limit_kw or 0) / 500), _may_feed_in(scenario)
    for battery in scenario.batteries:
        if name == CHARGE + battery.id:
            return Plausible(0, battery.kwh * (1 + SUM_TOLERANCE))
        if name == BATTERY + battery.id:
            most_kw, signed = battery.kw, True
    most_kw = next((load.kw for load in scenario.loads if name == LOAD + load.id), most_kw)
    for machine in (one for one in scenario.machines if one.id == name):
        steps = [step for job in scenario.jobs for step in job.operations]
        steps += [step for routing in scenario.routings for step in routing.operations]
        modes = (mode for step in steps for mode in step.modes)
        own = (mode for mode in modes if mode.machine in (machine.id, machine.group))
        typed_kw = max((max(mode.profile_kw or [mode.kw or 0]) for mode in own), default=0)
        guesses = (_RUNNING_TIMES_IDLE * machine.idle_kw, limit_kw)
        most_kw = typed_kw or min(filter(None, guesses), default=None)
        least_kw = max(least_kw, min(machine.idle_kw / 50, machine.off_kw / LEEWAY or math.inf))
    most_kw = entry.max_kw or (LEEWAY * most_kw if most_kw else MOST_KW)
    if entry.unit in KWH_PER_UNIT:
        return Plausible(1e-3, most_kw * _LIFE_HOURS)
    return Plausible(least_kw, most_kw, signed)


def _highest(series: Any) -> float | None:
    values = [value for _, value in series] if isinstance(series, list | tuple) else [series]
    return max((value for value in values if isinstance(value, int | float)), default=None)


def _may_feed_in(scenario: Scenario) -> bool:
    return bool(scenario.batteries or _highest(scenario.supply.generation_kw))


def _shown(number: float) -> str:
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e9 else f"{number:.4g}"
