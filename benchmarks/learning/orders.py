"""One machine's orders of different sizes, drawn from a known truth, with a real floor's habits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.learning.shifts import START_TS
from twin.model.arrays import Floats
from twin.model.scenario import Mode
from twin.telemetry import EVENT_TYPES, Event, PowerSeries, TrackedRun


@dataclass(frozen=True)
class Duty:
    """A power that is `high_kw` for `share` of each cycle."""

    low_kw: float
    high_kw: float = 0.0
    share: float = 0.0

    @property
    def mean_kw(self) -> float:
        return self.low_kw + self.share * (self.high_kw - self.low_kw)

    def at(self, cycles: Floats) -> Floats:
        return np.where(cycles % 1 < self.share, self.high_kw, float(self.low_kw))


@dataclass(frozen=True)
class Workplace:
    """A machine, what is typed for it, and what it truly does."""

    name: str = "mill"
    products: tuple[str, ...] = ("gear",)
    typed_fixed_minutes: float = 6
    typed_minutes_each: float = 0.8
    typed_kw: float = 20
    quantities: tuple[int, int] = (12, 130)
    slower: float = 1.1
    """The true length over the typed one."""
    idle: Duty = Duty(3)
    lead_kw: float = 8
    lead_minutes: float = 4
    lead_share: float = 0
    then: Duty = Duty(26)
    cycle_seconds: float = 400
    per_piece: bool = False
    """Whether the cycle at work is that of one piece, and not a thermostat's."""
    gap_minutes: tuple[float, float] = (3, 50)
    minutes_spread: float = 0.05
    kw_spread: float = 0.03
    period_seconds: float = 10


OVEN = Workplace(
    name="oven",
    typed_fixed_minutes=85,
    typed_minutes_each=0,
    typed_kw=60,
    idle=Duty(1.5, 45, 0.25),
    lead_kw=100,
    lead_minutes=0,
    lead_share=0.3,
    then=Duty(1.5, 100, 0.4),
    gap_minutes=(25, 120),
    minutes_spread=0.08,
)


class Orders(NamedTuple):
    """What the meter showed, and each run as it truly was."""

    power: PowerSeries
    runs: list[TrackedRun]
    kwh: list[float]

    def events(self, late_minutes: float = 0, lost_share: float = 0, seed: int = 0) -> list[Event]:
        """The bookings. Each is stamped a random time late, and some are never made."""
        draw = np.random.default_rng(seed)
        booked = [
            Event(run.machine, ts + 60 * draw.exponential(late_minutes), kind, run.job, 1)._replace(
                product=run.product, quantity=run.quantity
            )
            for run in self.runs
            for kind, ts in zip(EVENT_TYPES[:2], (run.start_ts, run.end_ts), strict=True)
        ]
        return [event for event in booked if draw.random() >= lost_share]

    def jobs(self) -> list[dict[str, Any]]:
        """The orders, for a scenario."""
        return [
            {
                "id": run.job,
                "product": run.product,
                "quantity": run.quantity,
                "operations": [{"modes": [run.mode.model_dump(exclude_defaults=True)]}],
            }
            for run in self.runs
        ]


def draw_orders(place: Workplace, count: int, seed: int = 0) -> Orders:
    """`count` orders, the products in turn."""
    draw = np.random.default_rng(seed)
    runs, end_ts = [], START_TS
    for number in range(count):
        quantity = int(draw.integers(*place.quantities, endpoint=True))
        minutes = place.typed_fixed_minutes + place.typed_minutes_each * quantity
        typed = Mode(machine=place.name, minutes=minutes, kw=place.typed_kw)
        start_ts = end_ts + 60 * draw.uniform(*place.gap_minutes)
        end_ts = start_ts + 60 * minutes * place.slower * draw.lognormal(0, place.minutes_spread)
        job, product = f"{place.name}-{number}", place.products[number % len(place.products)]
        runs.append(
            TrackedRun(place.name, start_ts, end_ts, job, 1, product, quantity, typed, True)
        )

    ts = np.arange(START_TS, end_ts + 60 * place.gap_minutes[1], place.period_seconds)
    kw, kwh = place.idle.at(ts / place.cycle_seconds), []
    for run in runs:
        own = slice(*ts.searchsorted(run[1:3]))
        led_ts = run.start_ts + 60 * place.lead_minutes
        led_ts += place.lead_share * (run.end_ts - run.start_ts)
        cycles = ts[own] / place.cycle_seconds
        if place.per_piece:
            cycles = (ts[own] - led_ts) / (run.end_ts - led_ts) * (run.quantity or 1)
        kw[own] = np.where(ts[own] < led_ts, place.lead_kw, place.then.at(cycles))
        kw[own] *= draw.normal(1, place.kw_spread)
        kwh.append(float(kw[own].mean()) * (run.end_ts - run.start_ts) / 3600)
    return Orders(PowerSeries(ts, (kw * draw.normal(1, 0.015, len(ts))).round(2)), runs, kwh)
