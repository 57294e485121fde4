"""Drawn furnaces, learnt from power alone: long ramps and holds, thermostats and coarse meters."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.learning.report import line
from benchmarks.learning.shifts import START_TS
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.learning.readings import rebin
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.telemetry import PowerSeries

CONTROLS = ("smooth", "fast pulses", "slow pulses", "uneven pulses")
METERS = ("10 s samples", "60 s means", "15 min means", "whole kWh a minute")

_TICK_SECONDS = 10
_HEATER_KW = 90.0
_FAN_KW = 4.0
_STANDBY_KW = 0.6
_PERIOD_SECONDS = {"fast pulses": 60, "slow pulses": 780, "uneven pulses": 420}


def report() -> Iterator[str]:
    for control, meter in product(CONTROLS, METERS):
        cases = [is_learnt(control, meter, loads, seed) for loads in (1, 6) for seed in range(4)]
        yield line(f"furnace, {control}, {meter}", f"{sum(cases)} of {len(cases)} right")


def is_learnt(control: str, meter: str, loads: int, seed: int) -> bool:
    """Whether each load is one run, the runs hold the energy, and idle is not a hold."""
    power, kwh = draw_furnace(control, meter, loads, seed)
    learner = Learner(Scenario())
    learnt = learner.refresh(MemoryHistory({"furnace": power}), power.ts[-1] + 7200)
    profile_kwh = sum(each.runs * each.kwh for each in learnt.profiles)
    return (
        sum(each.runs for each in learnt.profiles) == loads
        and abs(profile_kwh / kwh - 1) < 0.06
        and (learnt.machines["furnace"].idle_kw or 0) < 1.1 * _FAN_KW
    )


def draw_furnace(control: str, meter: str, loads: int, seed: int) -> tuple[PowerSeries, float]:
    """The readings, and the energy of the loads. Odd seeds have a programme of two ramps."""
    draw = np.random.default_rng(seed)

    def flat(hours: float, kw: float) -> Floats:
        return np.full(int(hours * 3600 / _TICK_SECONDS), kw)

    parts, kwh = [flat(3, _STANDBY_KW)], 0.0
    for _ in range(loads):
        duty = [flat(draw.uniform(1.5, 2.2), 1)]
        if seed % 2:
            duty += [flat(1, 0.25), flat(draw.uniform(0.7, 0.9), 1)]
        hold = flat(draw.uniform(2.5, 6), 1)
        duty.append(0.25 + 0.35 * np.exp(-np.arange(len(hold)) / 300))
        heating = _FAN_KW + _HEATER_KW * _controlled(np.concatenate(duty), control, draw)
        load = np.concatenate((heating, flat(1.2, _FAN_KW)))
        kwh += float(load.sum()) * _TICK_SECONDS / 3600
        parts += [load, flat(draw.uniform(3, 14), _STANDBY_KW)]
    kw = np.concatenate(parts)
    return _metered(kw * draw.normal(1, 0.01, len(kw)), meter), kwh


def _controlled(duty: Floats, control: str, draw: np.random.Generator) -> Floats:
    if control == "smooth":
        return duty
    scatter = 0.45 if control == "uneven pulses" else 0.05
    periods = _PERIOD_SECONDS[control] * draw.lognormal(0, scatter, len(duty))
    cycles = np.interp(np.arange(len(duty)) * _TICK_SECONDS, periods.cumsum(), range(len(duty)))
    return (cycles % 1 < duty).astype(float)


def _metered(kw: Floats, meter: str) -> PowerSeries:
    edges = START_TS + np.arange(len(kw) + 1.0) * _TICK_SECONDS
    seconds = {"10 s samples": _TICK_SECONDS, "15 min means": 900}.get(meter, 60)
    ts = np.arange(edges[0], edges[-1], seconds)
    read_kw = rebin(edges, kw, ts)
    if meter == "whole kWh a minute":
        read_kw = np.diff(np.floor(read_kw.cumsum() / 60), prepend=0) * 60
    return PowerSeries(ts[:-1], read_kw.round(2))
