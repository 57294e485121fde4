"""The energy that the site has drawn, minute by minute."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twin.control.parameters import CLOCK_STEP_SECONDS
from twin.model.arrays import Floats
from twin.telemetry import FEEDER, SITE, PowerSeries

MINUTES_KEPT = 1500
LONGEST_RHYTHM_SECONDS = 2400
MACHINES, MAIN, MAIN_SECONDS, OTHER, SECONDS = range(5)


@dataclass(slots=True)
class Meter:
    """A meter's last word, and how far its energy has been counted."""

    reading_ts: float | None = None
    kw: float = 0.0
    online: bool = True
    on_change: bool = False
    counted_ts: float = 0.0
    held_kw: float | None = None
    """What is being counted for it: its reading, or what is assumed in its place."""
    assumed_ts: float | None = None
    """Since when that is not its reading."""
    gaps_seconds: tuple[float, float] = (0.0, 0.0)
    """Its last two pauses. One long pause is an outage, and two are its rhythm."""

    def is_fresh(self, now_ts: float, stale_seconds: float) -> bool:
        if self.reading_ts is None or not self.online:
            return False
        patience = max(stale_seconds, min(2.5 * min(self.gaps_seconds), LONGEST_RHYTHM_SECONDS))
        return self.on_change or now_ts - self.reading_ts <= patience


class Flow(NamedTuple):
    """What passed the site's connection in some minutes, and how much of them was counted."""

    kwh: float
    export_kwh: float
    seconds: float
    main_seconds: float


@dataclass(eq=False)
class LoadLog:
    """Counts each meter's power as held until its next reading.

    Each minute has the kW·seconds of the machines, of the main meter, and of the typed rest of the
    site, and the seconds that the main meter and the log itself cover. The main meter is the
    load wherever it reported; elsewhere the load is the machines and the rest.
    """

    counted_ts: float
    meters: dict[str, Meter] = field(default_factory=dict)
    minutes: dict[int, list[float]] = field(default_factory=dict)
    resumed_ts: float = 0.0
    """The time before this was skipped or recalled, so a late reading has nothing to correct."""
    pulse_ts: float = 0.0
    """When the last sync pulse of the utility's meter came."""
    offset_seconds: int = 0
    """How long after the clock the metering intervals open, since `aligned_ts`."""
    aligned_ts: float = 0.0

    def meter(self, name: str) -> Meter:
        if name not in self.meters:
            self.meters[name] = Meter(counted_ts=self.counted_ts)
        return self.meters[name]

    def read(self, name: str, ts: float, kw: float) -> bool:
        """Count a reading, unless a later one is known. One that comes late corrects the count."""
        meter = self.meter(name)
        gap = 0.0 if meter.reading_ts is None else ts - meter.reading_ts
        if gap < 0:
            return False
        if gap > 0.01:
            meter.gaps_seconds = (meter.gaps_seconds[1], gap)
        if ts >= meter.counted_ts:
            self._count(name, meter, ts)
        elif ts > meter.counted_ts - 3600 and not name.startswith(FEEDER):
            column, since_ts = MAIN if name == SITE else MACHINES, max(ts, self.resumed_ts)
            assumed_ts = min(max(since_ts, meter.assumed_ts or math.inf), meter.counted_ts)
            if meter.reading_ts is not None:
                self._add(column, since_ts, assumed_ts, kw - meter.kw)
            if meter.held_kw is not None:
                self._add(column, assumed_ts, meter.counted_ts, kw - meter.held_kw)
            elif name == SITE:
                self._add(MAIN, assumed_ts, meter.counted_ts, kw)
                self._add(MAIN_SECONDS, assumed_ts, meter.counted_ts, 1.0)
        meter.reading_ts, meter.kw, meter.online = ts, kw, True
        meter.held_kw, meter.assumed_ts = kw, None
        return True

    def assume(self, name: str, kw: float | None) -> None:
        """Count `kw` from here on for a meter that is silent. None counts nothing."""
        meter = self.meter(name)
        meter.held_kw, meter.assumed_ts = kw, meter.assumed_ts or meter.counted_ts

    def advance(self, now_ts: float, other_kw: float) -> None:
        """Count everything up to now."""
        if now_ts < self.counted_ts - CLOCK_STEP_SECONDS:
            self._rewind(now_ts)
        for name, meter in self.meters.items():
            self._count(name, meter, now_ts)
        self._add(OTHER, self.counted_ts, now_ts, other_kw)
        self._add(SECONDS, self.counted_ts, now_ts, 1.0)
        self.counted_ts = max(self.counted_ts, now_ts)
        if len(self.minutes) > MINUTES_KEPT + 60:
            oldest = now_ts // 60 - MINUTES_KEPT
            self.minutes = {
                minute: bin_ for minute, bin_ in self.minutes.items() if minute > oldest
            }

    def skip_to(self, ts: float) -> None:
        """Leave the time until `ts` uncounted, because nobody was listening."""
        self.counted_ts = self.resumed_ts = max(self.counted_ts, ts)
        for meter in self.meters.values():
            meter.counted_ts = max(meter.counted_ts, ts)

    def recall(
        self, series: dict[str, PowerSeries], edges: Floats, other_kw: Floats, stale_seconds: float
    ) -> None:
        """Fill the minutes between `edges` from stored readings, where those cover as much."""
        bins = np.zeros((max(0, len(edges) - 1), 5))
        for name, (ts, kw) in series.items():
            if len(ts) == 0 or len(bins) == 0:
                continue
            gaps = np.diff(ts, append=max(ts[-1], edges[-1]))
            held = np.minimum(gaps, max(stale_seconds, min(2.5 * np.median(gaps), 900)))
            knots = np.column_stack((ts, ts + held)).ravel()
            for rate, column in ((kw, MAIN if name == SITE else MACHINES), (1.0, MAIN_SECONDS)):
                total = np.column_stack((np.zeros(len(ts)), held * rate)).ravel().cumsum()
                per_minute = np.diff(np.interp(edges, knots, total))
                if column != MAIN_SECONDS or name == SITE:
                    bins[:, column] += per_minute
            bins[:, SECONDS] = np.maximum(bins[:, SECONDS], per_minute)
        bins[:, OTHER] = other_kw[: len(bins)] * bins[:, SECONDS]
        for edge, bin_ in zip(edges.tolist(), bins.tolist(), strict=False):
            known = self.minutes.get(int(edge // 60))
            if bin_[SECONDS] > 0 and (known is None or bin_[SECONDS] >= known[SECONDS] - 1):
                self.minutes[int(edge // 60)] = bin_

    def kw_seconds(self, since_ts: float, until_ts: float) -> tuple[float, float]:
        """The load's kW·seconds between the two times, and the seconds covered."""
        bins = self._bins(since_ts, until_ts)
        return sum(map(_load, bins)), sum(bin_[SECONDS] for bin_ in bins)

    def flow(self, since_ts: float, until_ts: float) -> Flow:
        bins = self._bins(since_ts, until_ts)
        net_kwh = [_net(bin_) / 3600 for bin_ in bins]
        return Flow(
            sum(kwh for kwh in net_kwh if kwh > 0),
            sum(-kwh for kwh in net_kwh if kwh < 0),
            sum(bin_[SECONDS] for bin_ in bins),
            sum(bin_[MAIN_SECONDS] for bin_ in bins),
        )

    def _bins(self, since_ts: float, until_ts: float) -> list[list[float]]:
        """Of a minute that one of the times cuts, only the share that lies between them."""
        bins = []
        for minute in range(int(since_ts // 60), math.ceil(until_ts / 60)):
            if bin_ := self.minutes.get(minute):
                from_ts, to_ts = 60 * minute, min(60 * minute + 60, self.counted_ts)
                if from_ts < to_ts and (since_ts > from_ts or until_ts < to_ts):
                    seconds = max(0.0, min(until_ts, to_ts) - max(since_ts, from_ts))
                    bin_ = [value * seconds / (to_ts - from_ts) for value in bin_]
                bins.append(bin_)
        return bins

    def load(self, since_ts: float) -> PowerSeries:
        """The mean load of each minute since `since_ts`."""
        return _series(
            (minute, _load(bin_) / bin_[SECONDS]) for minute, bin_ in self._since(since_ts)
        )

    def unexplained(self, since_ts: float) -> PowerSeries:
        """The main meter less the machines, in each minute that the main meter covers."""
        return _series(
            (minute, bin_[MAIN] / bin_[MAIN_SECONDS] - bin_[MACHINES] / bin_[SECONDS])
            for minute, bin_ in self._since(since_ts)
            if bin_[MAIN_SECONDS] >= 0.9 * bin_[SECONDS]
        )

    def _since(self, since_ts: float) -> list[tuple[int, list[float]]]:
        minutes = range(int(since_ts // 60), int(self.counted_ts // 60) + 1)
        bins = ((minute, self.minutes.get(minute)) for minute in minutes)
        return [(minute, bin_) for minute, bin_ in bins if bin_ and bin_[SECONDS] >= 1]

    def _count(self, name: str, meter: Meter, until_ts: float) -> None:
        since_ts, kw = meter.counted_ts, meter.held_kw
        if until_ts <= since_ts:
            return
        meter.counted_ts = until_ts
        if kw is not None and not name.startswith(FEEDER):
            self._add(MAIN if name == SITE else MACHINES, since_ts, until_ts, kw)
            if name == SITE:
                self._add(MAIN_SECONDS, since_ts, until_ts, 1.0)

    def _add(self, column: int, since_ts: float, until_ts: float, rate: float) -> None:
        since_ts = max(since_ts, until_ts - MINUTES_KEPT * 60)
        while since_ts < until_ts:
            minute = int(since_ts // 60)
            end_ts = min(until_ts, minute * 60.0 + 60)
            bin_ = self.minutes.get(minute) or self.minutes.setdefault(minute, [0.0] * 5)
            bin_[column] += rate * (end_ts - since_ts)
            since_ts = end_ts

    def _rewind(self, now_ts: float) -> None:
        """After the clock has stepped back, forget the minutes that are to come again."""
        self.minutes = {m: bin_ for m, bin_ in self.minutes.items() if m < now_ts // 60}
        self.counted_ts, self.resumed_ts = now_ts, min(self.resumed_ts, now_ts)
        for meter in self.meters.values():
            meter.counted_ts = min(meter.counted_ts, now_ts)
            meter.reading_ts = meter.reading_ts and min(meter.reading_ts, now_ts)


def _load(bin_: list[float]) -> float:
    return max(0.0, _net(bin_))


def _net(bin_: list[float]) -> float:
    uncovered = max(0.0, 1 - bin_[MAIN_SECONDS] / bin_[SECONDS]) if bin_[SECONDS] else 0.0
    return bin_[MAIN] + uncovered * (bin_[MACHINES] + bin_[OTHER])


def _series(rows: Iterable[tuple[int, float]]) -> PowerSeries:
    minute, kw = np.array(list(rows), dtype=float).reshape(-1, 2).T.copy()
    return PowerSeries(minute * 60, kw)
