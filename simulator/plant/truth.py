"""What a plant really draws and how long its work really takes, which no policy is told."""

from __future__ import annotations

import math
import random
from typing import NamedTuple, Protocol

import numpy as np

from simulator.plant.cycling import cycle_edges, hand_loaded, log_uniform, pulsed
from simulator.settings import SimulationSettings
from simulator.trace import Trace
from twin.model.arrays import Floats
from twin.model.scenario import Feeder, Job, Machine, Mode, Scenario, Series
from twin.model.series import Steps
from twin.model.timebase import Timebase

_DAY_SECONDS = 86_400
_WANDER_SECONDS = 300
_WANDER_MEMORY = 0.8
_SET_UP_SHARES = 0.3, 1.08
"""Of the typed power: while a machine is set up, and after."""
_HEAT_UP_SHARES = 1.6, 0.7
_HEAT_UP_LEAD_INS = 5
_LONGEST_LEAD_IN_SHARE = 0.35
_RESTING_PULSE_SHARES = 0.2, 6
"""Of the idle power: between a thermostat's pulses, and during one."""
_COMPRESSOR_SHARES = 0.4, 1.8
_PIECE_SECONDS, _PAUSE_SECONDS = (60, 150), (4, 40)


class TrueRun(NamedTuple):
    """One run of an operation: `kw[i]` from `offsets[i]` seconds after its start."""

    offsets: Floats
    kw: Floats
    seconds: float
    pauses: bool = True
    """Whether it stops for breaks on a machine that does. A recorded run may not have."""

    def kwh(self) -> float:
        """Its energy."""
        return float(np.diff(self.offsets, append=self.seconds) @ self.kw) / 3600


class Delays(NamedTuple):
    """What keeps one operation from starting on time, wherever it runs."""

    late_seconds: float = 0.0
    """It starts at least this long after its planned start."""
    planned_ts: float | None = None
    """Where a recorded run is planned. It is late only for as long as that stays so."""
    most_changeover_seconds: float = math.inf
    fetch_seconds: float = 0.0
    """From the operator's decision to the start."""

    def start_ts(self, planned_ts: float) -> float:
        """When it starts if nothing else is in its way."""
        moved = self.planned_ts is not None and not self.is_recorded(planned_ts)
        return planned_ts if moved else planned_ts + self.late_seconds

    def is_recorded(self, planned_ts: float) -> bool:
        """Whether it is still planned where it really ran, which proves that it could."""
        return self.planned_ts is not None and abs(planned_ts - self.planned_ts) <= 0.5


class Truth(Protocol):
    """The physics of a plant. The same question always gets the same answer."""

    def run(self, job: Job, number: int, mode: Mode) -> TrueRun:
        """An operation's run in one of its modes."""

    def delays(self, job: Job, number: int) -> Delays:
        """What delays an operation's start."""

    def resting(self, machine: Machine, since_ts: float, until_ts: float) -> Trace:
        """What a machine draws while it is on and has no work, over at least this span."""

    def restart_kwh(self, machine: Machine) -> float:
        """The energy of one restart."""

    def other(self, since_ts: float, until_ts: float) -> Trace:
        """The rest of the site less its generation, over at least this span."""

    def feeder_base(self, feeder: Feeder) -> Trace:
        """What draws from a feeder besides its machines."""


def typed_run(mode: Mode) -> TrueRun:
    """A mode exactly as it is typed."""
    kw = np.array(mode.profile_kw or [mode.kw or 0.0], dtype=float)
    return TrueRun(np.arange(len(kw), dtype=float) * 60, kw, mode.run_minutes * 60)


def series_trace(series: Series | None, timebase: Timebase) -> Trace:
    """A scenario's series over epoch seconds, 0 where it has no value."""
    steps = Steps.of(series, timebase, 0.0)
    return Trace(np.concatenate(([-math.inf], timebase.ts(0) + steps.minutes * 60)), steps.values)


def typed_other(scenario: Scenario) -> Trace:
    """The scenario's base load and pausable loads, less its generation."""
    supply, timebase = scenario.supply, scenario.timebase
    base = series_trace(supply.base_kw, timebase)
    base = Trace(base.ts, base.kw + scenario.loads_kw)
    return base.plus(series_trace(supply.generation_kw, timebase), -1)


def draws(seed: int, *subject: object) -> random.Random:
    """Random numbers that depend on what they are for, and not on what was drawn before.

    So every policy meets the same durations, delays and faults, whatever it decides.
    """
    return random.Random(repr((seed, *subject)))


def shuffled(machines: list[Machine], seed: int, purpose: str) -> list[Machine]:
    """The machines in an order that is drawn for one purpose."""
    return sorted(machines, key=lambda machine: draws(seed, purpose, machine.id).random())


class DrawnTruth:
    """A truth drawn around the scenario's typed values."""

    def __init__(self, scenario: Scenario, settings: SimulationSettings) -> None:
        self._settings, self._timebase = settings, scenario.timebase
        self._typed_other = typed_other(scenario)
        self._base = series_trace(scenario.supply.base_kw, scenario.timebase)
        machines = scenario.machines
        self._machines = {machine.id: machine for machine in machines}
        hungriest = sorted(machines, key=lambda machine: -machine.idle_kw)
        self._thermostats = settings.chosen("thermostats", hungriest)
        others_first = sorted(
            shuffled(machines, settings.seed, "hand"), key=lambda m: m.id in self._thermostats
        )
        self._hand_loaded = settings.chosen("hand_loaded", others_first)

    def run(self, job: Job, number: int, mode: Mode) -> TrueRun:
        settings = self._settings
        offsets, kw, seconds, _ = typed_run(mode)
        work = (mode.recipe,) if mode.recipe else (job.product, number)
        kind = draws(settings.seed, "kind", mode.machine, mode.speed, *work)
        stretch, gain = self._error(kind), self._error(kind)
        if mode.profile_kw is None and settings.lead_in_minutes:
            offsets, shares = self._lead_in(mode.machine, seconds)
            kw = kw * shares
        elif mode.profile_kw is None:
            # What is typed as flat really has a heavy start, a steady middle and a light end.
            swing = settings.profile_error * kind.uniform(1, 2)
            offsets = np.array([0, 0.25, 0.75]) * seconds
            kw = kw * np.array([1 + swing, 1, 1 - swing])
        own = draws(settings.seed, "run", job.id, number)
        stretch *= lognormal(own, settings.duration_noise)
        gain *= lognormal(own, settings.power_noise)
        if own.random() < settings.overrun_chance:
            stretch *= own.uniform(1.3, 1.8)
        return self._cycled(
            TrueRun(offsets * stretch, kw * gain, seconds * stretch), mode.machine, own
        )

    def delays(self, job: Job, number: int) -> Delays:
        settings = self._settings
        if number > 1 and job.operations[number - 1].max_wait_minutes is not None:
            return Delays()  # People stand ready for a part that cannot wait.
        own = draws(settings.seed, "start", job.id, number)
        late = own.random() < settings.late_start_chance
        late_seconds = own.expovariate(1 / settings.late_start_minutes) * 60 if late else 0.0
        return Delays(late_seconds, fetch_seconds=own.gammavariate(2, 30) * settings.fetch_minutes)

    def resting(self, machine: Machine, since_ts: float, until_ts: float) -> Trace:
        idle_kw = self._idle_kw(machine.id)
        flat = Trace.flat(-math.inf, idle_kw)
        if machine.id not in self._thermostats:
            return flat
        low, high = _RESTING_PULSE_SHARES
        edges = self._cycles(machine.id, _days(since_ts, until_ts))
        return pulsed(flat, edges, low * idle_kw, high * idle_kw)

    def restart_kwh(self, machine: Machine) -> float:
        error = self._error(draws(self._settings.seed, "restart", machine.id))
        return machine.turn_off.kwh * error if machine.turn_off else 0.0

    def other(self, since_ts: float, until_ts: float) -> Trace:
        days = _days(since_ts, until_ts)
        ts = np.arange(days.start * _DAY_SECONDS, days.stop * _DAY_SECONDS, float(_WANDER_SECONDS))
        wander = np.concatenate([self._wander(day) for day in days]) * self._base.at(ts)
        other = self._typed_other.between(ts[0], days.stop * _DAY_SECONDS).plus(Trace(ts, wander))
        if not (share := self._settings.compressor_share):
            return other
        cycles = pulsed(Trace.flat(-math.inf, 1), self._cycles("", days), *_COMPRESSOR_SHARES)
        return other.plus(Trace(cycles.ts, (cycles.kw - 1) * self._base.at(cycles.ts)), share)

    def feeder_base(self, feeder: Feeder) -> Trace:
        return series_trace(feeder.base_kw, self._timebase)

    def _idle_kw(self, machine: str) -> float:
        error = self._error(draws(self._settings.seed, "idle", machine))
        return self._machines[machine].idle_kw * error

    def _lead_in(self, machine: str, seconds: float) -> tuple[Floats, Floats]:
        """A first part whose length does not grow with the order, and then the rest."""
        own = draws(self._settings.seed, "lead-in", machine)
        lead_seconds, shares = self._settings.lead_in_minutes * own.uniform(40, 80), _SET_UP_SHARES
        if machine in self._thermostats:
            lead_seconds, shares = lead_seconds * _HEAT_UP_LEAD_INS, _HEAT_UP_SHARES
        return np.array([0, min(lead_seconds, _LONGEST_LEAD_IN_SHARE * seconds)]), np.array(shares)

    def _cycled(self, run: TrueRun, machine: str, own: random.Random) -> TrueRun:
        """The same energy, drawn in the pulses of a thermostat or piece by piece."""
        mean = Trace(run.offsets, run.kw)
        if machine in self._thermostats:
            edges = cycle_edges(own, 0, run.seconds, self._cycle_seconds(machine))
            low_kw = _RESTING_PULSE_SHARES[0] * self._idle_kw(machine)
            heater_kw = max(run.kw.max(), _HEAT_UP_SHARES[0] * run.kwh() * 3600 / run.seconds)
            return TrueRun(*pulsed(mean, edges, low_kw, heater_kw), run.seconds)
        if machine in self._hand_loaded:
            piece_seconds = draws(self._settings.seed, "piece", machine).uniform(*_PIECE_SECONDS)
            edges = cycle_edges(own, 0, run.seconds, piece_seconds)
            pauses = np.array([log_uniform(own, *_PAUSE_SECONDS) for _ in edges[1:]])
            return TrueRun(*hand_loaded(mean, edges, self._idle_kw(machine), pauses), run.seconds)
        return run

    def _cycle_seconds(self, machine: str) -> float:
        own = draws(self._settings.seed, "thermostat", machine)
        return self._settings.thermostat_minutes * 60 * own.uniform(0.6, 1.4)

    def _cycles(self, machine: str, days: range) -> Floats:
        """The edges of its cycles at rest, drawn day by day so that every span agrees."""
        seed, seconds = self._settings.seed, self._cycle_seconds(machine)
        each_day = [
            day * _DAY_SECONDS
            + cycle_edges(draws(seed, "cycles", machine, day), 0, _DAY_SECONDS, seconds)[:-1]
            for day in days
        ]
        return np.append(np.concatenate(each_day), days.stop * _DAY_SECONDS)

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


def _days(since_ts: float, until_ts: float) -> range:
    return range(int(since_ts // _DAY_SECONDS), int(until_ts // _DAY_SECONDS) + 1)


def lognormal(draw: random.Random, spread: float) -> float:
    """A factor with mean 1 and standard deviation `spread`."""
    sigma = math.sqrt(math.log1p(spread**2))
    return math.exp(sigma * draw.gauss(0, 1) - sigma**2 / 2)
