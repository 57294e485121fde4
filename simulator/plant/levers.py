"""A plant's batteries and pausable loads: they obey until an order expires, and report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simulator.results import Downtime
from simulator.trace import Trace
from twin.control.messages import Setpoint, Shed
from twin.model.levers import Battery, PausableLoad
from twin.model.scenario import Scenario
from twin.telemetry import BATTERY, CHARGE, LOAD, Reading

_GRACE_SECONDS = 1.0


class LeverTraces(NamedTuple):
    """What levers took off the site's load, by the id of each."""

    batteries: Mapping[str, Trace] = {}
    opening_kwh: Mapping[str, float] = {}
    loads: Mapping[str, Trace] = {}
    pauses: tuple[Downtime, ...] = ()
    broken_terms: int = 0

    def taken_off(self, other: Trace, times: float = 1.0) -> Trace:
        """`other` less what they gave, or with -1 as it would have been without them."""
        for trace in (*self.batteries.values(), *self.loads.values()):
            other = other.plus(trace, -times)
        return other


class _Device:
    """Takes `kw` off the site's load. It is brought up to date whenever it is looked at."""

    def __init__(self, now_ts: float) -> None:
        self.ts, self.kw = now_ts, 0.0
        self._changes = [(now_ts, 0.0)]

    def _piece(self) -> tuple[float, float]:
        """Its power from now on, and until when."""
        raise NotImplementedError

    def _pass(self, hours: float) -> None:
        raise NotImplementedError

    def run(self, until_ts: float) -> None:
        while True:
            self.kw, change_ts = self._piece()
            if self.kw != self._changes[-1][1]:
                self._changes.append((self.ts, self.kw))
            if self.ts >= until_ts:
                return
            ts = min(until_ts, max(change_ts, self.ts + 1e-3))
            self._pass((ts - self.ts) / 3600)
            self.ts = ts

    def trace(self) -> Trace:
        return Trace(*np.array(self._changes, dtype=float).T)

    def forget(self) -> None:
        del self._changes[:-1]


class _Battery(_Device):
    def __init__(self, terms: Battery, now_ts: float) -> None:
        super().__init__(now_ts)
        self.terms, self.kwh = terms, terms.opening_kwh
        self.wanted_kw, self.expires_ts = 0.0, now_ts

    def _piece(self) -> tuple[float, float]:
        terms = self.terms
        kw = max(-terms.kw, min(terms.kw, self.wanted_kw)) if self.ts < self.expires_ts else 0.0
        kwh = self.kwh * terms.efficiency if kw > 0 else (terms.kwh - self.kwh) / terms.efficiency
        if not kw or kwh < 1e-9:
            return 0.0, math.inf
        return kw, min(self.expires_ts, self.ts + 3600 * kwh / abs(kw))

    def _pass(self, hours: float) -> None:
        efficiency = self.terms.efficiency
        self.kwh -= hours * (self.kw / efficiency if self.kw > 0 else self.kw * efficiency)
        self.kwh = min(self.terms.kwh, max(0.0, self.kwh))


class _Load(_Device):
    def __init__(self, terms: PausableLoad, now_ts: float) -> None:
        super().__init__(now_ts)
        self.terms, self._owed_kwh = terms, 0.0
        self.since_ts = self.until_ts = -math.inf

    def _piece(self) -> tuple[float, float]:
        if self.ts < self.until_ts:
            return self.terms.kw, self.until_ts
        if self._owed_kwh < 1e-9:
            return 0.0, math.inf
        rebound_kw = self.terms.rebound * self.terms.kw
        return -rebound_kw, self.ts + 3600 * self._owed_kwh / rebound_kw

    def _pass(self, hours: float) -> None:
        self._owed_kwh = max(0.0, self._owed_kwh + self.kw * hours)

    def shed(self, until_ts: float) -> bool:
        """Returns whether the order keeps its terms. It does no more than they allow."""
        if self.ts >= self.until_ts:
            if until_ts <= self.ts:
                return True
            if self.ts < self.until_ts + 60 * self.terms.min_on_minutes - _GRACE_SECONDS:
                return False
            self.since_ts = self.ts
        latest_ts = self.since_ts + 60 * self.terms.max_off_minutes
        self.until_ts = max(self.ts, min(until_ts, latest_ts))
        return until_ts <= latest_ts + _GRACE_SECONDS


class SimulatedLevers:
    """The loads' mean draw is part of the rest of the site. This is only what steering changes."""

    def __init__(self, scenario: Scenario, now_ts: float) -> None:
        self._batteries = {each.id: _Battery(each, now_ts) for each in scenario.batteries}
        self._loads = {each.id: _Load(each, now_ts) for each in scenario.loads}
        self._devices: list[_Device] = [*self._batteries.values(), *self._loads.values()]
        self._pauses: dict[tuple[str, float], float] = {}
        self._broken_terms = 0

    def obey(self, order: Setpoint | Shed, ts: float) -> None:
        if ts > order.expires_ts:
            return
        self.taken_off_kw(ts)
        if isinstance(order, Setpoint) and (battery := self._batteries.get(order.battery)):
            battery.wanted_kw, battery.expires_ts = order.kw, order.expires_ts
        elif isinstance(order, Shed) and (load := self._loads.get(order.load)):
            self._broken_terms += not load.shed(order.until_ts)
            if load.until_ts >= ts:
                self._pauses[order.load, load.since_ts] = load.until_ts

    def taken_off_kw(self, ts: float) -> float:
        for device in self._devices:
            device.run(ts)
        return sum(device.kw for device in self._devices)

    def read(self, ts: float) -> list[Reading]:
        self.taken_off_kw(ts)
        readings = [
            Reading(LOAD + name, ts, round(load.terms.kw - load.kw, 4))
            for name, load in self._loads.items()
        ]
        for name, battery in self._batteries.items():
            readings.append(Reading(BATTERY + name, ts, round(battery.kw, 4)))
            readings.append(Reading(CHARGE + name, ts, round(battery.kwh, 4)))
        return readings

    def traces(self, until_ts: float) -> LeverTraces:
        self.taken_off_kw(until_ts)
        return LeverTraces(
            {name: each.trace() for name, each in self._batteries.items()},
            {name: each.terms.opening_kwh for name, each in self._batteries.items()},
            {name: each.trace() for name, each in self._loads.items()},
            tuple(
                Downtime(machine=name, from_ts=since_ts, to_ts=until_ts)
                for (name, since_ts), until_ts in self._pauses.items()
            ),
            self._broken_terms,
        )

    def forget(self) -> None:
        self._pauses.clear()
        for device in self._devices:
            device.forget()
