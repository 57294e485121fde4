"""The `[[meters]]` entries of a plant, checked against its scenario and against one another."""

from __future__ import annotations

from collections.abc import Sequence

from connectors.field import sunspec
from connectors.field.registers import register_of
from connectors.meters.settings import (
    EVERY_MACHINE,
    KW_PER_UNIT,
    MeterSettings,
    filled_in,
    is_filter,
    meter_names,
)
from twin.errors import InputError
from twin.model.base import unknown
from twin.model.scenario import Scenario
from twin.telemetry import BATTERY, CHARGE, FEEDER, LOAD, SITE


def for_machines(meters: Sequence[MeterSettings], scenario: Scenario) -> list[MeterSettings]:
    """An entry for each machine that it means. Refuses unknown machines and doubled sources."""
    ids, names = [machine.id for machine in scenario.machines], meter_names(scenario)
    entries, places, known = [], [], set(names)
    sources: dict[tuple[str | None, str, str, str], int] = {}
    for number, meter in enumerate(meters, 1):
        place = f"meters[{number}]"
        machine = SITE if meter.machine == "site" and "site" not in known else meter.machine
        if machine is not None and machine not in known:
            raise InputError(unknown("machine", machine, names), place=f"{place}.machine")
        _check_owner(meter, "" if machine is None or machine in ids else machine, place)
        keys = meter.model_dump(exclude={"preset"})
        for battery in scenario.batteries:
            if meter.unit == "%" and machine == CHARGE + battery.id:
                keys |= {"unit": "kWh", "scale": meter.scale * battery.kwh / 100}
        for one in ids if machine is None else [machine]:
            try:
                if is_filter(one) and any(EVERY_MACHINE in topic for topic in meter.topic):
                    raise ValueError
                entry = MeterSettings(**filled_in(keys, EVERY_MACHINE, one) | {"machine": one})
            except ValueError:
                raise InputError(f"{one!r} cannot stand in a topic", place=place) from None
            entries.append(entry)
            places.append(place)
            for topic in entry.origins if entry.gives_power else []:
                for path in entry.value:
                    source = (one, topic, path, str(entry.where))
                    if source in sources:
                        cause = f"counts a value of {one!r} twice, with meters[{sources[source]}]"
                        raise InputError(cause, place=place)
                    sources[source] = number
    _check_outputs(entries, places)
    return entries


def _check_owner(meter: MeterSettings, owner: str, place: str) -> None:
    """`owner` is the name of a meter that is no machine's, or else empty."""
    if owner and (meter.events or (meter.switch and not owner.startswith(LOAD))):
        kind = (
            "a feeder" if owner.startswith(FEEDER) else "the main meter" if owner == SITE else owner
        )
        lacks = "no events" if owner.startswith(LOAD) else "no events and no switch"
        raise InputError(f"{kind} has {lacks}", place=place)
    is_charge = owner.startswith(CHARGE)
    faults = {
        "permit": owner and meter.permit and "only a machine has permits",
        "setpoint": meter.setpoint
        and not owner.startswith(BATTERY)
        and f'needs `machine = "{BATTERY}ID"`',
        "unit": (meter.unit in KW_PER_UNIT if is_charge else meter.unit == "%")
        and f"a `{CHARGE}` is in %, Wh, kWh or MWh, and nothing else is in %",
        "switch.state": not owner
        and meter.address
        and meter.switch
        and not meter.switch.state
        and "is needed, so that a turn-off which the machine does not follow is taken back",
    }
    for key, cause in faults.items():
        if isinstance(cause, str) and cause:
            raise InputError(cause, place=f"{place}.{key}")


def _check_outputs(entries: Sequence[MeterSettings], places: Sequence[str]) -> None:
    """No two outputs may share an address, and every order must be able to end without us."""
    beating = {entry.address for entry in entries if entry.heartbeat}
    ordered = {entry.address for entry in entries if entry.written_points.keys() - {"heartbeat"}}
    taken: dict[tuple[str, str], tuple[str, str, str]] = {}
    for entry, place in zip(entries, places, strict=True):
        for key, point in entry.written_points.items():
            ends_by_itself = key in ("permit", "heartbeat") or point == sunspec.SETPOINT
            if not ends_by_itself and entry.address not in beating:
                cause = "is needed with `switch` and `setpoint`, so that the device can fall back"
                raise InputError(cause, place=f"{place}.heartbeat")
            if entry.address not in ordered:
                cause = "has no meaning without a `permit`, `switch` or `setpoint` on its device"
                raise InputError(cause, place=f"{place}.heartbeat")
            for cell in _cells(entry, point):
                other = taken.get((entry.address, cell))
                if other and not (key == "heartbeat" and other[1:] == (key, point)):
                    cause = f"{cell} is written by {other[0]}.{other[1]} already"
                    raise InputError(cause, place=f"{place}.{key}")
                taken[entry.address, cell] = place, key, point


def _cells(entry: MeterSettings, point: str) -> list[str]:
    if entry.opcua or point == sunspec.SETPOINT:
        return [point]
    register = register_of(point)
    return [f"{register.table} {register.address + word}" for word in range(register.words)]
