"""One machine's working days, drawn from a known truth, as a meter and its events tell them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.history import MemoryHistory
from twin.learning.readings import rebin
from twin.model.arrays import Floats
from twin.telemetry import Event, PowerSeries

START_TS = 1_772_431_200.0
"""A Monday, 06:00 UTC."""
MACHINE = "lathe"
SHAFT = (26.0, 26, 19, 19, 19, 19, 9, 9, 19, 19, 14, 14)
FLANGE = (7.0,) * 6 + (12.0,) * 14 + (7.0,) * 5


@dataclass(frozen=True)
class Truth:
    """A machine, its work and its meter."""

    products: Mapping[str, tuple[float, ...]] = field(default_factory=lambda: {"shaft": SHAFT})
    idle_kw: float = 2.2
    idle_after_kw: Mapping[str, float] = field(default_factory=dict)
    off_kw: float = 0.1
    restart_kwh: float = 0.6
    restart_minutes: float = 5
    off_every: int = 0
    """It is turned off after every so many runs; 0 for never."""
    ready_minutes: float = 3
    """How long it idles between a restart and the next run."""
    gap_minutes: tuple[float, float] = (2, 25)
    minutes_spread: float = 0.05
    kw_spread: float = 0.02
    meter_noise: float = 0.02
    meter_noise_kw: float = 0.0
    period_seconds: float = 10
    meter: str = "samples"
    """`samples` of the instant, `means` of each period, or `changes` only."""


class Ran(NamedTuple):
    """A run as it truly was."""

    product: str
    start_ts: float
    end_ts: float
    kwh: float


class Shifts(NamedTuple):
    """What was recorded, and what truly happened."""

    power: PowerSeries
    events: list[Event]
    runs: list[Ran]

    def history(self, *kinds: str) -> MemoryHistory:
        """With the events of these kinds only."""
        return MemoryHistory({MACHINE: self.power}, [e for e in self.events if e.type in kinds])

    @property
    def end_ts(self) -> float:
        return float(self.power.ts[-1]) + 3600


def draw_shifts(
    truth: Truth, runs: int, seed: int = 0, gains: Mapping[int, float] | None = None
) -> Shifts:
    """`runs` runs, the products in turn. `gains` multiplies the power of single runs."""
    draw = np.random.default_rng(seed)
    steps, events, ran = [(START_TS, truth.idle_kw)], [], []
    ts, names = START_TS + 600 + draw.uniform(0, 60), list(truth.products)
    for number in range(runs):
        product, job = names[number % len(names)], f"J{number}"
        gain = draw.normal(1, truth.kw_spread) * (gains or {}).get(number, 1)
        kw = np.array(truth.products[product]) * gain
        # Each minute stretches on its own as well, so that phases drift within a run.
        stretch = draw.normal(1, truth.minutes_spread) * draw.normal(
            1, truth.minutes_spread, len(kw)
        )
        edges = ts + np.concatenate(([0], np.cumsum(60 * stretch)))
        steps += zip(edges, [*kw, truth.idle_after_kw.get(product, truth.idle_kw)], strict=True)
        events.append(Event(MACHINE, ts, "started", job, 1, product))
        ts = float(edges[-1])
        events.append(Event(MACHINE, ts, "finished", job, 1, product))
        ran.append(Ran(product, float(edges[0]), ts, float(kw @ stretch) / 60))
        ts += 60 * draw.uniform(*truth.gap_minutes)
        if truth.off_every and number % truth.off_every == truth.off_every - 1:
            warm_ts = ts + 60 * draw.uniform(20, 120)
            ready_ts = warm_ts + 60 * truth.restart_minutes
            restart_kw = truth.restart_kwh * 60 / truth.restart_minutes
            steps += [(ts, truth.off_kw), (warm_ts, restart_kw), (ready_ts, truth.idle_kw)]
            events += [Event(MACHINE, ts, "off"), Event(MACHINE, ready_ts, "on")]
            ts = ready_ts + 60 * truth.ready_minutes
    edges, kw = np.array([*steps, (ts + 600, steps[-1][1])]).T
    return Shifts(_metered(truth, edges, kw, draw), events, ran)


def _metered(truth: Truth, edges: Floats, kw: Floats, draw: np.random.Generator) -> PowerSeries:
    ts = np.arange(edges[0], edges[-1], truth.period_seconds)
    if truth.meter == "changes":
        changed = (np.diff(kw, prepend=np.inf) != 0) & (np.diff(edges, append=np.inf) > 0)
        ts, read_kw = edges[changed], kw[changed]
    elif truth.meter == "means":
        ts, read_kw = ts[:-1], rebin(edges, kw[:-1], ts)
    else:
        read_kw = kw[np.searchsorted(edges, ts, "right") - 1]
    noisy_kw = read_kw * draw.normal(1, truth.meter_noise, len(ts))
    noisy_kw += draw.normal(0, truth.meter_noise_kw, len(ts))
    return PowerSeries(ts, noisy_kw.clip(0).round(3))
