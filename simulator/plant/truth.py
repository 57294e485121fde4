"""What a plant really draws and how long its work really takes, which no policy is told."""

from __future__ import annotations

import math
import random
from typing import NamedTuple, Protocol

import numpy as np

from simulator.settings import SimulationSettings
from simulator.trace import Trace
from twin.model.arrays import Floats
from twin.model.scenario import Job, Machine, Mode, Scenario, Series
from twin.model.series import Steps
from twin.model.timebase import Timebase

_DAY_SECONDS = 86_400
_WANDER_SECONDS = 300
_WANDER_MEMORY = 0.8


class Run(NamedTuple):
    """One run of an operation: `kw[i]` from `offsets[i]` seconds after its start."""

    offsets: Floats
    kw: Floats
    seconds: float

    def kwh(self) -> float:
        """Its energy."""
        return float(np.diff(self.offsets, append=self.seconds) @ self.kw) / 3600


class Habit(NamedTuple):
    """How the floor treats one operation, wherever it runs."""

    late_seconds: float = 0.0
    """It starts at least this long after its planned start."""
    planned_ts: float | None = None
    """If given, it is late only while this is still its planned start."""
    most_changeover_seconds: float = math.inf

    def start_ts(self, planned_ts: float) -> float:
        """When it starts if nothing else is in its way."""
        moved = self.planned_ts is not None and abs(planned_ts - self.planned_ts) > 0.5
        return planned_ts if moved else planned_ts + self.late_seconds


class Truth(Protocol):
    """The physics of a plant. The same question always gets the same answer."""

    def run(self, job: Job, number: int, mode: Mode) -> Run:
        """An operation's run in one of its modes."""

    def habit(self, job: Job, number: int) -> Habit:
        """What delays an operation's start."""

    def resting(self, machine: Machine) -> Trace:
        """What a machine draws while it is on and has no work."""

    def restart_kwh(self, machine: Machine) -> float:
        """The energy of one restart."""

    def other(self, since_ts: float, until_ts: float) -> Trace:
        """The rest of the site less its generation, over at least this span."""


def typed_run(mode: Mode) -> Run:
    """A mode exactly as it is typed."""
    kw = np.array(mode.profile_kw or [mode.kw or 0.0], dtype=float)
    return Run(np.arange(len(kw), dtype=float) * 60, kw, mode.run_minutes * 60)


def series_trace(series: Series | None, timebase: Timebase) -> Trace:
    """A scenario's series over epoch seconds, 0 where it has no value."""
    steps = Steps.of(series, timebase, 0.0)
    return Trace(np.concatenate(([-math.inf], timebase.ts(0) + steps.minutes * 60)), steps.values)


def typed_other(scenario: Scenario) -> Trace:
    """The scenario's base load less its generation."""
    supply, timebase = scenario.supply, scenario.timebase
    base = series_trace(supply.base_kw, timebase)
    return base.plus(series_trace(supply.generation_kw, timebase), -1)


def draws(seed: int, *subject: object) -> random.Random:
    """Random numbers that depend on what they are for, and not on what was drawn before.

    So every policy meets the same durations, delays and faults, whatever it decides.
    """
    return random.Random(repr((seed, *subject)))


class DrawnTruth:
    """A truth drawn around the scenario's typed values."""

    def __init__(self, scenario: Scenario, settings: SimulationSettings) -> None:
        self._settings = settings
        self._typed_other = typed_other(scenario)
        self._base = series_trace(scenario.supply.base_kw, scenario.timebase)

    def run(self, job: Job, number: int, mode: Mode) -> Run:
        settings = self._settings
        offsets, kw, seconds = typed_run(mode)
        kind = draws(settings.seed, "kind", mode.machine, mode.speed, job.product, number)
        stretch, gain = self._error(kind), self._error(kind)
        if mode.profile_kw is None:
            # What is typed as flat really has a heavy start, a steady middle and a light end.
            swing = settings.profile_error * kind.uniform(1, 2)
            offsets = np.array([0, 0.25, 0.75]) * seconds
            kw = kw * np.array([1 + swing, 1, 1 - swing])
        own = draws(settings.seed, "run", job.id, number)
        stretch *= _lognormal(own, settings.duration_noise)
        gain *= _lognormal(own, settings.power_noise)
        if own.random() < settings.overrun_chance:
            stretch *= own.uniform(1.3, 1.8)
        return Run(offsets * stretch, kw * gain, seconds * stretch)

    def habit(self, job: Job, number: int) -> Habit:
        settings = self._settings
        own = draws(settings.seed, "start", job.id, number)
        late = own.random() < settings.late_start_chance
        return Habit(own.expovariate(1 / settings.late_start_minutes) * 60 if late else 0.0)

    def resting(self, machine: Machine) -> Trace:
        error = self._error(draws(self._settings.seed, "idle", machine.id))
        return Trace.flat(-math.inf, machine.idle_kw * error)

    def restart_kwh(self, machine: Machine) -> float:
        error = self._error(draws(self._settings.seed, "restart", machine.id))
        return machine.turn_off.kwh * error if machine.turn_off else 0.0

    def other(self, since_ts: float, until_ts: float) -> Trace:
        days = range(int(since_ts // _DAY_SECONDS), int(until_ts // _DAY_SECONDS) + 1)
        ts = np.arange(days.start * _DAY_SECONDS, days.stop * _DAY_SECONDS, float(_WANDER_SECONDS))
        wander = np.concatenate([self._wander(day) for day in days]) * self._base.at(ts)
        return self._typed_other.between(ts[0], days.stop * _DAY_SECONDS).plus(Trace(ts, wander))

    def _wander(self, day: int) -> list[float]:
        """A day of the base load's error, as shares: a first-order autoregression."""
        own, spread = draws(self._settings.seed, "base", day), self._settings.base_noise
        shares = [own.gauss(0, spread)]
        for _ in range(_DAY_SECONDS // _WANDER_SECONDS - 1):
            shock = own.gauss(0, spread * math.sqrt(1 - _WANDER_MEMORY**2))
            shares.append(max(-1.0, _WANDER_MEMORY * shares[-1] + shock))
        return shares

    def _error(self, draw: random.Random) -> float:
        return 1 + self._settings.profile_error * draw.uniform(-1, 1)


def _lognormal(draw: random.Random, spread: float) -> float:
    """A factor with mean 1 and standard deviation `spread`."""
    sigma = math.sqrt(math.log1p(spread**2))
    return math.exp(sigma * draw.gauss(0, 1) - sigma**2 / 2)
