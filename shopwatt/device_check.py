"""The part of `shopwatt check` that reads each Modbus and OPC UA device once. It writes nothing."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Literal, cast

from connectors.field import sunspec
from connectors.field.device import Device, DeviceError
from connectors.field.diagnosis import diagnose, sums_above_their_meter
from connectors.field.inventory import FieldSettings
from connectors.field.settings import SignalSettings
from connectors.field.signals import limits_of
from connectors.meters.event_source import meanings_of
from connectors.meters.formats.records import truth, word
from connectors.meters.settings import MeterSettings
from connectors.mqtt.faults import printable

if TYPE_CHECKING:
    from connectors.field.modbus import ModbusDevice
    from connectors.field.opcua import OpcuaServer

Line = tuple[Literal["ok", "note", "FAILED"], str]


def check_devices(settings: FieldSettings) -> list[Line]:
    """A verdict and its words for each thing that is mapped."""
    lines = asyncio.run(_DeviceCheck(settings).run())
    return [(verdict, printable(message)) for verdict, message in lines]


class _DeviceCheck:
    def __init__(self, settings: FieldSettings) -> None:
        self._settings, self._devices = settings, settings.devices()
        self._kw: dict[str, list[float]] = {}

    async def run(self) -> list[Line]:
        settings, asked = self._settings, []
        for entry in settings.entries:
            device, subject = self._devices[entry.address], f"{entry.machine} at {entry.address}"
            if entry.read_points:
                read = self._state if entry.events else self._power
                asked.append(_about(subject, read(device, entry)))
            for key, point in entry.written_points.items():
                asked.append(_about(f"{subject}, {key}", self._output(device, entry, key, point)))
        for signal in settings.signals:
            subject = f"the signal at {signal.address}"
            asked.append(_about(subject, self._signal(self._devices[signal.address], signal)))
        if settings.openadr.url:
            asked.append(_about(f"OpenADR at {settings.openadr.url}", self._openadr()))
        try:
            lines = list(await asyncio.gather(*asked))
        finally:
            await asyncio.gather(*(device.close() for device in self._devices.values()))
        return lines + [("note", doubt) for doubt in self._sums()] + self._passwords()

    async def _power(self, device: Device, entry: MeterSettings) -> Line:
        value, unit, doubt = await diagnose(device, entry, self._settings.scenario)
        if value is None:
            return "FAILED", doubt or ""
        if unit == "kW":
            self._kw.setdefault(entry.machine or "", []).append(value)
        return ("note", doubt) if doubt else ("ok", f"{value:,.3f} {unit}")

    async def _state(self, device: Device, entry: MeterSettings) -> Line:
        values = await device.read(entry.read_points)
        state = values[entry.value[0]]
        meaning = meanings_of(entry).get(word(state))
        job = f", and the job is {values[entry.job]!r:.80}" if entry.job else ""
        if meaning is None:
            return "note", f"the state is {state!r:.80}, which `events` does not list{job}"
        return "ok", f"the state is {state!r:.80}, which means {meaning}{job}"

    async def _output(self, device: Device, entry: MeterSettings, key: str, point: str) -> Line:
        if point == sunspec.SETPOINT:
            model = await cast("ModbusDevice", device).storage_model()
            return "ok", f"SunSpec model {model} has a revert timer"
        holds = f"{point} holds {(await device.read([point]))[point]!r:.80}"
        if entry.opcua and not await cast("OpcuaServer", device).may_write(point):
            return "FAILED", f"{holds}, but this user may not write it"
        if key == "switch.write" and entry.switch and (state := entry.switch.state):
            if (is_on := truth((await device.read([state]))[state])) is None:
                return "FAILED", f"{state} is neither 0 nor 1, so it is no `state`"
            return "ok", f"{holds}, and its state is {'on' if is_on else 'off'}"
        beats = any(one.heartbeat for one in self._settings.entries if one.address == entry.address)
        if key == "permit" and not beats:
            return "note", f"{holds}. Without a `heartbeat`, it cannot tell when shopwatt is away"
        return "ok", holds

    async def _signal(self, device: Device, signal: SignalSettings) -> Line:
        value = (await device.read([signal.value]))[signal.value]
        if signal.sync:
            return "ok", f"{signal.value} is {value}; the daemon will tell if no pulses come"
        if (limits := limits_of(signal, value)) is None:
            return "ok", f"{signal.value} is {value}, so there is no curtailment"
        kw = min(limit for limit in limits if limit is not None)
        return "note", f"{signal.value} is {value}, which curtails to {kw:g} kW now"

    async def _openadr(self) -> Line:
        from connectors.field.openadr import Ven

        openadr = self._settings.openadr
        answers = f"the server {await Ven(openadr, self._settings.scenario.name).probe()} answers"
        if not openadr.levels:
            return "note", f"{answers}. Without `levels`, SIMPLE events are opted out of"
        return "ok", answers

    def _sums(self) -> list[str]:
        """A meter counts only if all its sources were read."""
        sources = [one.machine for one in self._settings.all_entries if one.gives_power]
        kw = {
            name: sum(read) for name, read in self._kw.items() if len(read) == sources.count(name)
        }
        return list(sums_above_their_meter(kw, self._settings.scenario))

    def _passwords(self) -> list[Line]:
        opcua, settings = self._settings.opcua, self._settings
        servers = sorted({one.opcua for one in (*settings.entries, *settings.signals) if one.opcua})
        return [
            ("note", f"the password may travel to {server} in the clear: encrypt the session")
            for server in servers
            if (access := opcua.access_to(server)).password and access.security != "encrypt"
        ]


async def _about(subject: str, finding: Awaitable[Line]) -> Line:
    try:
        verdict, message = await finding
    except DeviceError as error:
        verdict, message = "FAILED", str(error)
    return verdict, f"{subject}: {message}"
