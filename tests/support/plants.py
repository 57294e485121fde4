"""Small simulated plants whose truth is exactly what is typed, unless a test says otherwise."""

import numpy as np

from simulator.plant import SimulatedPlant
from simulator.settings import SimulationSettings
from twin.control.messages import Command
from twin.history import MemoryHistory
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import Event, PowerSeries

START = "2026-03-02T06:00"
START_TS = 1772431200.0
EXACT = {
    "profile_error": 0,
    "duration_noise": 0,
    "power_noise": 0,
    "meter_noise": 0,
    "base_noise": 0,
    "overrun_chance": 0,
    "late_start_chance": 0,
}


def at(minute):
    return START_TS + minute * 60


def scenario_of(document):
    return validate(Scenario, {"start": START} | document)


def exact_plant(document, script=(), **settings):
    return SimulatedPlant(
        scenario_of(document), SimulationSettings(**EXACT | settings), script=script
    )


def run_to(plant, minute):
    told = plant.advance(at(minute))
    while plant.now_ts < at(minute):
        told += plant.advance(at(minute))
    return told


def events_of(told):
    """(minute, machine, type, job) of each event."""
    return [
        (round((e.ts - START_TS) / 60, 2), e.machine, e.type, e.job)
        for e in told
        if isinstance(e, Event)
    ]


def command(machine, action="turn_off", ready=None, expires=1e6, id="c1"):
    return Command(
        id=id,
        machine=machine,
        action=action,
        expires="",
        expires_ts=at(expires),
        reason="a test",
        ready_ts=None if ready is None else at(ready),
    )


def planned(order, *minutes):
    """`order` with a planned start for each operation."""
    for operation, minute in zip(order["operations"], minutes, strict=True):
        operation["planned_start"] = minute
    return order


def table_history(runs, minutes, idle_kw=1.0):
    """A reading each minute, and the events, of runs given as (machine, from, to, kW)."""
    kw, events = {machine: np.full(minutes, float(idle_kw)) for machine, *_ in runs}, []
    for machine, since, until, run_kw in runs:
        kw[machine][since:until] = run_kw
        for minute, kind in ((since, "started"), (until, "finished")):
            events.append(Event(machine, at(minute), kind, f"{machine}-{since}", 1, "part"))
    ts = at(np.arange(minutes))
    return MemoryHistory({name: PowerSeries(ts, own) for name, own in kw.items()}, events)


def three_presses():
    """Two hours in which three machines draw 20 kW each from minute 15 to 45."""
    return table_history([(machine, 15, 45, 20) for machine in "abc"], 120)
