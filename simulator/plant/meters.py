"""A plant's meters: what they report of the true power, and the ways in which they fail."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from simulator.plant.truth import draws
from simulator.settings import SimulationSettings
from twin.telemetry import SITE, Reading

FaultKind = Literal["silent", "stuck", "clock_back"]
CLOCK_STEP_SECONDS = 3600


class MeterFault(NamedTuple):
    """A meter falls silent, repeats its last value, or stamps its readings an hour too early."""

    meter: str
    until_ts: float
    kind: FaultKind = "silent"


@dataclass
class SimulatedMeter:
    """One meter. A slow one reports only every `slow_seconds`, whatever its machine does."""

    slow_seconds: float | None = None
    faults: dict[FaultKind, tuple[float, float]] = field(default_factory=dict)
    """The span of the latest fault of each kind."""
    last_kw: float | None = None
    last_ts: float = 0.0

    def fail(self, fault: MeterFault, ts: float) -> None:
        since, until = self.faults.get(fault.kind, (ts, ts))
        self.faults[fault.kind] = since if ts < until else ts, max(until, fault.until_ts)

    def failing_seconds(self, kind: FaultKind, ts: float) -> float | None:
        """For how long it has had this fault, if it has it now."""
        since, until = self.faults.get(kind, (ts, ts))
        return ts - since if since <= ts < until else None

    def report(self, name: str, ts: float, kw: float) -> Reading | None:
        """What it says when it measures `kw`."""
        if self.slow_seconds and ts // self.slow_seconds == self.last_ts // self.slow_seconds:
            return None
        if self.faults:
            if self.failing_seconds("silent", ts) is not None:
                return None
            if self.failing_seconds("stuck", ts) is not None and self.last_kw is not None:
                kw = self.last_kw
        self.last_ts, self.last_kw = ts, kw
        if self.faults and self.failing_seconds("clock_back", ts) is not None:
            ts -= CLOCK_STEP_SECONDS
        return Reading(name, ts, round(kw, 4))


class PlantMeters:
    """Every meter of a plant, by the name under which its readings are stored."""

    def __init__(self, names: list[str], slow: set[str], settings: SimulationSettings) -> None:
        self.by_name = {
            name: SimulatedMeter(settings.slow_meter_seconds if name in slow else None)
            for name in names
        }
        self._noise, self._gauss = settings.meter_noise, draws(settings.seed, "meters").gauss

    def read(self, ts: float, true_kw: Mapping[str, float]) -> list[Reading]:
        """The readings of the meters in `true_kw`. The main meter is twice as exact."""
        readings = []
        for name, kw in true_kw.items():
            if self._noise:
                kw *= max(0.0, self._gauss(1, self._noise / 2 if name == SITE else self._noise))
            if reading := self.by_name[name].report(name, ts, kw):
                readings.append(reading)
        return readings
