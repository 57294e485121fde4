"""Runs a scenario's plant: on a broker, or straight into tables."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from connectors.field.device import require_extra
from connectors.field.settings import OpcuaSettings, OpenAdrSettings
from connectors.mqtt.faults import unlogged
from connectors.tables import write_rows
from shopwatt.daemon import Clock, Daemon
from shopwatt.settings import Configuration
from shopwatt.simulation.on_broker import TICK_SECONDS, PacedClock, PlantOnBroker, Tick
from simulator.plant import SimulatedPlant
from simulator.plant.script import drawn_script
from twin.control.inputs import Curtailment, JobChange
from twin.control.lockstep import starting_at
from twin.control.messages import Command
from twin.errors import InputError
from twin.model.compile import compile_problem
from twin.model.scenario import Scenario
from twin.model.timebase import local_iso
from twin.telemetry import SITE, Ack, Event, Reading

if TYPE_CHECKING:
    from connectors.field.simulated_meters import SimulatedMeters

_CONNECT_SECONDS = 30
_TABLE_SECONDS = 86_400
"""How long faults and new orders go on in tables that were given no length."""
_TAIL_SECONDS = 900

log = logging.getLogger(__name__)


def started(configuration: Configuration) -> Configuration:
    """A scenario without `start` begins now. Raises InputError for one that cannot be run."""
    scenario = starting_at(configuration.scenario, time.time())
    try:
        compile_problem(scenario)
        if not scenario.machines:
            raise InputError("there are none to simulate", place="machines")
        SimulatedPlant(scenario, configuration.simulation)
    except InputError as error:
        raise error.in_file(configuration.path) from None
    return replace(configuration, scenario=scenario)


def write_tables(configuration: Configuration, minutes: float | None, folder: Path) -> str:
    """Write `power.csv` and `events.csv`: for so long, or else until the work is done."""
    scenario, settings = configuration.scenario, configuration.simulation
    if any(machine.id.lower() == "site" for machine in scenario.machines):
        settings = settings.model_copy(update={"main_meter": False})
    since_ts, events = scenario.timebase.ts(0), list[Event]()
    until_ts = since_ts + (minutes * 60 if minutes else _TABLE_SECONDS)
    plant = SimulatedPlant(
        scenario, settings, script=drawn_script(scenario, settings, since_ts, until_ts)
    )

    def stamp(ts: float) -> str:
        return datetime.fromtimestamp(ts, scenario.zone).isoformat(timespec="milliseconds")

    def readings() -> Iterator[tuple[str, str, float]]:
        end_ts = until_ts if minutes else math.inf
        while plant.now_ts < end_ts:
            if plant.done and end_ts == math.inf:
                end_ts = plant.now_ts + _TAIL_SECONDS
            for item in plant.advance(min(end_ts, plant.now_ts + 60)):
                if isinstance(item, Reading):
                    yield stamp(item.ts), "site" if item.machine == SITE else item.machine, item.kw
                elif isinstance(item, Event):
                    events.append(item)

    folder.mkdir(parents=True, exist_ok=True)
    write_rows(folder / "power.csv", ["ts", "machine", "kw"], readings())
    columns = ["ts", "machine", "type", "job", "product", "operation"]
    columns += ["quantity"] if any(event.quantity for event in events) else []
    write_rows(
        folder / "events.csv",
        columns,
        [
            (
                stamp(e.ts),
                e.machine,
                e.type,
                e.job,
                e.product,
                e.operation_id or e.operation,
                e.quantity,
            )[: len(columns)]
            for e in sorted(events, key=lambda event: event.ts)
        ],
    )
    return (
        f"Wrote {(plant.now_ts - since_ts) / 3600:.1f} hours with {len(plant.log.ran)} operations "
        f"to {folder / 'power.csv'} and {folder / 'events.csv'}"
    )


def play(
    configuration: Configuration,
    minutes: float | None,
    with_daemon: bool,
    with_modbus: bool,
    stack: ExitStack,
    stopping: threading.Event,
) -> None:
    """Run on the broker. In real time the plant joins at the present, else at the start."""
    scenario, settings, mqtt = configuration.scenario, configuration.simulation, configuration.mqtt
    clock = Clock() if settings.speed == 1 else PacedClock(scenario.timebase.ts(0))
    meters = _served_meters(configuration, stack) if with_modbus else None
    if with_daemon:
        daemon = stack.enter_context(
            Daemon(_without_real_devices(configuration, with_modbus), clock)
        )
        mqtt = daemon.configuration.mqtt
        while not (daemon.wait_ready(0.2) or stopping.is_set()):
            if fault := daemon.fault():
                raise RuntimeError(fault)
    elif settings.speed != 1:
        log.warning("`shopwatt run` keeps real time. For a daemon at this speed, add --daemon")
    on_broker = PlantOnBroker(SimulatedPlant(scenario, settings, now_ts=clock.now()), mqtt, clock)
    if with_daemon:
        daemon.on_action = on_broker.entered.put
    if meters and mqtt.url is None:  # The daemon will bring one, and until then none is missed.
        stack.enter_context(unlogged())
    link, deadline = stack.enter_context(on_broker.link), time.monotonic() + _CONNECT_SECONDS
    if meters:  # Meters are there whether or not a broker is.
        on_broker.publishes = lambda item: (
            not (isinstance(item, Reading) and meters.show(item)) and link.ready
        )
    while not (meters or link.wait_ready(0.2) or stopping.is_set()):
        if time.monotonic() > deadline:
            advice = "" if mqtt.url else ". Start `shopwatt run`, add --daemon, or set mqtt.url"
            raise ConnectionError(f"no broker at {link.problem}{advice}")
    if settings.speed != 1:
        clock.speed = settings.speed
    until_ts = on_broker.plant.now_ts + (minutes or math.inf) * 60
    count = len(scenario.machines)
    log.info("Simulating %d machines of %s at %g times", count, scenario.name, settings.speed)
    while on_broker.plant.now_ts < until_ts and not stopping.wait(TICK_SECONDS):
        _log(scenario, on_broker.tick(until_ts))


def _served_meters(configuration: Configuration, stack: ExitStack) -> SimulatedMeters:
    require_extra("modbus", "--modbus")
    from connectors.field.simulated_meters import SimulatedMeters

    try:
        meters = stack.enter_context(SimulatedMeters(configuration.devices.entries))
    except InputError as error:
        raise error.in_file(configuration.path) from None
    log.info(
        "Serving %d Modbus meters, the first at %s", len(meters.addresses), meters.addresses[0]
    )
    return meters


def _without_real_devices(configuration: Configuration, with_modbus: bool) -> Configuration:
    """A simulation's daemon must not switch a real PLC, nor answer the utility."""
    no_outputs = dict.fromkeys(("switch", "permit", "setpoint", "heartbeat"))
    meters = [
        entry.model_copy(update=no_outputs) if entry.address else entry
        for entry in configuration.meters
        if not entry.address or (with_modbus and entry.modbus and entry.gives_power)
    ]
    return replace(
        configuration, meters=meters, signals=[], opcua=OpcuaSettings(), openadr=OpenAdrSettings()
    )


def _log(scenario: Scenario, tick: Tick) -> None:
    def at(ts: float) -> str:
        return local_iso(ts, scenario.zone)

    for message in tick.heard:
        if isinstance(message, Command):
            log.info("%s is told to %s: %s", message.machine, message.action, message.reason)
    for item in tick.told:
        if isinstance(item, Event):
            work = f" {item.job}/{item.operation}" if item.job else ""
            log.info("%s %s %s%s", at(item.ts), item.machine, item.type, work)
        elif isinstance(item, Ack) and not item.accepted:
            log.info("%s refuses command %s", item.machine, item.id)
        elif isinstance(item, Curtailment):
            log.info("Curtailment from %s to %s", at(item.from_ts), at(item.to_ts))
        elif isinstance(item, JobChange):
            log.info("New orders: %s", ", ".join(job.id for job in item.add[:10]))
    for ts, command, cause in tick.log.unsafe:
        log.error("%s UNSAFE %s for %s: %s", at(ts), command.action, command.machine, cause)
